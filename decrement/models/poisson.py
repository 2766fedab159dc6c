"""Confidence limits for counts of events, and for sums of the amounts that they carry."""

import numpy as np
from scipy.special import gammaincinv

from decrement.models.arrays import Array

LEVEL = 0.95
_MOST_LOOKED_UP = 1 << 20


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
        return np.where(mean == 0, 0, scale * gammaincinv(mean / scale, share))


def _distinct(events: Array) -> tuple[Array, np.ndarray]:
    """The distinct counts and each cell's place among them; whole counts need no sorting."""
    whole = (events >= 0) & (events < _MOST_LOOKED_UP) & (events == np.floor(events))
    counts = np.where(whole, events, 0).astype(np.intp)
    present = np.bincount(counts) > 0
    places = (np.cumsum(present) - 1)[counts]
    others, other_places = np.unique(events[~whole], return_inverse=True)
    places[~whole] = present.sum() + other_places
    return np.concatenate([np.flatnonzero(present), others]), places
