"""Gini's and Pareto's indices of any positive quantity, such as lifetimes or pensions."""

import numpy as np
from numpy.typing import ArrayLike

from decrement.models.arrays import Array


def lorenz_curve(values: ArrayLike, weights: ArrayLike | None = None) -> tuple[Array, Array]:
    """The corners of the curve: shares of the holders, poorest first, and of what they hold."""
    value, weight = _distinct(values, weights)
    holders, held = np.cumsum(np.r_[0, weight]), np.cumsum(np.r_[0, weight * value])
    return holders / holders[-1], held / held[-1]


def concentration_ratio(values: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Gini's R: twice the area between the Lorenz curve and the diagonal."""
    holders, held = lorenz_curve(values, weights)
    return float(1 - 2 * np.trapezoid(held, holders))


def gini_index(values: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Gini's delta in ``1 - holders = (1 - held)^delta``, fitted along the Lorenz curve."""
    value, weight = _distinct(values, weights)
    holders, held = (np.cumsum(each[::-1]) / each.sum() for each in (weight, weight * value))
    if len(value) == 1:
        return 1.0
    return float(np.log(holders) @ weight[::-1] / (np.log(held) @ weight[::-1]))


def pareto_index(values: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Pareto's alpha by maximum likelihood, above the least value. Under his law delta is
    ``alpha / (alpha - 1)``."""
    value, weight = _distinct(values, weights)
    if len(value) == 1:
        raise ValueError("Pareto's index needs at least two different values.")
    return float(weight.sum() / (weight @ np.log(value / value[0])))


def _distinct(values: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array]:
    """The different values in ascending order, each with its total weight."""
    value = np.asarray(values, float)
    weight = np.ones_like(value) if weights is None else np.asarray(weights, float)
    if value.ndim != 1 or weight.shape != value.shape:
        raise ValueError("Give one list of values, and as many weights or none.")
    if not (np.isfinite(value + weight) & (value > 0) & (weight >= 0)).all() or not weight.any():
        raise ValueError("Values must be above 0, and weights at least 0 and not all 0.")
    distinct, place = np.unique(value[weight > 0], return_inverse=True)
    return distinct, np.bincount(place, weight[weight > 0]).astype(float)
