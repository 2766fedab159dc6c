"""The array types of the models, and the small numerical steps that several of them share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
# Whole days as 32-bit integers, which are several times quicker to work with; floats otherwise.
Instants = NDArray[Any]
# Places in a short table, as integers of any width.
Places = NDArray[np.signedinteger[Any]]

_ROWS_IN_CACHE = 100_000


def occurring(keys: Integers, dtype: type[np.signedinteger[Any]]) -> tuple[Integers, Places]:
    """`np.unique` with its inverse, by counting: for keys from 0 that are not too far apart."""
    present = np.bincount(keys) > 0
    if present.all():
        return np.arange(len(present)), keys.astype(dtype, copy=False)
    return np.flatnonzero(present), (present.cumsum(dtype=dtype) - 1).take(keys)


def in_slices(rows: int) -> list[slice]:
    """So many rows, in slices whose columns stay in the processor's cache."""
    return [slice(first, first + _ROWS_IN_CACHE) for first in range(0, rows, _ROWS_IN_CACHE)]


def quotient(numerator: Array | float, denominator: Array) -> Array:
    """The quotient, missing wherever the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def signed_quotient(numerator: Array, denominator: Array) -> Array:
    """The quotient by a denominator of either sign, missing where that is 0."""
    return quotient(numerator * np.sign(denominator), np.abs(denominator))


def gauss_nodes(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
