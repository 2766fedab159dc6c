"""Sampling error of life expectancy, by the delta method."""

import numpy as np
from scipy.special import ndtri

from decrement.models.arrays import Array, Mask
from decrement.models.graduation.curves import limits
from decrement.models.life_table.survival import Survival, accumulate, in_next_class
from decrement.models.poisson import LEVEL

_Z = ndtri((1 + LEVEL) / 2)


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


def symmetric_interval(ex: Array, variance: Array) -> tuple[Array, Array]:
    """``ex -+ z se``, stopping at 0."""
    margin = _Z * np.sqrt(variance)
    return np.maximum(ex - margin, 0), ex + margin


def log_interval(ex: Array, variance: Array) -> tuple[Array, Array]:
    """``ex exp(-+ z se / ex)``, which keeps its level better when events are few."""
    return limits(ex, np.sqrt(variance) / ex)
