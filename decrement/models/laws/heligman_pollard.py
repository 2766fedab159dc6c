"""Heligman and Pollard's law for the whole of life."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from decrement.models.arrays import Array
from decrement.models.laws.law import POSITIVE, Law, Range, Real
from decrement.models.laws.starts import first_rate, lowest_rate, senescence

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
