import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from decrement.models.graduation import banded


def matrices(count, size, width):
    """Positive definite banded matrices, in full and as a stack."""
    roots = np.triu(np.tril(np.random.default_rng(size).normal(size=(count, size, size))), -width)
    full = roots @ roots.swapaxes(1, 2) + np.eye(size)
    return full, band_of(full, width)


def band_of(full, width):
    diagonals = (np.diagonal(full, -k, 1, 2) for k in range(width + 1))
    return np.stack([np.pad(d, [(0, 0), (0, k)]) for k, d in enumerate(diagonals)], -1)


@pytest.mark.parametrize(("size", "width"), [(3, 2), (12, 1), (12, 4), (23, 5), (30, 10)])
def test_banded_algebra_equals_dense_algebra(size, width):
    full, stack = matrices(3, size, width)
    factors, definite = banded.factor(stack)
    right = np.arange(3.0 * size).reshape(3, size)
    inverse = np.linalg.inv(full)
    assert definite.all()
    assert_allclose(banded.solve(factors, right), (inverse @ right[..., None])[..., 0])
    assert_allclose(banded.log_determinant(factors), np.linalg.slogdet(full)[1])
    assert_allclose(banded.inverse(factors), inverse, atol=1e-12)
    assert_allclose(banded.inverse_band(factors), band_of(inverse, width), atol=1e-12)


def test_a_matrix_with_no_factor_changes_no_digit_of_the_others():
    _, stack = matrices(4, 10, 2)
    sound, _ = banded.factor(stack)
    stack[[1, 3], 9, 0] = -1
    factors, definite = banded.factor(stack)
    assert definite.tolist() == [True, False, True, False]
    assert_array_equal(factors[[0, 2]], sound[[0, 2]])
