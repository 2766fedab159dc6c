"""Actual against expected, credibility, and directly standardised rates."""

import numpy as np
from scipy.special import ndtri

from decrement.models.arrays import Array, Integers, quotient
from decrement.models.poisson import amount_interval


def full_credibility(probability: float, tolerance: float) -> float:
    """Events at which a Poisson count lies within the tolerance of its mean with this chance."""
    return float((ndtri((1 + probability) / 2) / tolerance) ** 2)


def actual_over_expected(
    actual: Array, actual_squares: Array, expected: Array, expected_squares: Array, full: float
) -> tuple[Array, Array, Array, Array, Array]:
    """The ratio, its two limits, its credibility, and its blend with 1 by that credibility.

    The squares are sums of squared amounts. By lives every amount is 1, so they equal the plain
    sums and the limits are the exact Poisson ones. `full` is `full_credibility`.
    """
    expected = np.where(expected > 0, expected, np.nan)
    typical = expected_squares / expected
    lower, upper = amount_interval(actual, actual_squares, typical)
    ratio = actual / expected
    credibility = np.minimum(1, np.sqrt(actual / typical / full))
    return ratio, lower / expected, upper / expected, credibility, 1 + credibility * (ratio - 1)


def standardised_rate(
    events: Array, exposure: Array, firsts: Integers, population: Array
) -> tuple[Array, Array, Array]:
    """The mean of the rates by age, weighted by a population, with Fay and Feuer's limits.

    Ages, on the last axis, are first gathered into the classes that start at the places `firsts`.
    If a class with any population has no rate, the result is missing.
    """
    weighed = population > 0
    events, exposure = (np.add.reduceat(x, firsts, -1)[..., weighed] for x in (events, exposure))
    weight = quotient(population[weighed] / population.sum(), exposure)
    rate = (weight * events).sum(-1)
    return rate, *amount_interval(rate, (weight**2 * events).sum(-1), weight.max(-1))
