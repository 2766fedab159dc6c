"""Laws with a highest age ``w``: Achard's, de Moivre's, and Furcht's quadratic law."""

from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from decrement.models.arrays import Array
from decrement.models.laws.law import POSITIVE, Law, Range, Real, mean_rate, oldest


@dataclass(frozen=True)
class Achard(Law):
    """Survival ``(1 - x/w)^a`` from birth."""

    w: Real
    a: Real
    NAME: ClassVar = "achard"
    RANGES: ClassVar = {"w": POSITIVE, "a": POSITIVE}

    def force(self, age: Real) -> Array:
        with np.errstate(divide="ignore"):
            return self.a / np.maximum(self.w - age, 0.0)

    def cumulative_force(self, age: Real) -> Array:
        with np.errstate(divide="ignore"):
            return -self.a * np.log1p(-np.minimum(age / self.w, 1.0))

    def expectation(self, age: Real = 0.0) -> Array:
        return years_left(self.w, age) / (self.a + 1)

    def variance(self, age: Real = 0.0) -> Array:
        return self.expectation(age) ** 2 * self.a / (self.a + 2)

    def quantile(self, share: Real, age: Real = 0.0) -> Array:
        return years_left(self.w, age) * (1 - np.subtract(1.0, share) ** (1 / self.a))

    @classmethod
    def starts(cls, age: Array, events: Array, exposure: Array) -> list[Self]:
        ends = [oldest(age, exposure) + margin for margin in (2, 30)]
        return [cls(w, mean_rate(events, exposure / np.maximum(w - age, 1))) for w in ends]


@dataclass(frozen=True)
class DeMoivre(Achard):
    """Survival ``1 - x/w`` from birth."""

    a: Real = field(default=1.0, init=False, repr=False)
    NAME: ClassVar = "de-moivre"
    RANGES: ClassVar = {"w": POSITIVE}

    @classmethod
    def starts(cls, age: Array, events: Array, exposure: Array) -> list[Self]:
        last = oldest(age, exposure)
        return [cls(last + 1), cls(last + 1 / mean_rate(events, exposure))]


def years_left(w: Real, age: Real) -> Array:
    """Years from this age to the highest; missing at ages that nobody reaches."""
    return np.where(np.less(age, w), np.subtract(w, age), np.nan)


@dataclass(frozen=True)
class Quadratic(Law):
    """Survival ``(1 - y)(1 - k y)`` from birth, with ``y = x/w``. De Moivre's law is ``k = 0``."""

    w: Real
    k: Real
    NAME: ClassVar = "quadratic"
    RANGES: ClassVar = {"w": POSITIVE, "k": Range(-1, 1, logarithmic=False)}

    def force(self, age: Real) -> Array:
        left = years_left(self.w, age)
        return np.where(np.isnan(left), np.inf, (1 + self._shape_from(age)) / left)

    def cumulative_force(self, age: Real) -> Array:
        y = np.minimum(age / self.w, 1.0)
        with np.errstate(divide="ignore"):
            return -np.log1p(-y) - np.log1p(-self.k * y)

    def expectation(self, age: Real = 0.0) -> Array:
        return years_left(self.w, age) * (3 - self._shape_from(age)) / 6

    def variance(self, age: Real = 0.0) -> Array:
        return years_left(self.w, age) ** 2 * (3 - self._shape_from(age) ** 2) / 36

    def quantile(self, share: Real, age: Real = 0.0) -> Array:
        k = self._shape_from(age)
        below = 1 + k + np.sqrt((1 - k) ** 2 + 4 * np.subtract(1, share) * k)
        return years_left(self.w, age) * 2 * share / np.where(below > 0, below, 1)

    @classmethod
    def starts(cls, age: Array, events: Array, exposure: Array) -> list[Self]:
        last = oldest(age, exposure)
        far = last + 1 / mean_rate(events, exposure)
        return [cls(last + 1, 0.5), cls(last + 5, -0.9), cls(far, 0.0)]

    def _shape_from(self, age: Real) -> Array:
        """The ``k`` of the remaining lifetime, which is again quadratic, over the years left."""
        return self.k * years_left(self.w, age) / (self.w - self.k * age)
