"""Pólya's scheme of contagion, with Linder's (1935) criteria for whether counts follow it.

A table of frequencies tells how often 0, 1, 2... events were seen.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from decrement.models.arrays import Array


@dataclass(frozen=True)
class Contagion:
    """Rare events with mean ``m`` and variance ``m (1 + c)``. Poisson's law is ``c = 0``."""

    m: float
    c: float

    def __post_init__(self) -> None:
        if not (self.m > 0 and self.c > -1):
            raise ValueError(f"contagion needs m > 0 and c > -1, not m = {self.m}, c = {self.c}")

    @classmethod
    def from_frequencies(cls, frequencies: ArrayLike) -> Self:
        """The scheme with the mean and variance of the sample."""
        mean, variance, _, _ = sample_cumulants(frequencies)
        return cls(mean, variance / mean - 1)

    @property
    def cumulants(self) -> tuple[float, float, float, float]:
        """The first four cumulants."""
        variance, c = self.m * (1 + self.c), self.c
        return self.m, variance, variance * (1 + 2 * c), variance * (1 + 6 * c * (1 + c))

    def probabilities(self, most: int) -> Array:
        """Chances of 0 to `most` events. A negative ``c`` ends them at ``-m/c``."""
        x = np.arange(most)
        log_none = -self.m * (np.log1p(self.c) / self.c if self.c else 1)
        with np.errstate(divide="ignore"):
            steps = np.log(np.maximum(self.m + x * self.c, 0) / ((x + 1) * (1 + self.c)))
        return np.exp(log_none + np.concatenate([[0], np.cumsum(steps)]))


def urn(draws: int, white: float, black: float, added: float) -> Array:
    """Chances of 0 to `draws` white balls, if each ball goes back with `added` more of its colour.

    Adding none gives the binomial law, and adding -1 the hypergeometric.
    """
    if white + black + (draws - 1) * added <= 0:
        raise ValueError(f"the urn is empty before draw {draws}")
    chances = np.ones(1)
    for drawn in range(draws):
        to_white = (white + added * np.arange(drawn + 1)) / (white + black + added * drawn)
        chances = np.r_[chances * (1 - to_white), 0] + np.r_[0, chances * to_white]
    return chances


def sample_cumulants(frequencies: ArrayLike) -> tuple[float, float, float, float]:
    """Unbiased estimates of the first four cumulants, from at least four observations."""
    weight = np.asarray(frequencies, float)
    n, x = weight.sum(), np.arange(len(weight))
    if n < 4:
        raise ValueError(f"four cumulants need at least four observations, not {n:g}")
    mean = weight @ x / n
    m2, m3, m4 = (weight @ (x - mean) ** power / n for power in (2, 3, 4))
    fourth = n**2 * ((n + 1) * m4 - 3 * (n - 1) * m2**2) / ((n - 1) * (n - 2) * (n - 3))
    return mean, n * m2 / (n - 1), n**2 * m3 / ((n - 1) * (n - 2)), fourth


def local_criterion(frequencies: ArrayLike, k1: float, k2: float) -> Array:
    """At each count but the last, a figure that is 1 under contagion; missing if never seen."""
    f = np.asarray(frequencies, float)
    x = np.arange(len(f) - 1)
    return (
        ((x + 1) * f[1:] / np.where(f[:-1] > 0, f[:-1], np.nan) + x * (k1 - k2) / k2) * k2 / k1**2
    )


def total_criteria(k1: float, k2: float, k3: float, k4: float) -> tuple[float, float]:
    """Two figures that are 1 under contagion, from the third cumulant and from the fourth."""
    return (
        k1 * k3 / (2 * k2**2 - k1 * k2),
        k1**2 * k4 / (k1**2 * k2 - 6 * k1 * k2**2 + 6 * k2**3),
    )
