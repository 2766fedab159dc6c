"""The roughness penalty of Whittaker and Henderson, on a line or on a grid."""

from collections.abc import Sequence
from math import factorial, prod

import numpy as np

from decrement.models.arrays import Array


def difference_matrix(positions: Array, order: int) -> Array:
    """Differences of this order between values at ascending positions.

    At even spacing they are the plain differences. At uneven spacing they are divided ones,
    weighted so that their squares sum to the integral of the squared derivative: either way a
    polynomial of lower degree has none.
    """
    places = positions / np.median(np.diff(positions))
    matrix = np.eye(len(places))
    for step in range(1, order + 1):
        matrix = np.diff(matrix, axis=0) / (places[step:] - places[:-step])[:, None]
    spans = (places[order:] - places[:-order]) / order
    return factorial(order) * np.sqrt(spans)[:, None] * matrix


class Penalty:
    """``P``: the sum over the axes of a smoothing parameter times ``D'D`` along that axis.

    Values are flat, on (fits, cells), with the last axis running fastest; smoothing parameters
    are on (fits, axes).
    """

    def __init__(self, positions: Sequence[Array], orders: Sequence[int]) -> None:
        self.shape = tuple(len(each) for each in positions)
        strides = [prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        width = max(order * stride for order, stride in zip(orders, strides, strict=True))
        self.bands = np.zeros((len(orders), prod(self.shape), width + 1))
        self._stencils = []
        spectra = []
        for axis, (order, stride) in enumerate(zip(orders, strides, strict=True)):
            matrix = difference_matrix(positions[axis], order)
            stencil = [np.pad(np.diagonal(matrix, k), (0, order)) for k in range(order + 1)]
            self._stencils.append((stride, [self._spread(axis, each) for each in stencil]))
            square = matrix.T @ matrix
            for k in range(order + 1):
                diagonal = np.pad(np.diagonal(square, k), (0, k))
                self.bands[axis, :, k * stride] = self._spread(axis, diagonal)
            spectrum = np.pad(np.linalg.svdvals(matrix) ** 2, (0, order))
            spectra.append(self._spread(axis, spectrum))
        eigenvalues = np.array(spectra)
        self.eigenvalues = eigenvalues[:, eigenvalues.any(axis=0)]

    def matrix(self, smoothing: Array) -> Array:
        """``P`` for each fit, as a stack of bands."""
        return np.einsum("fa,acw->fcw", smoothing, self.bands)

    def times(self, values: Array, smoothing: Array) -> tuple[Array, Array]:
        """Each axis's part of ``P t``, on (axes, fits, cells), and of ``t'P t``, on (fits, axes).

        Taking the differences first keeps the digits that a product with a huge ``P`` loses.
        """
        products = np.zeros((len(self._stencils), *values.shape))
        squares = np.empty_like(smoothing)
        cells = values.shape[-1]
        for axis, (stride, stencil) in enumerate(self._stencils):
            rows = cells - stride * (len(stencil) - 1)
            terms = [
                (w[:rows], slice(k * stride, k * stride + rows)) for k, w in enumerate(stencil)
            ]
            differences = np.zeros((len(values), rows))
            for weight, part in terms:
                differences += weight * values[:, part]
            scaled = smoothing[:, axis, None] * differences
            squares[:, axis] = (scaled * differences).sum(-1)
            for weight, part in terms:
                products[axis, :, part] += weight * scaled
        return products, squares

    def log_determinant(self, smoothing: Array) -> Array:
        """Logarithm of the product of the eigenvalues of ``P`` that are not 0."""
        return np.log((smoothing[..., None] * self.eigenvalues).sum(1)).sum(-1)

    def log_determinant_slope(self, smoothing: Array) -> Array:
        """Its derivative by the logarithm of each smoothing parameter."""
        parts = smoothing[..., None] * self.eigenvalues
        return (parts / parts.sum(1, keepdims=True)).sum(-1)

    def _spread(self, axis: int, values: Array) -> Array:
        """Values along one axis, repeated over all cells."""
        along = [-1 if each == axis else 1 for each in range(len(self.shape))]
        return np.broadcast_to(values.reshape(along), self.shape).ravel()
