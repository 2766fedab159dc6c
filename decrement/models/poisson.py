"""Limits for counts of events and their amounts; actual over expected; standardised rates."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import betaincinv, gammaincinv, ndtri

from decrement.models.arrays import Array, Integers, occurring, quotient

LEVEL = 0.95
# How many standard errors lie between an estimate and each of its limits.
Z = float(ndtri((1 + LEVEL) / 2))
_MOST_LOOKED_UP = 1 << 20
_DEGREE, _LEAST_SHAPE = 26, 0.9999


def poisson_interval(events: Array, level: float = LEVEL) -> tuple[Array, Array]:
    """Garwood's exact limits for the mean of a Poisson count, which may be fractional."""
    events = np.asarray(events, float)
    counts, places = _distinct(events.ravel())
    tail = (1 - level) / 2
    lower = np.where(counts == 0, 0, gammaincinv(counts, tail))
    upper = gammaincinv(counts + 1, 1 - tail)
    return lower[places].reshape(events.shape), upper[places].reshape(events.shape)


def amount_interval(
    total: Array, squares: Array, typical: Array, level: float = LEVEL
) -> tuple[Array, Array]:
    """Limits for the mean of a sum of amounts, whose variance is the sum of their `squares`.

    They are quantiles of gamma laws of that mean and variance, the upper with one more event of
    a `typical` amount, after Fay and Feuer. With equal amounts they are the exact limits.
    """
    tail = (1 - level) / 2
    lower = _gamma_quantile(total, squares, tail)
    # Where the large amounts happened to stay, the squares understate the variance.
    variance = np.maximum(squares, total * typical)
    return lower, _gamma_quantile(total + typical, variance + typical**2, 1 - tail)


def _gamma_quantile(mean: Array, variance: Array, share: float) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = variance / mean
        shape = np.atleast_1d(mean / scale)
        # A sum of amounts has a shape of 1 or more, but for rounding.
        within = 2 / np.sqrt(shape) - 1
        root = np.zeros_like(within)
        for coefficient in _quantile_polynomial(share):
            root *= within
            root += coefficient
        quantile = shape * root * root * root
        if (small := shape < _LEAST_SHAPE).any():
            quantile[small] = gammaincinv(shape[small], share)
        return np.where(mean == 0, 0, scale * quantile.reshape(np.shape(scale)))


@cache
def _quantile_polynomial(share: float) -> Array:
    """The cube root of a gamma law's quantile over its mean, in ``2 / sqrt(shape) - 1``.

    It agrees with `gammaincinv` to 12 digits, in a tenth of the time. The highest power is first.
    """

    within = chebyshev.chebpts1(_DEGREE + 1)
    shape = (2 / (within + 1)) ** 2
    series = chebyshev.chebfit(within, np.cbrt(gammaincinv(shape, share) / shape), _DEGREE)
    return np.array(chebyshev.cheb2poly(series)[::-1], float)


def _distinct(events: Array) -> tuple[Array, np.ndarray]:
    """The distinct counts and each cell's place among them; whole counts need no sorting."""
    whole = (events >= 0) & (events < _MOST_LOOKED_UP) & (events == np.floor(events))
    counts, places = occurring(np.where(whole, events, 0).astype(np.int64), np.int64)
    others, other_places = np.unique(events[~whole], return_inverse=True)
    places[~whole] = len(counts) + other_places
    return np.concatenate([counts, others]), places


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


def relative_survival(
    events: Array, expected: Array, exposure: Array, width: Array
) -> tuple[Array, Array, Array]:
    """Ederer II at the end of each class of duration (the last axis), with 95% limits.

    It is ``exp(-sum of width (d - e) / E)``, and the variance of its log is the sum of
    ``width^2 d / E^2``. It is missing from an open class, or one with no exposure, on.
    """
    per_event = quotient(np.where(np.isfinite(width), width, np.nan), exposure)
    log = -np.cumsum(per_event * (events - expected), axis=-1)
    margin = Z * np.sqrt(np.cumsum(per_event**2 * events, axis=-1))
    return np.exp(log), np.exp(log - margin), np.exp(log + margin)


def standardised_rate(
    events: Array, variance: Array, exposure: Array, firsts: Integers, population: Array
) -> tuple[Array, Array, Array]:
    """The mean of the rates by age, weighted by a population, with Fay and Feuer's limits.

    Ages, on the last axis, are first gathered into the classes that start at the places `firsts`.
    If a class with any population has no rate, the result is missing. `variance` is that of the
    events, and equals them if they are plain counts.
    """
    weighed = population > 0
    events, variance, exposure = (
        np.add.reduceat(x, firsts, -1)[..., weighed] for x in (events, variance, exposure)
    )
    return _weighted_sum(
        events, variance, quotient(population[weighed] / population.sum(), exposure)
    )


def standardised_difference(
    events: Array,
    variance: Array,
    exposure: Array,
    total_events: Array,
    total_variance: Array,
    total_exposure: Array,
    firsts: Integers,
    population: Array,
) -> tuple[Array, Array, Array]:
    """A `standardised_rate` less that of a total which it is part of, with limits.

    It is ``sum(w (1/E - 1/E_total) d) - sum(w d_rest / E_total)``, two sums that share no event.
    Their own limits are joined as in Zou and Donner's method of variance estimates recovery.
    """
    weighed = population > 0
    share = population[weighed] / population.sum()

    def gathered(values: Array) -> Array:
        return np.add.reduceat(np.maximum(values, 0), firsts, -1)[..., weighed]

    years, total_years = gathered(exposure), gathered(total_exposure)
    in_total = quotient(share, total_years)
    own, own_lower, own_upper = _weighted_sum(
        gathered(events), gathered(variance), quotient(share, years) - in_total
    )
    rest, rest_lower, rest_upper = _weighted_sum(
        gathered(total_events - events),
        gathered(total_variance - variance),
        in_total * ((total_years > years) | (gathered(total_events - events) > 0)),
    )
    difference = own - rest
    return (
        difference,
        difference - np.hypot(own - own_lower, rest_upper - rest),
        difference + np.hypot(own_upper - own, rest - rest_lower),
    )


def _weighted_sum(events: Array, variance: Array, weight: Array) -> tuple[Array, Array, Array]:
    """The sum along the last axis, with Fay and Feuer's limits."""
    rate, variance, most = (weight * events).sum(-1), (weight**2 * variance).sum(-1), weight.max(-1)
    tail = (1 - LEVEL) / 2
    upper = _gamma_quantile(rate + most, variance + most**2, 1 - tail)
    return rate, _gamma_quantile(rate, variance, tail), upper


def share_interval(
    leaving: Array, at_risk: Array, leaving_squares: Array, at_risk_squares: Array
) -> tuple[Array, Array]:
    """Limits of the share of some weights that leave; Clopper and Pearson's if each weighs 1.

    Unequal weights count as the number of equal ones that would give the same variance (Korn and
    Graubard 1998), and never as more than Kish's number, ``at_risk**2 / at_risk_squares``.
    """
    share = quotient(leaving, at_risk)
    share = np.where(share <= 1 + 1e-9, np.minimum(share, 1), np.nan)
    spread = (1 - share) ** 2 * leaving_squares + share**2 * (at_risk_squares - leaving_squares)
    kish = quotient(at_risk**2, at_risk_squares)
    lives = np.fmin(kish, quotient(share * (1 - share) * at_risk**2, spread))
    left, stayed, tail = lives * share, lives * (1 - share), (1 - LEVEL) / 2
    return (
        np.where(left == 0, 0, betaincinv(left, stayed + 1, tail)),
        np.where(stayed == 0, 1, betaincinv(left + 1, stayed, 1 - tail)),
    )
