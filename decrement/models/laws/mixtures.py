"""Laws made of other laws."""

from dataclasses import dataclass

import numpy as np

from decrement.models.arrays import Array
from decrement.models.laws.law import Lifetime, Real


@dataclass(frozen=True)
class _Combination(Lifetime):
    laws: tuple[Lifetime, ...]
    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.laws) != len(self.weights) or min(self.weights, default=0) <= 0:
            raise ValueError("give one positive weight for each law")


@dataclass(frozen=True)
class MeanForce(_Combination):
    """The weighted mean of the laws' forces, which takes the geometric mean of their survival."""

    def force(self, age: Real) -> Array:
        return np.average([law.force(age) for law in self.laws], 0, self.weights)

    def cumulative_force(self, age: Real) -> Array:
        return np.average([law.cumulative_force(age) for law in self.laws], 0, self.weights)


@dataclass(frozen=True)
class Mixture(_Combination):
    """A population born into the laws in these proportions: the mean of their survival."""

    def force(self, age: Real) -> Array:
        log_alive = self._log_alive(age)
        with np.errstate(invalid="ignore"):
            shares = np.exp(log_alive - np.logaddexp.reduce(log_alive))
            forces = np.where(shares > 0, shares * [law.force(age) for law in self.laws], 0)
        return np.where(np.isnan(shares[0]), np.inf, forces.sum(0))

    def cumulative_force(self, age: Real) -> Array:
        return -np.logaddexp.reduce(self._log_alive(age))

    def _log_alive(self, age: Real) -> Array:
        born = np.log(np.divide(self.weights, sum(self.weights)))
        return np.array(
            [share - law.cumulative_force(age) for share, law in zip(born, self.laws, strict=True)]
        )
