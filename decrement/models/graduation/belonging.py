"""Kullback's coefficient (1935): whether two samples belong to one population."""

import numpy as np
from scipy.special import betaincc

from decrement.models.arrays import Array


def belonging(first: Array, second: Array) -> tuple[Array, Array]:
    """The coefficient and its p-value, for samples along the last axis whose true mean is 0.

    ``a = (difference of the means) sqrt(m n / sum of all squares)``, and ``a^2 / (m + n)`` follows
    Beta(1/2, (m + n - 1)/2) whatever the variance. Missing values are left out.
    """
    m, n = (np.isfinite(sample).sum(-1) for sample in (first, second))
    squares = np.nansum(first**2, -1) + np.nansum(second**2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        difference = np.nansum(first, -1) / m - np.nansum(second, -1) / n
        coefficient = difference * np.sqrt(m * n / squares)
        share = np.minimum(coefficient**2 / (m + n), 1)
    return coefficient, betaincc(0.5, (m + n - 1) / 2, share)
