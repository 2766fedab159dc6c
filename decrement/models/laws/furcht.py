"""Furcht's measures of the quadratic law ``l = (1 - y)(1 - k y)``, with age in units of ``w``.

A measure is taken over the ages ``y - dy`` to ``y + dy`` and the shapes ``k - dk`` to ``k + dk``,
all weighted alike. The whole of life is ``y = dy = 1/2``; the whole family is ``k = 0, dk = 1``.
"""

import numpy as np

from decrement.models.arrays import Array
from decrement.models.laws.bounded import Quadratic
from decrement.models.laws.law import Real


def probable_life(y: Real, k: Real, share: Real = 0.5) -> Array:
    """Further time that this share of those aged `y` will live."""
    return Quadratic(1.0, k).quantile(1 - share, y)


def resistance(y: Real, k: Real) -> Real:
    """Petrioli's resistance: the mean density of deaths after `y` over that before it."""
    return (1 - k * y) / (1 + k * (1 - y))


def mean_survival(y: Real, k: Real, dy: Real = 0.0) -> Real:
    """Mean of ``l``, which is also the share of the life space that is lived."""
    return (1 - y) * (1 - k * y) + k * dy**2 / 3


def life_space_ratio(y: Real, k: Real, dy: Real = 0.0) -> Real:
    """Life space under `k` over that under its mirror image ``-k``."""
    return mean_survival(y, k, dy) / mean_survival(y, -k, dy)


def survival_variance(y: Real, k: Real, dy: Real = 0.0, dk: Real = 0.0) -> Real:
    """Variance of ``l``: that along age at the middle shape, and the mean of that along shape."""
    along_age = mean_deaths(y, k) ** 2 * dy**2 / 3 + 4 * k**2 * dy**4 / 45
    # The slope of l by k is -y (1 - y); this is its mean square over the ages.
    leverage = (y * (1 - y)) ** 2 + dy**2 * (1 / 3 - 2 * y * (1 - y)) + dy**4 / 5
    return along_age + leverage * dk**2 / 3


def mean_deaths(y: Real, k: Real) -> Real:
    """Mean density of deaths over any intervals with these centres."""
    return 1 + k * (1 - 2 * y)


def deaths_variance(k: Real, dy: Real) -> Real:
    """Variance of the density of deaths over an interval of age, wherever it lies."""
    return 4 * (k * dy) ** 2 / 3


def mean_force(y: Real, k: Real, dk: Real) -> Array:
    """Mean force at an age above 0, over an interval of shapes with ``dk > 0``."""
    return 1 / (1 - y) - 1 / y + np.arctanh(dk * y / (1 - k * y)) / (dk * y**2)


def concentration(k: Real, y: Real = 0.5, dy: Real = 0.5) -> Real:
    """Gini's ratio of the cumulated deaths over an interval of age; ``1 / (3 + k)`` over all."""
    return dy * mean_deaths(y, k) / (3 * (1 - mean_survival(y, k, dy)))


def concentration_along_shape(y: Real, k: Real = 0.0, dk: Real = 1.0) -> Real:
    """Gini's ratio of the deaths cumulated by age `y`, over an interval of shapes."""
    return (1 - y) * dk / (3 * (1 + k * (1 - y)))
