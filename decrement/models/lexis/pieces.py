"""Spells cut into pieces wherever one of a life's clocks moves on.

This costs time for each year lived, unlike `tabulation`, but follows any number of clocks at once.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from decrement.models.arrays import Array, Instants, Integers, Places
from decrement.models.clock import FIRST_YEAR, Clock, Lifelines, month_of, months_later

# Few enough to stay in the processor's cache.
PIECES_AT_ONCE = 60_000


class Timescale(Protocol):
    """One clock of some spells: it counts whole years, or shorter steps."""

    @property
    def per_year(self) -> int:
        """How many times a year the count goes up."""

    def count(self, rows: Integers, instant: Instants) -> Places:
        """The count of each of these spells at an instant."""

    def reaches(self, rows: Integers, count: Places) -> Instants:
        """The instant at which each of these spells reaches a count."""


@dataclass(frozen=True)
class Anniversaries:
    """Whole years since birth, or since issue."""

    clock: Clock
    lives: Lifelines
    per_year = 1

    def count(self, rows: Integers, instant: Instants) -> Places:
        unshifted = instant - self.lives.shift.take(rows)
        return self.clock.mark_place(unshifted) - self.lives.cohort.take(rows)

    def reaches(self, rows: Integers, count: Places) -> Instants:
        marks = self.clock.marks.take(self.lives.cohort.take(rows) + count)
        return marks + self.lives.shift.take(rows)


@dataclass(frozen=True)
class CalendarYears:
    """The calendar year."""

    clock: Clock
    per_year = 1

    def count(self, rows: Integers, instant: Instants) -> Places:
        return self.clock.year_place(instant) + FIRST_YEAR

    def reaches(self, rows: Integers, count: Places) -> Instants:
        return self.clock.new_years.take(count - FIRST_YEAR)


@dataclass(frozen=True)
class Steps:
    """Whole months or quarters since issue."""

    clock: Clock
    issue: Instants
    per_year: int

    def count(self, rows: Integers, instant: Instants) -> Places:
        issue = self.issue.take(rows)
        if self.clock.kind != "anniversary":
            steps = (instant - issue) * (self.per_year / self.clock.year_length)
            return np.floor(steps).astype(np.int32)
        months = month_of(instant) - month_of(issue)
        return (months - (instant < months_later(issue, months))) // (12 // self.per_year)

    def reaches(self, rows: Integers, count: Places) -> Instants:
        issue = self.issue.take(rows)
        if self.clock.kind != "anniversary":
            return issue + count * (self.clock.year_length / self.per_year)
        return months_later(issue, count * (12 // self.per_year))


@dataclass(frozen=True)
class Pieces:
    """Stretches of spells during which no clock moves on."""

    rows: Integers
    start: Instants
    end: Instants
    counts: dict[str, Places]


def pieces_of(
    start: Instants, end: Instants, scales: Mapping[str, Timescale], clock: Clock
) -> Iterator[Pieces]:
    """The spells cut by every scale, a few thousand spells at a time."""
    per_year = sum(scale.per_year for scale in scales.values())
    for rows in _batches((end - start) * (per_year / clock.year_length) + 1):
        pieces = Pieces(rows, start.take(rows), end.take(rows), {})
        for name, scale in scales.items():
            pieces = _split(pieces, name, scale, clock.tolerance)
        yield pieces


def counts_reached(
    start: Instants, end: Instants, scale: Timescale, clock: Clock
) -> Iterator[tuple[Integers, Instants]]:
    """Each spell and instant, from its start to its end inclusive, at which its count goes up."""
    near = clock.tolerance
    spans = np.maximum(end - start.astype(float), 0)
    for rows in _batches(spans * (scale.per_year / clock.year_length) + 1):
        rows = rows[end.take(rows) >= start.take(rows) - near]
        first = scale.count(rows, start.take(rows) - near) + 1
        each, count = _expanded(first, scale.count(rows, end.take(rows) + near))
        yield rows.take(each), scale.reaches(rows.take(each), count)


def exact_count(scale: Timescale, rows: Integers, instant: Instants) -> Array:
    """The count, with the share of the way to the next."""
    count = scale.count(rows, instant)
    last = scale.reaches(rows, count)
    return count + (instant - last) / (scale.reaches(rows, count + 1) - last)


def _batches(sizes: Array) -> list[Integers]:
    batch = np.cumsum(sizes) // PIECES_AT_ONCE
    return np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(batch)) + 1)


def _split(pieces: Pieces, name: str, scale: Timescale, near: float) -> Pieces:
    first = scale.count(pieces.rows, pieces.start + near)
    last = np.maximum(scale.count(pieces.rows, pieces.end - near), first)
    each, count = _expanded(first, last)
    rows = pieces.rows.take(each)
    start = np.maximum(pieces.start.take(each), scale.reaches(rows, count))
    # A piece ends where the next starts, but for the last of each run.
    end = np.roll(start, -1).astype(np.result_type(start, pieces.end))
    end[np.cumsum(last - first + 1) - 1] = pieces.end
    counts = {other: values.take(each) for other, values in pieces.counts.items()}
    return Pieces(rows, start, end, counts | {name: count})


def _expanded(first: Places, last: Places) -> tuple[Integers, Places]:
    """Every count from each first to its last, and the place of the pair that it belongs to."""
    sizes = np.maximum(last - first + 1, 0)
    each = np.repeat(np.arange(len(sizes)), sizes)
    before = (np.cumsum(sizes) - sizes - first).astype(np.int32)
    return each, np.arange(len(each), dtype=np.int32) - before.take(each)
