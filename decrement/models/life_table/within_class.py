"""When, within its class, a life leaves.

A life table gives only the mean time, ``nax``. The time, as a share u of the class, is taken to
have a density proportional to ``exp(-tilt u)`` with that mean. This is exact for a constant force
(tilt = n m) and for events spread evenly (tilt = 0).
"""

import numpy as np
from scipy.special import exprel

from decrement.models.arrays import Array

# The largest tilt whose exponential is safely a float.
STEEPEST = 600.0
_SERIES_BELOW = 0.05


def mean(tilt: Array) -> Array:
    """``1/t - 1/(exp(t) - 1)``."""
    small, t = _apart_from_zero(tilt)
    square = tilt * tilt
    series = 1 / 2 - tilt * (1 / 12 - square * (1 / 720 - square / 30240))
    return np.where(small, series, 1 / t - 1 / np.expm1(np.minimum(t, STEEPEST)))


def variance(tilt: Array) -> Array:
    """``1/t^2 - 1/(2 sinh(t/2))^2``."""
    small, t = _apart_from_zero(tilt)
    series = 1 / 12 - tilt**2 / 240 + tilt**4 / 6048
    return np.where(small, series, 1 / t**2 - 1 / (2 * np.sinh(t / 2)) ** 2)


def mean_difference(tilt: Array) -> Array:
    """Mean distance between two leavers' times: ``(sinh t - t) / (t (cosh t - 1))``."""
    small, t = _apart_from_zero(tilt)
    series = 1 / 3 - tilt**2 / 90 + tilt**4 / 2520
    return np.where(small, series, (np.sinh(t) - t) / (2 * t * np.sinh(t / 2) ** 2))


def tilt_with_mean(share: Array) -> Array:
    """The inverse of `mean`, by Newton's method from a rational first guess."""
    share = np.clip(share, 1 / STEEPEST, 1 - 1 / STEEPEST)
    lean = 1 - 2 * share
    tilt = 2 * lean * (3 - lean**2) / (1 - lean**2)
    for _ in range(4):
        tilt = tilt + (mean(tilt) - share) / variance(tilt)
    return tilt


def still_to_leave(tilt: Array, share: Array | float) -> Array:
    """The part of the class's leavers that is still there after this share of it."""
    rest = 1 - share
    return np.exp(-tilt * share) * rest * exprel(-tilt * rest) / exprel(-tilt)


def share_when_left(tilt: Array, part: Array) -> Array:
    """The inverse of `still_to_leave`."""
    even = np.abs(tilt) < 1e-7
    t = np.where(even, 1.0, tilt)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(even, 1 - part, -np.logaddexp(np.log(part), np.log1p(-part) - t) / t)


def _apart_from_zero(tilt: Array) -> tuple[np.ndarray, Array]:
    small = np.abs(tilt) < _SERIES_BELOW
    return small, np.where(small, 1.0, tilt)
