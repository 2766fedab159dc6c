"""Lives drawn from known laws: a truth that estimates can be held against."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from decrement.models.arrays import Array, Integers

DAYS_A_YEAR = 365.25
ENTRY_AGES = (20, 85)
MEDIAN_AMOUNT = 100_000
AMOUNT_STEP = 1_000
LOG_AMOUNT_SD = 0.8
SEXES = ("F", "M")


@dataclass(frozen=True)
class TrueForce:
    """Makeham's ``a + b c^age``, with one `b` for each sex. Without `b` it is constant."""

    a: float
    b: tuple[float, float] | None = None
    c: float = 1.0

    def at(self, age: Array, sex: Integers | int) -> Array:
        """The force at these exact ages."""
        return self.a + np.take(self.b or (0, 0), sex) * self.c**age

    def wait(self, age: Array, sex: Integers, random: np.random.Generator) -> Array:
        """Years until the cause strikes. Each term of the force is a risk with its own wait."""
        wait = random.standard_exponential(len(age)) / self.a
        if self.b is None:
            return wait
        growth = np.log(self.c)
        ageing = np.take(self.b, sex) * np.exp(growth * age)
        hazard = random.standard_exponential(len(age))
        return np.minimum(wait, np.log1p(hazard * growth / ageing) / growth)


FORCES = {"death": TrueForce(0.0005, (1.8e-5, 3e-5), 1.1), "lapse": TrueForce(0.05)}


class Cohort(NamedTuple):
    """One entry a life. Days count from the first day of observation; the exit day is lived."""

    birth: Integers
    entry: Integers
    exit: Integers
    cause: Integers
    """0 for a life still observed at the end, else its cause's place in `FORCES` plus one."""
    sex: Integers
    amount: Integers


def draw_cohort(lives: int, days: int, random: np.random.Generator) -> Cohort:
    """Lives that enter evenly over these days and over `ENTRY_AGES`, and leave by `FORCES`."""
    youngest, oldest = (int(np.ceil(age * DAYS_A_YEAR)) for age in ENTRY_AGES)
    entry = random.integers(0, days, lives)
    days_old = random.integers(youngest + 1, oldest - 1, lives)
    sex = random.integers(0, len(SEXES), lives)
    stay, cause = (days - entry).astype(float), np.zeros(lives, np.int64)
    for code, force in enumerate(FORCES.values(), start=1):
        wait = force.wait(days_old / DAYS_A_YEAR, sex, random) * DAYS_A_YEAR
        cause[wait < stay] = code
        stay = np.minimum(stay, wait)
    steps = random.lognormal(np.log(MEDIAN_AMOUNT / AMOUNT_STEP), LOG_AMOUNT_SD, lives)
    return Cohort(
        birth=entry - days_old,
        entry=entry,
        exit=np.minimum(entry + stay.astype(np.int64), days - 1),
        cause=cause,
        sex=sex,
        amount=np.ceil(steps).astype(np.int64) * AMOUNT_STEP,
    )
