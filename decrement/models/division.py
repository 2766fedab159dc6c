"""Division that gives a missing value where it would give an infinity."""

import numpy as np

from decrement.models.arrays import Array


def quotient(numerator: Array | float, denominator: Array) -> Array:
    """The quotient, missing wherever the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def signed_quotient(numerator: Array, denominator: Array) -> Array:
    """The quotient by a denominator of either sign, missing where that is 0."""
    return quotient(numerator * np.sign(denominator), np.abs(denominator))
