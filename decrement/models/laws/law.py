"""What all laws of mortality share: the interface, mixtures, and starting values for a fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from decrement.models.arrays import Array
from decrement.models.graduation.curves import rough_log_rates

# A number, or an array that broadcasts against the ages.
Real = Any

# Survival of e^-40 adds nothing to any integral.
_EXTINCT = 40.0
_LONGEST_LIFE = 1e12
_MOST_YEARS_SUMMED = 10_000_000
_MOST_BIRTHDAYS = 500


@dataclass(frozen=True)
class Range:
    """The values that a parameter may take. A `logarithmic` one is fitted on the log scale."""

    lower: float = 0.0
    upper: float = np.inf
    logarithmic: bool = True

    def holds(self, value: float) -> bool:
        """Whether the value is allowed."""
        inside = np.isfinite(value) and self.lower <= value <= self.upper
        return bool(inside and (value > 0 or not self.logarithmic))


POSITIVE = Range()
NOT_NEGATIVE = Range(logarithmic=False)


class Lifetime(ABC):
    """A force of mortality by age, and the distribution of the remaining lifetime under it.

    A law gives its force and the integral of it. All else follows numerically, unless the law
    has a closed form to offer.
    """

    @abstractmethod
    def force(self, age: Real) -> Array:
        """Force of mortality at an exact age; infinite past the highest age, if there is one."""

    @abstractmethod
    def cumulative_force(self, age: Real) -> Array:
        """Integral of the force from birth to this age."""

    def survival(self, years: Real, age: Real = 0.0) -> Array:
        """Chance that a life of this age lives so many years more."""
        return np.exp(-self._force_over(years, age))

    def density(self, years: Real, age: Real = 0.0) -> Array:
        """Density of the remaining lifetime."""
        alive = self.survival(years, age)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(alive == 0, 0.0, alive * self.force(np.add(age, years)))

    def q(self, age: Real, years: Real = 1.0) -> Array:
        """Chance that a life of this age dies within the years."""
        return -np.expm1(-self._force_over(years, age))

    def expectation(self, age: Real = 0.0) -> Array:
        """Complete expectation of life; infinite if some never die."""
        return _at_each(age, lambda x: self._moment(x, 1))

    def curtate_expectation(self, age: Real = 0.0) -> Array:
        """Expected number of whole years still to be lived."""
        return _at_each(age, self._whole_years)

    def variance(self, age: Real = 0.0) -> Array:
        """Variance of the remaining lifetime."""
        second = _at_each(age, lambda x: self._moment(x, 2))
        return second - np.where(np.isinf(second), 0, self.expectation(age) ** 2)

    def quantile(self, share: Real, age: Real = 0.0) -> Array:
        """Years within which this share of the lives of this age die."""
        with np.errstate(divide="ignore"):
            return self._years_to_reach(-np.log1p(-np.asarray(share, float)), age)

    def _force_over(self, years: Real, age: Real) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.cumulative_force(np.add(age, years)) - self.cumulative_force(age)

    def _years_to_reach(self, total: Real, age: Real) -> Array:
        """Years until the integral of the force reaches `total`, by bisection."""
        shape = np.broadcast(total, age).shape
        short, long = np.zeros(shape), np.full(shape, _LONGEST_LIFE)
        reach = self._force_over(long, age)
        for _ in range(110):
            middle = (short + long) / 2
            reached = self._force_over(middle, age) >= total
            short, long = np.where(reached, short, middle), np.where(reached, middle, long)
        ends = np.isfinite(total) | np.isinf(self.force(long))
        years = np.where((reach >= total) & ends, long, np.inf)
        return np.where(np.isnan(reach) | ~np.greater_equal(total, 0), np.nan, years)

    def _moment(self, age: float, power: int) -> float:
        # Imported late: only these integrals need it, and no run of a study does.
        from scipy.integrate import tanhsinh

        horizon = float(self._years_to_reach(_EXTINCT, age))
        if not np.isfinite(horizon):
            return horizon
        # A force may jump at a birthday, so each year of age is integrated by itself.
        birthdays = np.arange(1, _MOST_BIRTHDAYS) - age % 1
        edges = np.r_[0, birthdays[birthdays < horizon], horizon]
        parts = tanhsinh(
            lambda years: power * years ** (power - 1) * self.survival(years, age),
            edges[:-1],
            edges[1:],
            atol=1e-13,
        )
        return float(parts.integral.sum())

    def _whole_years(self, age: float) -> float:
        horizon = float(self._years_to_reach(_EXTINCT, age))
        if not horizon <= _MOST_YEARS_SUMMED:
            return self._moment(age, 1) - 0.5
        return float(self.survival(np.arange(1, horizon + 1), age).sum())


@dataclass(frozen=True)
class Law(Lifetime):
    """A family of lifetimes that can be fitted. Its fields are the parameters in `RANGES`."""

    NAME: ClassVar[str]
    """What a study calls the law."""
    RANGES: ClassVar[dict[str, Range]]
    FROM_BIRTH: ClassVar[bool] = False
    """Whether it has a term for the fall in mortality after birth."""

    def __post_init__(self) -> None:
        for name, allowed in self.RANGES.items():
            value = getattr(self, name)
            if np.ndim(value) == 0 and not allowed.holds(value):
                raise ValueError(f"{type(self).__name__}: {name} = {value} is outside {allowed}")

    @classmethod
    @abstractmethod
    def starts(cls, age: Array, events: Array, exposure: Array) -> list[Self]:
        """Laws to start a fit from, for data on (series, age), with parameters on (series, 1)."""

    def class_rate(self, middle: Real) -> Array:
        """The rate in a class of age with this midpoint, as it is fitted."""
        return self.force(middle)


def _at_each(age: Real, function: Callable[[float], float]) -> Array:
    ages = np.asarray(age, float)
    return np.reshape([function(each) for each in ages.ravel()], ages.shape)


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


def mean_rate(events: Array, exposure: Array) -> Array:
    """Events over exposure, kept above 0."""
    return (events.sum(-1, keepdims=True) + 0.1) / exposure.sum(-1, keepdims=True)


def log_line(x: Array, events: Array, exposure: Array) -> tuple[Array, Array]:
    """Level and slope of ``level * exp(slope * x)``, by weighted regression of the log rates."""
    crude, weight = rough_log_rates(events, exposure)
    centred = x - np.average(x + 0 * weight, axis=-1, weights=weight, keepdims=True)
    spread = np.maximum((weight * centred**2).sum(-1, keepdims=True), 1e-12)
    slope = np.clip((weight * centred * crude).sum(-1, keepdims=True) / spread, -10, 10)
    return mean_rate(events, exposure * np.exp(slope * x)), slope


def senescence(age: Array, events: Array, exposure: Array) -> tuple[Array, Array]:
    """`log_line` on the older half of the ages with exposure."""
    youngest = np.where(exposure > 0, age, np.inf).min(-1, keepdims=True)
    older = age >= (youngest + oldest(age, exposure)) / 2
    return log_line(age, events * older, exposure * older)


def lowest_rate(events: Array, exposure: Array) -> Array:
    """The lowest rate that the data can vouch for."""
    with np.errstate(divide="ignore"):
        return ((events + 1) / exposure).min(-1, keepdims=True)


def first_rate(events: Array, exposure: Array) -> Array:
    """The rate at the youngest age with exposure."""
    first = (exposure > 0).argmax(-1, keepdims=True)
    return mean_rate(np.take_along_axis(events, first, -1), np.take_along_axis(exposure, first, -1))


def oldest(age: Array, exposure: Array) -> Array:
    """The highest age with exposure."""
    return np.where(exposure > 0, age, -np.inf).max(-1, keepdims=True)
