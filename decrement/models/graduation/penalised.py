"""Penalised Poisson likelihood at given smoothing, for many fits at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from decrement.models.arrays import Array, Integers, Mask
from decrement.models.graduation import banded
from decrement.models.graduation.curves import deviance
from decrement.models.graduation.penalty import Penalty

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
class Problem:
    """Events and exposure on (fits, cells), both 0 where nothing was observed."""

    events: Array
    exposure: Array
    penalty: Penalty

    def only(self, fits: Integers) -> Self:
        """The same problem for some of the fits."""
        return type(self)(self.events[fits], self.exposure[fits], self.penalty)

    def start(self, smoothing: Array) -> Array:
        """The classical graduation of the crude log rates, which is near the solution."""
        exposed = self.exposure > 0
        weight = self.events + 0.1 * exposed
        crude = np.log(np.divide(weight, self.exposure, out=np.ones_like(weight), where=exposed))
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
