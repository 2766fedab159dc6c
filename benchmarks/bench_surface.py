"""Time a 100 x 30 Whittaker surface, smoothing chosen, against a dense solve of the same criterion.

Run it as ``python benchmarks/bench_surface.py``. Both fits run on one thread, and the dense one
is given every advantage: it searches the same way, from the same start, with LAPACK's Cholesky
routines. The exit status is 1 if they disagree or the ratio falls short.
"""

import sys
import time
from collections.abc import Callable
from unittest.mock import patch

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs
from threadpoolctl import threadpool_limits

from decrement.models.arrays import Array, Mask
from decrement.models.graduation import banded
from decrement.models.graduation.whittaker import whittaker_surface

AGES, YEARS = 100, 30
LEAST_RATIO = 20
MOST_DIFFERENCE = 1e-5


class Dense:
    """The routines of `banded` for one matrix, with no use made of its band."""

    lower: Array

    def factor(self, stack: Array) -> tuple[Array, Mask]:
        matrix = np.zeros((stack.shape[1],) * 2, order="F")
        for offset, diagonal in enumerate(stack[0].T):
            np.fill_diagonal(matrix[offset:], diagonal)
        self.lower, failed = dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
        return _band(self.lower, stack.shape), np.array([not failed])

    def solve(self, factors: Array, right: Array) -> Array:
        return dpotrs(self.lower, right[0], lower=1)[0][None]

    def inverse_band(self, factors: Array) -> Array:
        return _band(dpotri(self.lower, lower=1)[0], factors.shape)


def _band(lower: Array, shape: tuple[int, ...]) -> Array:
    diagonals = [np.pad(np.diagonal(lower, -k), (0, k)) for k in range(shape[-1])]
    return np.column_stack(diagonals)[None]


def experience() -> tuple[Array, Array, Array, Array]:
    """Simulated deaths in a population of some three million, with a hump and a wavy trend."""
    age, year = np.arange(AGES) + 0.5, np.arange(YEARS) + 0.5
    hump = 5e-4 * np.exp(-(((age - 22) / 6) ** 2))
    trend = -0.02 * year[:, None] * (1 - age / 130) + 0.04 * np.sin(year[:, None] / 3)
    rate = (2e-4 + hump + 3e-5 * 1.1**age) * np.exp(trend)
    exposure = 40_000 * np.exp(-np.cumsum(rate, axis=1))
    return age, year, np.random.default_rng(1).poisson(exposure * rate).astype(float), exposure


def timed(fit: Callable[[], Array]) -> tuple[float, Array]:
    """Processor time of one call, and its result."""
    start = time.process_time()
    result = fit()
    return time.process_time() - start, result


def main() -> int:
    data = experience()

    def fit() -> Array:
        return whittaker_surface(*data)[0].log_rate

    dense = Dense()
    with threadpool_limits(1, "blas"):
        seconds, log_rate = min((timed(fit) for _ in range(5)), key=lambda run: run[0])
        with patch.multiple(
            banded, factor=dense.factor, solve=dense.solve, inverse_band=dense.inverse_band
        ):
            dense_seconds, dense_log_rate = timed(fit)
    difference, ratio = abs(log_rate - dense_log_rate).max(), dense_seconds / seconds
    print(f"Whittaker surface of {AGES} ages by {YEARS} years, smoothing chosen, with intervals")
    print(f"banded  {seconds:7.3f} s (best of 5)")
    print(f"dense   {dense_seconds:7.3f} s")
    print(f"ratio   {ratio:7.1f} (at least {LEAST_RATIO} wanted)")
    print(f"largest difference between the log rates: {difference:.1e}")
    return 0 if ratio >= LEAST_RATIO and difference <= MOST_DIFFERENCE else 1


if __name__ == "__main__":
    sys.exit(main())
