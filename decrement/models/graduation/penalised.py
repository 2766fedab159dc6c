"""The roughness penalty on a line or a grid, and many penalised Poisson fits at given smoothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import factorial, prod
from typing import Self

import numpy as np

from decrement.models.arrays import Array, Integers, Mask
from decrement.models.graduation import banded
from decrement.models.graduation.curves import deviance, rough_log_rates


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


_MOST_STEPS = 100
# Keeps the weights finite: one infinity would spread through the whole stack of matrices.
_LOG_RATE_CEILING = 100.0


@dataclass(frozen=True)
class Solution:
    """Log rates that maximise the penalised likelihood, with the factors of ``W + P`` there.

    ``criterion`` is deviance + ``t'P t`` + ``complexity``, and ``complexity`` is
    ``log|W + P| - log|P|+``. The criterion is infinite where there is no convergence.
    """

    log_rate: Array
    factors: Array
    criterion: Array
    complexity: Array

    @property
    def converged(self) -> Mask:
        """Which fits have converged."""
        return np.isfinite(self.criterion)


@dataclass(frozen=True)
class PenalisedLikelihood:
    """Events and exposure on (fits, cells), both 0 where nothing was observed."""

    events: Array
    exposure: Array
    penalty: Penalty

    def only(self, fits: Integers) -> Self:
        """The same problem for some of the fits."""
        return type(self)(self.events[fits], self.exposure[fits], self.penalty)

    def start(self, smoothing: Array) -> Array:
        """The classical graduation of the crude log rates, which is near the solution."""
        crude, weight = rough_log_rates(self.events, self.exposure)
        factors, definite = self._factor(weight, smoothing)
        return banded.solve(factors, weight * crude) * definite[:, None]

    def solve(self, smoothing: Array, start: Array, tolerance: float) -> Solution:
        """Newton's method, until no log rate with exposure moves by more than the tolerance."""
        log_rate = start.copy()
        factors = np.ones((len(start), *self.penalty.bands.shape[1:]))
        converged = np.zeros(len(start), bool)
        active = np.arange(len(start))
        for _ in range(_MOST_STEPS):
            problem = self.only(active)
            step, trial, definite = problem._newton_step(log_rate[active], smoothing[active])
            moves = step * (problem.exposure > 0)
            # A rise of r multiplies the curvature by e^r at most, so this length always gains.
            rise = np.maximum(moves.max(-1), 1)
            log_rate[active] += step * np.where(rise > 1, np.log1p(rise) / rise, 1)[:, None]
            done = definite & (abs(moves).max(-1) <= tolerance)
            factors[active[done]], converged[active[done]] = trial[done], True
            active = active[definite & ~done]
            if not active.size:
                break
        misfit = deviance(self.events, self._expected(log_rate)).sum(-1)
        misfit += self.penalty.times(log_rate, smoothing)[1].sum(-1)
        complexity = banded.log_determinant(factors) - self.penalty.log_determinant(smoothing)
        criterion = np.where(converged, misfit + complexity, np.inf)
        factors[~converged, :, 1:] = 0
        return Solution(log_rate, factors, criterion, complexity)

    def slope(self, smoothing: Array, solution: Solution) -> tuple[Array, Array]:
        """The criterion's derivative by each log smoothing, and a guess at its curvature."""
        inverse = banded.inverse_band(solution.factors)
        leverage = inverse[..., 0] * self._expected(solution.log_rate)
        inverse[..., 1:] *= 2
        traces = smoothing * np.einsum("fcw,acw->fa", inverse, self.penalty.bands)
        freedom = self.penalty.log_determinant_slope(smoothing) - traces
        products, squares = self.penalty.times(solution.log_rate, smoothing)
        # The weights move with the fit, and the determinant with them.
        drift = (products * banded.solve(solution.factors, leverage)).sum(-1).T
        return squares - freedom - drift, np.maximum(squares, freedom)

    def _newton_step(self, log_rate: Array, smoothing: Array) -> tuple[Array, Array, Mask]:
        expected = self._expected(log_rate)
        factors, definite = self._factor(expected, smoothing)
        score = self.events - expected - self.penalty.times(log_rate, smoothing)[0].sum(0)
        return banded.solve(factors, score * definite[:, None]), factors, definite

    def _expected(self, log_rate: Array) -> Array:
        return self.exposure * np.exp(np.minimum(log_rate, _LOG_RATE_CEILING))

    def _factor(self, weight: Array, smoothing: Array) -> tuple[Array, Mask]:
        stack = self.penalty.matrix(smoothing)
        stack[..., 0] += weight
        return banded.factor(stack)
