"""Laws with no highest age."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import expit, exprel

from decrement.models.arrays import Array
from decrement.models.laws.law import (
    NOT_NEGATIVE,
    POSITIVE,
    Law,
    Range,
    Real,
    first_rate,
    log_line,
    lowest_rate,
    mean_rate,
    senescence,
)


@dataclass(frozen=True)
class Exponential(Law):
    """The constant force ``A``."""

    A: Real
    NAME: ClassVar = "exponential"
    RANGES: ClassVar = {"A": POSITIVE}

    def force(self, age: Real) -> Array:
        return self.A * np.ones(np.shape(age))

    def cumulative_force(self, age: Real) -> Array:
        return np.multiply(self.A, age)

    def expectation(self, age: Real = 0.0) -> Array:
        return 1 / self.force(age)

    def curtate_expectation(self, age: Real = 0.0) -> Array:
        return 1 / np.expm1(self.force(age))

    def variance(self, age: Real = 0.0) -> Array:
        return self.force(age) ** -2

    @classmethod
    def starts(cls, age: Array, events: Array, exposure: Array) -> list[Self]:
        return [cls(mean_rate(events, exposure))]


@dataclass(frozen=True)
class Gompertz(Law):
    """The force ``B c^x``."""

    B: Real
    c: Real
    NAME: ClassVar = "gompertz"
    RANGES: ClassVar = {"B": POSITIVE, "c": POSITIVE}

    def force(self, age: Real) -> Array:
        return _growth(self.B, np.log(self.c), age)

    def cumulative_force(self, age: Real) -> Array:
        return _grown(self.B, np.log(self.c), age)

    @classmethod
    def starts(cls, age: Array, events: Array, exposure: Array) -> list[Self]:
        level, slope = log_line(age, events, exposure)
        return [cls(level, np.exp(slope))]


@dataclass(frozen=True)
class Makeham(Law):
    """The force ``A + B c^x``."""

    A: Real
    B: Real
    c: Real
    NAME: ClassVar = "makeham"
    RANGES: ClassVar = {"A": NOT_NEGATIVE, "B": POSITIVE, "c": POSITIVE}

    def force(self, age: Real) -> Array:
        return self.A + _growth(self.B, np.log(self.c), age)

    def cumulative_force(self, age: Real) -> Array:
        return np.multiply(self.A, age) + _grown(self.B, np.log(self.c), age)

    @classmethod
    def starts(cls, age: Array, events: Array, exposure: Array) -> list[Self]:
        floor = lowest_rate(events, exposure) / 2
        lines = (log_line(age, events, exposure), senescence(age, events, exposure))
        return [cls(floor, level, np.exp(slope)) for level, slope in lines]


@dataclass(frozen=True)
class Kannisto(Law):
    """The force ``a e^(b x) / (1 + a e^(b x))``, which levels off at 1."""

    a: Real
    b: Real
    NAME: ClassVar = "kannisto"
    RANGES: ClassVar = {"a": POSITIVE, "b": NOT_NEGATIVE}

    def force(self, age: Real) -> Array:
        return expit(np.log(self.a) + np.multiply(self.b, age))

    def cumulative_force(self, age: Real) -> Array:
        at_birth = self.force(0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            rising = np.logaddexp(0, np.log(self.a) + np.multiply(self.b, age)) - np.log1p(self.a)
            return np.where(self.b > 0, rising / self.b, at_birth * age)

    @classmethod
    def starts(cls, age: Array, events: Array, exposure: Array) -> list[Self]:
        slope = np.maximum(log_line(age, events, exposure)[1], 0)
        return [cls(mean_rate(events, exposure * np.exp(slope * age)), slope)]


@dataclass(frozen=True)
class Weibull(Law):
    """The force ``a x^b``."""

    a: Real
    b: Real
    NAME: ClassVar = "weibull"
    RANGES: ClassVar = {"a": POSITIVE, "b": Range(-0.999, logarithmic=False)}

    def force(self, age: Real) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return self.a * np.float_power(age, self.b)

    def cumulative_force(self, age: Real) -> Array:
        return self.a * np.float_power(age, self.b + 1) / (self.b + 1)

    @classmethod
    def starts(cls, age: Array, events: Array, exposure: Array) -> list[Self]:
        return [cls(*log_line(np.log(age), events, exposure))]


@dataclass(frozen=True)
class Siler(Law):
    """The force ``a1 e^(-b1 x) + a2 + a3 e^(b3 x)``: childhood, background and senescence."""

    a1: Real
    b1: Real
    a2: Real
    a3: Real
    b3: Real
    NAME: ClassVar = "siler"
    FROM_BIRTH: ClassVar = True
    RANGES: ClassVar = {
        "a1": POSITIVE,
        "b1": Range(0, 10),
        "a2": NOT_NEGATIVE,
        "a3": POSITIVE,
        "b3": POSITIVE,
    }

    def force(self, age: Real) -> Array:
        return _growth(self.a1, -self.b1, age) + self.a2 + _growth(self.a3, self.b3, age)

    def cumulative_force(self, age: Real) -> Array:
        background = np.multiply(self.a2, age)
        return _grown(self.a1, -self.b1, age) + background + _grown(self.a3, self.b3, age)

    @classmethod
    def starts(cls, age: Array, events: Array, exposure: Array) -> list[Self]:
        infant, floor = first_rate(events, exposure), lowest_rate(events, exposure) / 2
        level, slope = senescence(age, events, exposure)
        return [
            cls(infant * np.exp(fall / 2), fall, floor, level, np.maximum(slope, 0.01))
            for fall in (0.5, 2.5)
        ]


def _growth(level: Real, slope: Real, age: Real) -> Array:
    with np.errstate(over="ignore"):
        return level * np.exp(np.multiply(slope, age))


def _grown(level: Real, slope: Real, age: Real) -> Array:
    """Integral of `_growth` from 0, which holds at slope 0 too."""
    return level * np.multiply(age, exprel(np.multiply(slope, age)))


# By this age nobody is left under any parameters that describe ageing.
_LAST_AGE = 2000


@dataclass(frozen=True)
class HeligmanPollard(Law):
    """Odds ``q / (1 - q) = A^((x + B)^C) + D exp(-E ln(x / F)^2) + G H^x`` at each whole age.

    The terms are childhood, the accident hump and senescence. The law says nothing of fractions
    of a year, so the force is held constant within each year of age.
    """

    A: Real
    B: Real
    C: Real
    D: Real
    E: Real
    F: Real
    G: Real
    H: Real
    NAME: ClassVar = "heligman-pollard"
    FROM_BIRTH: ClassVar = True
    RANGES: ClassVar = {
        "A": Range(1e-8, 0.999),
        "B": Range(1e-8, 5),
        "C": Range(1e-3, 2),
        "D": Range(0, 1, logarithmic=False),
        "E": Range(0.1, 200),
        "F": Range(10, 60),
        "G": POSITIVE,
        "H": Range(1, 2),
    }

    def force(self, age: Real) -> Array:
        return self._year_force(np.floor(age))

    def class_rate(self, middle: Real) -> Array:
        return self._year_force(np.subtract(middle, 0.5))

    def cumulative_force(self, age: Real) -> Array:
        whole = np.minimum(np.floor(age), _LAST_AGE).astype(int)
        forces = self._year_force(np.arange(whole.max() + 1.0))
        return (np.cumsum(forces) - forces)[whole] + (age - whole) * forces[whole]

    @classmethod
    def starts(cls, age: Array, events: Array, exposure: Array) -> list[Self]:
        child, floor = first_rate(events, exposure) / 10, lowest_rate(events, exposure)
        level, slope = senescence(age, events, exposure)
        return [
            cls(child, 0.02, 0.1, 3 * floor, narrowness, peak, level, np.exp(slope))
            for narrowness, peak in ((10, 20), (2, 35))
        ]

    def _year_force(self, age: Array) -> Array:
        with np.errstate(divide="ignore"):
            childhood = self.A ** ((age + self.B) ** self.C)
            hump = self.D * np.exp(-self.E * np.log(age / self.F) ** 2)
        return np.logaddexp(np.log1p(childhood + hump), np.log(self.G) + age * np.log(self.H))
