"""Sampling error of life expectancy, by the delta method."""

import numpy as np

from decrement.models.arrays import Array, Mask, quotient
from decrement.models.graduation.curves import limits
from decrement.models.life_table.survival import Survival, accumulate, in_next_class
from decrement.models.poisson import Z


def slopes(survival: Survival, constant_force: Mask) -> Array:
    """How fast ex falls as the rate of its own class rises."""
    n, later = survival.span, in_next_class(survival.ex)
    if_constant = survival.nax * survival.lived + n * survival.npx * later
    if_fixed = (n - survival.nax + later) * survival.lived**2 / n
    return np.where(constant_force | survival.open, if_constant, if_fixed)


def chiang_factor(survival: Survival) -> Array:
    """Chiang's binomial variance of nqx, ``q^2 (1 - q) / d``, over the Poisson one."""
    return np.where(survival.open, 1, survival.npx * (survival.span / survival.lived) ** 2)


def variance_from_cells(survival: Survival, slope: Array, variance: Array) -> Array:
    """Var(ex) when the rates, which have this variance, are independent."""
    return accumulate(slope**2 * variance, survival.npx**2)


def variance_from_covariance(survival: Survival, slope: Array, covariance: Array) -> Array:
    """Var(ex) from the covariance, on the first two axes, of all the rates or the oldest."""
    count = len(covariance)
    added = np.zeros_like(slope)
    slope, npx = np.nan_to_num(slope[-count:]), np.nan_to_num(survival.npx[-count:])
    gradient = np.zeros_like(slope)
    for x in reversed(range(count)):
        later = slice(x + 1, None)
        gradient[later] *= npx[x]
        crossed = np.einsum("i...,i...->...", covariance[x, later], gradient[later])
        added[x - count] = slope[x] * (slope[x] * covariance[x, x] + 2 * crossed)
        gradient[x] = slope[x]
    return np.maximum(accumulate(added, survival.npx**2), 0)


def correlation_with_total(
    own: Survival,
    total: Survival,
    rate: Array,
    total_rate: Array,
    exposure: Array,
    total_exposure: Array,
    *,
    constant_force: bool,
) -> Array:
    """The correlation of ex with that of a total which the lives are part of.

    In each class the two rates have the variances ``m / E`` and ``m_total / E_total``, and the
    covariance ``m / E_total``. Where no later class has events, it is the root of the lives' share.
    """

    def summed(one: Survival, other: Survival, covariance: Array) -> Array:
        first, second = (slopes(each, np.array(constant_force)) for each in (one, other))
        return accumulate(
            np.nan_to_num(first * second * covariance), np.nan_to_num(one.npx * other.npx)
        )

    shared = summed(own, total, quotient(rate * (exposure > 0), total_exposure))
    apart = summed(own, own, quotient(rate, exposure)) * summed(
        total, total, quotient(total_rate, total_exposure)
    )
    share = quotient(np.nansum(exposure, axis=0), np.nansum(total_exposure, axis=0))
    # Rates that were graduated apart need not add up, and could give more than 1.
    return np.minimum(np.where(apart > 0, quotient(shared, np.sqrt(apart)), np.sqrt(share)), 1)


def margin_of_difference(one: Array, other: Array, correlation: Array) -> Array:
    """``z se`` of the difference of two figures, from that of each."""
    return np.sqrt((one - other) ** 2 + 2 * (1 - correlation) * one * other)


def symmetric_interval(ex: Array, variance: Array) -> tuple[Array, Array]:
    """``ex -+ z se``, stopping at 0."""
    margin = Z * np.sqrt(variance)
    return np.maximum(ex - margin, 0), ex + margin


def log_interval(ex: Array, variance: Array) -> tuple[Array, Array]:
    """``ex exp(-+ z se / ex)``, which keeps its level better when events are few."""
    return limits(ex, np.sqrt(variance) / ex)
