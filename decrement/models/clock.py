"""Calendar years and years of age on one axis of time.

An instant is a number: days since 1970 for dated records, and the decimal year otherwise. Dates
stay integers until they meet a fraction of a day, and the same formulas serve both types.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np

from decrement.models.arrays import Array, Instants, Integers, Mask, Places

DAYS_PER_YEAR = 365.25
MARCH_TO_JANUARY = 306  # days
TOLERANCE = 1e-9  # years; an instant this near to an edge lies on it
FIRST_YEAR, LAST_YEAR = -400, 10_400  # a lifetime to spare on both sides of any date
NEVER = 2**30  # beyond any instant in either direction, and unlike infinity an integer


def are_whole(*instants: Instants | float) -> bool:
    """Whether all of these are integers by their type."""
    return np.result_type(*instants).kind == "i"


def by_day(function: Callable[[Instants], np.ndarray], instants: Instants) -> np.ndarray:
    """A function of each instant. Where whole days recur, it is worked out once and looked up."""
    if are_whole(instants) and instants.size:
        first, last = instants.min(), instants.max()
        if last - first < instants.size:
            return function(np.arange(first, last + 1, dtype=instants.dtype)).take(instants - first)
    return function(instants)


@dataclass(frozen=True)
class Lifelines:
    """When each life has its birthdays: at age x, ``clock.marks[cohort + x] + shift``.

    So lives of one cohort differ by a constant, whichever way years of age are counted.
    """

    cohort: Places
    shift: Instants

    def __getitem__(self, chosen: np.ndarray | slice) -> "Lifelines":
        return Lifelines(self.cohort[chosen], self.shift[chosen])

    def take(self, rows: Places) -> "Lifelines":
        """These rows. It is quicker than indexing."""
        return Lifelines(self.cohort.take(rows), self.shift.take(rows))

    def older(self, years: Places) -> "Lifelines":
        """Lives with the same birthdays that are so many whole years older."""
        return Lifelines(self.cohort - years, self.shift)


@dataclass(frozen=True, eq=False)
class Clock:
    """One way to count time. Both arrays have an entry a year from `FIRST_YEAR` on."""

    kind: Literal["decimal", "anniversary", "365.25"]
    new_years: Instants
    marks: Instants
    """The birthdays of a life with no shift."""

    @property
    def year_length(self) -> float:
        """About how long a year is on the axis."""
        return 1.0 if self.kind == "decimal" else DAYS_PER_YEAR

    @property
    def tolerance(self) -> float:
        """How near to an edge an instant lies on it."""
        return TOLERANCE * self.year_length

    def before(self, one: Instants | float, other: Instants | float) -> Mask:
        """Whether one instant is earlier than the other, by more than the tolerance."""
        return np.less(one, other if are_whole(one, other) else other - self.tolerance)

    def new_year(self, year: int) -> float:
        """The first instant of a calendar year."""
        return self.new_years[year - FIRST_YEAR].item()

    def year_of(self, instant: float) -> int:
        """The calendar year that holds an instant."""
        return int(np.searchsorted(self.new_years, instant, side="right")) - 1 + FIRST_YEAR

    def month_place(self, instant: Instants) -> Integers:
        """The calendar month that holds each instant, counted from January of `FIRST_YEAR`."""
        if self.kind == "decimal":
            return np.floor(12 * instant).astype(np.int64) - 12 * FIRST_YEAR
        return month_of(np.floor(instant)).astype(np.int64)

    def year_place(self, instant: Instants, ahead: float = 0.0) -> Places:
        """The place in `new_years` of the last one at or before each instant plus `ahead`."""
        steps = (instant - (self.new_years[0] - ahead)).astype(np.int32)
        return steps if self.kind == "decimal" else self._year_by_day.take(steps).astype(np.int32)

    def mark_place(self, instant: Instants, ahead: float = 0.0) -> Places:
        """The place in `marks` of the last one at or before each instant plus `ahead`."""
        if self.kind != "365.25":
            return self.year_place(instant, ahead)
        return ((instant - (self.marks[0] - ahead)) / DAYS_PER_YEAR).astype(np.int32)

    def born_at(self, birth: Instants) -> Lifelines:
        """The lifelines that start at these instants."""
        # From 1 March on, an anniversary keeps its distance from the next 1 January; before,
        # from the last. That puts 29 February on 1 March in common years.
        cohort = self.mark_place(birth, MARCH_TO_JANUARY * (self.kind == "anniversary"))
        return Lifelines(cohort, birth - self.marks.take(cohort))

    def aged(self, age: Array, instant: Instants) -> Lifelines:
        """The lifelines that have these ages at these instants.

        Among dates, the last birthday is put on the nearest day.
        """
        years = np.floor(age + TOLERANCE)
        since: Instants = (age - years) * self.year_length
        if self.kind != "decimal":
            since = np.minimum(np.round(since), 364).astype(np.int32)
        return self.born_at(instant - since).older(years.astype(np.int32))

    def born_earlier(self, birth: Instants, months: int) -> Lifelines:
        """The lifelines that start so many calendar months before these instants."""
        decimal = self.kind == "decimal"
        return self.born_at(birth - months / 12 if decimal else months_later(birth, -months))

    def birthday(self, lives: Lifelines, age: Places | int) -> Instants:
        """When each life reaches a whole age."""
        return self.marks.take(lives.cohort + age) + lives.shift

    def instant_at(self, lives: Lifelines, age: Array) -> Array:
        """When each life reaches an exact age."""
        years = np.floor(age).astype(np.int32)
        return self.birthday(lives, years) + (age - years) * self.lengths.take(lives.cohort + years)

    def age_at(self, lives: Lifelines, instant: Instants) -> Array:
        """Each life's exact age at an instant."""
        unshifted = instant - lives.shift
        mark = self.mark_place(unshifted)
        since, length = self.within_year(mark, unshifted)
        return mark - lives.cohort + since / length

    def whole_age(self, lives: Lifelines, instant: Instants) -> Places:
        """The whole years that each life has completed at an instant."""
        return self.mark_place(instant - lives.shift, self.tolerance) - lives.cohort

    def within_year(self, mark: Places, unshifted: Instants) -> tuple[Instants, Array | float]:
        """The time from each mark to an instant, and the length of the year that starts there."""
        if self.kind == "anniversary":
            return unshifted - self.marks.take(mark), self.lengths.take(mark)
        return unshifted - (mark * self.year_length + self.marks[0]), self.year_length

    def age_bounds(self, lives: Lifelines, start: Instants, end: Instants) -> tuple[int, int]:
        """Whole ages that no life is below at its `start`, nor above at its `end`.

        They may be a year too wide.
        """
        birth = self.marks.take(lives.cohort) + lives.shift
        youngest, oldest = (start - birth).min(), (end - birth).max()
        spare = 0.02  # years: more than leap days can put an anniversary out
        first, last = youngest / self.year_length - spare, oldest / self.year_length + spare
        return max(int(first), 0), int(last)

    @cached_property
    def lengths(self) -> Array:
        """The length of the year of age that starts at each mark."""
        return np.diff(self.marks).astype(float)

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
    new_years = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int32)
    marks: Instants = new_years if kind == "anniversary" else (years - 1970) * DAYS_PER_YEAR
    return Clock(kind, new_years, marks)


def month_of(day: Instants) -> Places:
    """The month that holds each day, counted from January of `FIRST_YEAR`."""
    starts, by_day = _months()
    return by_day.take((day - starts[0]).astype(np.int32))


def month_start(month: Places) -> Instants:
    """The first day of each month."""
    return _months()[0].take(month)


@cache
def _months() -> tuple[Instants, Places]:
    months = np.arange(12 * (FIRST_YEAR - 1970), 12 * (LAST_YEAR - 1970)).astype("datetime64[M]")
    starts = months.astype("datetime64[D]").astype(np.int32)
    return starts, np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))


def months_later(day: Instants, months: Places | int) -> Instants:
    """The same day so many months on. A day that this month lacks becomes the first of the next."""
    month = month_of(day)
    return np.minimum(
        month_start(month + months) + (day - month_start(month)), month_start(month + months + 1)
    )
