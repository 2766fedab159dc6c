"""Calendar years and years of age on one axis of time.

An instant is a number: days since 1970 for dated records, and the decimal year otherwise.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np

from decrement.models.arrays import Array, Integers

DAYS_PER_YEAR = 365.25
MARCH_TO_JANUARY = 306  # days
TOLERANCE = 1e-9  # years; an instant this near to an edge lies on it
FIRST_YEAR, LAST_YEAR = -400, 10_400  # a lifetime to spare on both sides of any date


@dataclass(frozen=True)
class Lifelines:
    """When each life has its birthdays: at age x, ``clock.marks[cohort + x] + shift``.

    So lives of one cohort differ by a constant, whichever way years of age are counted.
    """

    cohort: Integers
    shift: Array

    def __getitem__(self, chosen: np.ndarray | slice) -> "Lifelines":
        return Lifelines(self.cohort[chosen], self.shift[chosen])

    def older(self, years: Integers) -> "Lifelines":
        """Lives with the same birthdays that are so many whole years older."""
        return Lifelines(self.cohort - years, self.shift)


@dataclass(frozen=True, eq=False)
class Clock:
    """One way to count time. Both arrays have an entry a year from `FIRST_YEAR` on."""

    kind: Literal["decimal", "anniversary", "365.25"]
    new_years: Array
    marks: Array
    """The birthdays of a life with no shift."""

    @property
    def year_length(self) -> float:
        """About how long a year is on the axis."""
        return 1.0 if self.kind == "decimal" else DAYS_PER_YEAR

    @property
    def tolerance(self) -> float:
        """How near to an edge an instant lies on it."""
        return TOLERANCE * self.year_length

    def new_year(self, year: int) -> float:
        """The first instant of a calendar year."""
        return float(self.new_years[year - FIRST_YEAR])

    def year_of(self, instant: float) -> int:
        """The calendar year that holds an instant."""
        return int(np.searchsorted(self.new_years, instant, side="right")) - 1 + FIRST_YEAR

    def year_place(self, instant: Array, ahead: float = 0.0) -> Integers:
        """The place in `new_years` of the last one at or before each instant plus `ahead`."""
        steps = (instant - (self.new_years[0] - ahead)).astype(np.int64)
        return steps if self.kind == "decimal" else self._year_by_day.take(steps).astype(np.int64)

    def mark_place(self, instant: Array, ahead: float = 0.0) -> Integers:
        """The place in `marks` of the last one at or before each instant plus `ahead`."""
        if self.kind != "365.25":
            return self.year_place(instant, ahead)
        return ((instant - (self.marks[0] - ahead)) / DAYS_PER_YEAR).astype(np.int64)

    def born_at(self, birth: Array) -> Lifelines:
        """The lifelines that start at these instants."""
        # From 1 March on, an anniversary keeps its distance from the next 1 January; before,
        # from the last. That puts 29 February on 1 March in common years.
        cohort = self.mark_place(birth, MARCH_TO_JANUARY * (self.kind == "anniversary"))
        return Lifelines(cohort, birth - self.marks.take(cohort))

    def aged(self, age: Array, instant: Array) -> Lifelines:
        """The lifelines that have these ages at these instants.

        Among dates, the last birthday is put on the nearest day.
        """
        years = np.floor(age + TOLERANCE)
        since = (age - years) * self.year_length
        if self.kind != "decimal":
            since = np.minimum(np.round(since), 364)
        return self.born_at(instant - since).older(years.astype(np.int64))

    def instant_at(self, lives: Lifelines, age: Array | int) -> Array:
        """When each life reaches an age."""
        years = np.floor(age).astype(np.int64)
        birthday, following = (self.marks.take(lives.cohort + years + k) for k in (0, 1))
        return birthday + lives.shift + (age - years) * (following - birthday)

    def age_at(self, lives: Lifelines, instant: Array) -> Array:
        """Each life's exact age at an instant."""
        unshifted = instant - lives.shift
        mark = self.mark_place(unshifted)
        birthday, following = self.marks[mark], self.marks[mark + 1]
        return mark - lives.cohort + (unshifted - birthday) / (following - birthday)

    def age_bounds(self, lives: Lifelines, start: float, end: float) -> tuple[int, int]:
        """Whole ages that no life is below at `start`, nor above at `end`. They are loose."""
        first, last = self.year_of(start) - FIRST_YEAR, self.year_of(end) - FIRST_YEAR
        return max(first - int(lives.cohort.max()) - 2, 0), last - int(lives.cohort.min()) + 2

    @cached_property
    def lengths(self) -> Array:
        """The length of the year of age that starts at each mark."""
        return np.diff(self.marks)

    @cached_property
    def _year_by_day(self) -> np.ndarray:
        days = np.diff(self.new_years).astype(np.int64)
        return np.repeat(np.arange(len(days), dtype=np.int16), days)


@cache
def clock(kind: Literal["decimal", "anniversary", "365.25"]) -> Clock:
    """The clock for decimal years, or for dates with one of the two kinds of year of age."""
    years = np.arange(FIRST_YEAR, LAST_YEAR + 1)
    if kind == "decimal":
        return Clock(kind, years.astype(float), years.astype(float))
    new_years = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(float)
    marks: Array = (
        new_years if kind == "anniversary" else (years - 1970).astype(float) * DAYS_PER_YEAR
    )
    return Clock(kind, new_years, marks)
