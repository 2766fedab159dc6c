"""Lives drawn from known laws: a truth that estimates can be held against.

Anniversaries are worked out here on NumPy's calendar, and not by the clocks that the lives test.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

import numpy as np

from decrement.models.arrays import Array, Integers

DAYS_A_YEAR = 365.25
ISSUE_AGES = (20, 85)
MEDIAN_AMOUNT = 100_000
AMOUNT_STEP = 1_000
LOG_AMOUNT_SD = 0.8
SEXES = ("F", "M")


class Entrants(NamedTuple):
    """Lives as their observation starts. Days count from 1 January 1970."""

    birth: Integers
    issue: Integers
    entry: Integers
    sex: Integers


@dataclass(frozen=True)
class TrueForce:
    """Makeham's ``a + b c^age``, with one `b` for each sex. Without `b` it is constant."""

    a: float
    b: tuple[float, float] | None = None
    c: float = 1.0
    selection: tuple[float, ...] = ()
    """What the force is multiplied by in each of the first policy years."""

    def in_policy_year(self, issue_age: Integers, duration: Integers, sex: Integers) -> Array:
        """The mean force through a policy year, of lives spread evenly over their age at issue."""
        mean_growth = (self.c - 1) / np.log(self.c) if self.b else 0
        ageing = np.take(self.b or (0, 0), sex) * self.c ** (issue_age + duration) * mean_growth**2
        return np.take([*self.selection, 1], duration, mode="clip") * (self.a + ageing)

    def wait(self, lives: Entrants, random: np.random.Generator) -> Array:
        """Days from entry until the cause strikes. The wait starts anew as each factor does."""
        wait, start = np.full(len(lives.entry), np.inf), lives.entry
        for year, factor in enumerate((*self.selection, 1), start=1):
            age = (start - lives.birth) / DAYS_A_YEAR
            days = self._years(age, lives.sex, factor, random) * DAYS_A_YEAR
            if year > len(self.selection):
                break
            end = np.maximum(anniversary(lives.issue, year), start)
            wait = np.minimum(wait, np.where(days < end - start, start - lives.entry + days, wait))
            start = end
        return np.minimum(wait, start - lives.entry + days)

    def _years(
        self, age: Array, sex: Integers, factor: float, random: np.random.Generator
    ) -> Array:
        """Each term of the force is a risk with its own wait."""
        wait = random.standard_exponential(len(age)) / (factor * self.a)
        if self.b is None:
            return wait
        growth = np.log(self.c)
        ageing = factor * np.take(self.b, sex) * np.exp(growth * age)
        hazard = random.standard_exponential(len(age))
        return np.minimum(wait, np.log1p(hazard * growth / ageing) / growth)


@dataclass(frozen=True)
class TrueChances:
    """A cause that acts only as an anniversary starts, such as lapse at renewal."""

    chances: tuple[float, ...]
    """The chance, below 1, of leaving on the first anniversary, the second and so on."""
    of: Literal["issue", "birth"] = "issue"

    def wait(self, lives: Entrants, random: np.random.Generator) -> Array:
        """Days from entry until the cause strikes. An anniversary on the entry day counts."""
        origin = getattr(lives, self.of)
        years = ((lives.entry - origin) / DAYS_A_YEAR).round().astype(np.int64)
        passed = np.maximum(years - (anniversary(origin, years) >= lives.entry), 0)
        hazard = np.cumsum(-np.log1p(-np.array([0, *self.chances])))
        reached = hazard.take(passed, mode="clip") + random.standard_exponential(len(origin))
        number = np.searchsorted(hazard, reached, "right")
        return np.where(number < len(hazard), anniversary(origin, number) - lives.entry, np.inf)


@dataclass(frozen=True)
class Portfolio:
    """The law of each cause, and for how many years before observation policies were issued."""

    laws: Mapping[str, TrueForce | TrueChances]
    years_before: int = 0


MORTALITY = TrueForce(0.0005, (1.8e-5, 3e-5), 1.1, selection=(0.5, 0.75))
# Premiums jump when the level term of ten years ends.
RENEWAL_LAPSES = TrueChances((0.1, 0.07, *[0.05] * 7, 0.6, 0.25, *[0.1] * 4))
TERM_ASSURANCE = Portfolio({"death": MORTALITY, "lapse": RENEWAL_LAPSES}, years_before=5)
PLAIN = Portfolio(
    {"death": TrueForce(MORTALITY.a, MORTALITY.b, MORTALITY.c), "lapse": TrueForce(0.05)}
)


class Cohort(NamedTuple):
    """One entry a life. Days count from 1 January 1970."""

    lives: Entrants
    exit: Integers
    cause: Integers
    """0 for a life still observed at the end, else its cause's place among the laws plus one."""
    amount: Integers


def anniversary(origin: Integers, years: Integers | int) -> Integers:
    """The day so many years after each. A 29 February that the year lacks becomes 1 March."""
    day = origin.astype("datetime64[D]")
    month = day.astype("datetime64[M]")
    return (month + 12 * years + (day - month)).astype(np.int64)


def draw_cohort(
    portfolio: Portfolio, size: int, window: tuple[date, date], random: np.random.Generator
) -> Cohort:
    """Lives that are issued evenly over time and over `ISSUE_AGES`, and leave by the laws.

    Those issued before the window are in force as it opens.
    """
    first, last = np.array(window, "datetime64[D]").astype(np.int64)
    youngest, oldest = (int(np.ceil(age * DAYS_A_YEAR)) for age in ISSUE_AGES)
    issue = random.integers(first - int(portfolio.years_before * DAYS_A_YEAR), last + 1, size)
    birth = issue - random.integers(youngest + 1, oldest - 1, size)
    lives = Entrants(birth, issue, np.maximum(issue, first), random.integers(0, len(SEXES), size))
    stay, cause = (last + 1 - lives.entry).astype(float), np.zeros(size, np.int64)
    for code, law in enumerate(portfolio.laws.values(), start=1):
        wait = law.wait(lives, random)
        cause[wait < stay] = code
        stay = np.minimum(stay, wait)
    steps = random.lognormal(np.log(MEDIAN_AMOUNT / AMOUNT_STEP), LOG_AMOUNT_SD, size)
    exit_day = np.minimum(lives.entry + stay.astype(np.int64), last)
    return Cohort(lives, exit_day, cause, np.ceil(steps).astype(np.int64) * AMOUNT_STEP)
