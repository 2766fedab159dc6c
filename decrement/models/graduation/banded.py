"""Many symmetric banded matrices, factored and solved at once.

A stack has the shape (matrices, size, width + 1), and ``stack[m, j, k]`` is the entry of matrix
``m`` in row ``j + k`` and column ``j``. Laid end to end the matrices form one banded matrix in
LAPACK's storage, so one call serves them all and none changes another's digits.
"""

import numpy as np
import scipy

from decrement.models.arrays import Array, Mask

# Past this width, products of blocks beat a recursion row by row.
_NARROW = 4


def factor(stack: Array) -> tuple[Array, Mask]:
    """Cholesky factors, and which matrices have one. The others get that of the identity."""
    factors = stack.copy()
    count, size, columns = stack.shape
    definite = np.ones(count, bool)
    first = 0
    while first < count:
        _, pivot = scipy.linalg.lapack.dpbtrf(
            factors[first:].reshape(-1, columns).T, lower=1, overwrite_ab=1
        )
        if not pivot:
            break
        broken = first + (pivot - 1) // size
        definite[broken] = False
        factors[broken] = np.arange(columns) == 0
        first = broken + 1
        factors[first:] = stack[first:]
    return factors, definite


def solve(factors: Array, right: Array) -> Array:
    """The solution for each matrix and its own right-hand side, which must be finite."""
    solution, _ = scipy.linalg.lapack.dpbtrs(
        factors.reshape(-1, factors.shape[-1]).T, right.ravel(), lower=1
    )
    return solution.reshape(right.shape)


def log_determinant(factors: Array) -> Array:
    """Logarithm of each matrix's determinant."""
    return 2 * np.log(factors[..., 0]).sum(-1)


def inverse(factors: Array) -> Array:
    """Each inverse in full, by Takahashi's recursion. For narrow bands."""
    count, size, columns = factors.shape
    below = -factors[..., None, 1:] / factors[..., None, :1]
    full = np.empty((count, size, size))
    for row in reversed(range(size)):
        reach = min(columns, size - row)
        weights = below[:, row, :, : reach - 1]
        right = (weights @ full[:, row + 1 : row + reach, row + 1 :])[:, 0]
        full[:, row, row + 1 :] = full[:, row + 1 :, row] = right
        inner = (weights[:, 0] * right[:, : reach - 1]).sum(-1)
        full[:, row, row] = factors[:, row, 0] ** -2 + inner
    return full


def inverse_band(factors: Array) -> Array:
    """The entries of each inverse that lie within the band, as a stack."""
    if factors.shape[-1] - 1 <= _NARROW:
        return _inverse_band_by_rows(factors)
    return np.stack([_inverse_band_by_blocks(each) for each in factors])


def _inverse_band_by_rows(factors: Array) -> Array:
    count, size, columns = factors.shape
    lower = np.ascontiguousarray(factors.transpose(1, 2, 0))
    below = -lower[:, 1:] / lower[:, :1]
    band = np.zeros((size + columns, columns, count))
    band[:size, 0] = lower[:, 0] ** -2
    offsets = np.arange(1, columns)
    nearer, apart = np.minimum.outer(offsets, offsets), abs(offsets[:, None] - offsets)
    for row in reversed(range(size)):
        right = (below[row] * band[row + nearer, apart]).sum(1)
        band[row, 1:] = right
        band[row, 0] += (below[row] * right).sum(0)
    return np.ascontiguousarray(band[:size].transpose(2, 0, 1))


def _inverse_band_by_blocks(lower: Array) -> Array:
    size, width = len(lower), lower.shape[1] - 1
    blocks = -(-size // width)
    stored = np.zeros((blocks * width, 2 * width + 1))
    stored[:size, : width + 1] = lower
    stored[size:, 0] = 1
    # Read with rows one shorter, each block of the band shears into its place in the matrix.
    panels = stored.reshape(blocks, -1)[:, : 2 * width**2].reshape(blocks, width, 2 * width)
    following = np.zeros((width, width))
    for panel in panels[::-1]:
        root, _ = scipy.linalg.lapack.dtrtri(panel[:, :width])
        link = root @ panel[:, width:]
        beside = -link @ following
        following = root @ root.T - beside @ link.T
        panel[:, :width], panel[:, width:] = following, beside
    return stored[:size, : width + 1]
