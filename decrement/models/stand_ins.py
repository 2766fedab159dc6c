"""Stand-ins for small counts, from the other counts and the knowledge that each is small.

Counts are Poisson, with a mean that is exposure times a smooth curve in age times some factors. The
model is fitted by the EM algorithm, in which each small count is known only to lie between 1 and
the limit. Its stand-in is its mean under the model, given that it lies there.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtr, pdtrc

from decrement.models.arrays import Array, Integers, Mask

_ROUNDS = 30
# The weight of the second differences of the log rate, along single years of age.
_SMOOTHING = 300.0
_LEAST_MEAN = 1e-6


@dataclass(frozen=True)
class Factor:
    """A multiplier for each of some levels."""

    levels: Integers
    """The level of each cell, on age, period and group; it may be broadcast along any of them."""
    prior_events: float
    """Each multiplier is drawn towards 1, as if by this many events that were just as expected."""


def truncated_poisson(mean: Array, limit: int) -> tuple[Array, Array]:
    """The mean and the variance of a Poisson count, given that it is from 1 to `limit` - 1."""
    mean = np.clip(mean, _LEAST_MEAN, limit + 20 * np.sqrt(limit))

    def at_most(count: int) -> Array:
        return pdtr(count, mean) if count >= 0 else np.zeros_like(mean)

    # Each form loses its digits where the other keeps them.
    chance = np.where(
        mean < 1, pdtrc(0, mean) - pdtrc(limit - 1, mean), at_most(limit - 1) - at_most(0)
    )
    first, falling = mean * at_most(limit - 2) / chance, mean**2 * at_most(limit - 3) / chance
    return np.clip(first, 1, limit - 1), np.maximum(falling + first - first**2, 0)


def stand_ins(
    shown: Array, small: Mask, exposure: Array, width: Array, factors: Sequence[Factor], limit: int
) -> tuple[Array, Array]:
    """The counts with a stand-in for each small one, and the variance that this adds to each.

    All are on age, period and group. `shown` is not looked at where a count is `small`.

    A stand-in varies less than its count, but what is estimated from it is less sure. The
    information in a group's counts is their sum less the variances of the small ones, so the
    variance of its total grows by the ratio of the two (Louis 1982).
    """
    known = (small | ~np.isnan(shown)) & (exposure > 0)
    counts = np.where(small, 1.0, np.where(known, shown, 0.0))
    exposure = np.where(known, exposure, 0.0)
    mean = exposure * (counts.sum() / max(exposure.sum(), _LEAST_MEAN))
    curve, penalty = np.zeros(len(counts)), _roughness(width)
    multipliers = [np.ones(each.levels.max() + 1) for each in factors]
    for _ in range(_ROUNDS):
        counts[small], _ = truncated_poisson(mean[small], limit)
        seen = counts * known
        actual, fitted = seen.sum(axis=(1, 2)), mean.sum(axis=(1, 2))
        step = np.linalg.solve(np.diag(fitted + 1e-3) + penalty, actual - fitted - penalty @ curve)
        step /= max(1, abs(step).max() / 2)
        curve += step
        mean *= np.exp(step)[:, None, None]
        for factor, multiplier in zip(factors, multipliers, strict=True):
            actual, fitted = (_by_level(each, factor.levels) for each in (seen, mean))
            new = (actual + factor.prior_events) / (fitted / multiplier + factor.prior_events)
            mean *= (new / multiplier)[factor.levels]
            multiplier[:] = new
    counts[small], variance = truncated_poisson(mean[small], limit)
    lost = np.zeros(counts.shape)
    lost[small] = variance
    total = counts.sum(axis=(0, 1))
    information = np.maximum(total - lost.sum(axis=(0, 1)), 1)
    return np.where(small, counts, shown), lost * total / information


def _by_level(values: Array, levels: Integers) -> Array:
    along = tuple(axis for axis, size in enumerate(levels.shape) if size == 1)
    return np.bincount(levels.ravel(), values.sum(axis=along, keepdims=True).ravel()).astype(float)


def _roughness(width: Array) -> Array:
    """The penalty on the log rates. The first class, as of infants, may stand apart."""
    differences = np.diff(np.eye(len(width)), 2, axis=0)
    weight = _SMOOTHING / np.where(np.isfinite(width), width, 1)[1:-1] ** 3
    weight[:1] *= 1e-3
    return differences.T @ (weight[:, None] * differences)
