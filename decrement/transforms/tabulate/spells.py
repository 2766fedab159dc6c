"""Tabulates one block of spells, on just the cells that it touches."""

from dataclasses import replace
from functools import reduce

import numpy as np

from decrement.config.grid import OLDEST_AGE, Grid
from decrement.config.time import Time
from decrement.datasets.reconciliation import Counts
from decrement.datasets.spells import Spells
from decrement.datasets.table import NO_CALENDAR, check_size
from decrement.datasets.tally import SpellSums, Tally
from decrement.datasets.window import window
from decrement.models import lexis
from decrement.models.arrays import Array, Instants, Integers, Mask, Places
from decrement.models.clock import TOLERANCE, Clock

_POOLED = np.array([NO_CALENDAR])


def sum_spells(spells: Spells, time: Time, grid: Grid, compiled: bool = False) -> SpellSums:
    """The sums of the spells inside the window, and the counts of those inside and outside."""
    clock = spells.clock
    opens: Instants | float
    opens, closes = window(time, grid, clock, spells.has_calendar)
    by_duration = time.scale == "duration" or time.select_period
    lifelines = clock.born_at(spells.entry) if by_duration else spells.birth
    assert lifelines is not None
    whole = lexis.Observed(
        lifelines, spells.start, spells.end, spells.cause, spells.group, spells.count, spells.amount
    )
    select, pieces, entry_age = Tally(), [], None
    if time.select_period and spells.birth:
        entry_age = np.floor(clock.age_at(spells.birth, spells.entry) + TOLERANCE).astype(np.int32)
    # The ultimate table goes by age at entry plus duration, so that it joins the select one.
    aged = lifelines if entry_age is None else lifelines.older(entry_age)
    if grid.age and grid.age[0] > 0:
        opens = np.maximum(opens, clock.birthday(aged, grid.age[0]))
    if time.select_period and entry_age is not None:
        turn = clock.birthday(lifelines, time.select_period)
        early, seen = lexis.cut(whole, opens, np.minimum(closes, turn), clock)
        select = _tally_select(early, entry_age[seen], time.select_period, spells, compiled)
        pieces.append((early, seen))
        whole, opens = replace(whole, lifelines=aged), np.maximum(opens, turn)
    inside, seen = lexis.cut(whole, opens, closes, clock)
    pieces.append((inside, seen))

    years = [year for piece, _ in pieces for year in _years(piece, clock) if spells.has_calendar]
    return SpellSums(
        _tally(inside, grid, spells, compiled),
        select,
        (min(years), max(years)) if years else (),
        _counts(whole, pieces),
    )


def _tally(inside: lexis.Observed, grid: Grid, spells: Spells, compiled: bool) -> Tally:
    if not len(inside.start):
        return Tally()
    ages, periods = _ages(inside, grid, spells.clock), _periods(inside, grid, spells)
    check_size(len(ages), len(periods), max(len(spells.causes), 1), len(spells.groups))
    cells = lexis.Cells(ages, periods, len(spells.causes), len(spells.groups))
    return _labelled(lexis.tabulate(inside, spells.clock, cells, compiled), ages, periods, spells)


def _tally_select(
    early: lexis.Observed, entry_age: Places, period: int, spells: Spells, compiled: bool
) -> Tally:
    if not len(early.start):
        return Tally()
    durations, entry_ages = np.arange(period), np.arange(entry_age.min(), entry_age.max() + 1)
    groups = len(spells.groups)
    check_size(period, len(entry_ages), max(len(spells.causes), 1), groups)
    # Each age at entry is tabulated as groups of its own, and then moved to the calendar's place.
    split = replace(early, group=(entry_age - entry_ages[0]) * groups + early.group)
    cells = lexis.Cells(durations, _POOLED, len(spells.causes), len(entry_ages) * groups)
    sums = {
        name: np.moveaxis(x[:, 0].reshape(*x[:, 0].shape[:-1], len(entry_ages), groups), -2, 1)
        for name, x in lexis.tabulate(split, spells.clock, cells, compiled).items()
        if name.startswith(("events", "exposure"))
    }
    return _labelled(sums, durations, entry_ages, spells)


def _labelled(sums: dict[str, Array], ages: Integers, periods: Integers, spells: Spells) -> Tally:
    labels = {"age": ages.tolist(), "calendar": periods.tolist()}
    return Tally(labels | {"cause": spells.causes, "group": spells.groups}, sums)


def _ages(inside: lexis.Observed, grid: Grid, clock: Clock) -> Integers:
    if grid.age:
        return np.array(grid.age)
    youngest, oldest = clock.age_bounds(inside.lifelines, inside.starts[0], inside.last_end)
    oldest = min(oldest, OLDEST_AGE + 1)
    if grid.open_age is not None:
        youngest, oldest = min(youngest, grid.open_age), min(oldest, grid.open_age)
    return np.arange(youngest, oldest + 1)


def _periods(inside: lexis.Observed, grid: Grid, spells: Spells) -> Integers:
    if isinstance(grid.calendar, tuple):
        return np.array(grid.calendar[:-1])
    if grid.calendar == "pooled" or not spells.has_calendar:
        return _POOLED
    first, last = _years(inside, spells.clock)
    return np.arange(first, last + 1)


def _years(inside: lexis.Observed, clock: Clock) -> tuple[int, ...]:
    if not len(inside.start):
        return ()
    first, latest = (start + clock.tolerance for start in inside.starts)
    last = max(inside.last_end - clock.tolerance, latest)
    return clock.year_of(first), clock.year_of(last)


def _counts(whole: lexis.Observed, pieces: list[tuple[lexis.Observed, Mask]]) -> Counts:
    def events(spells: lexis.Observed) -> float:
        if spells.count is None:
            return float(np.count_nonzero(spells.has_event))
        return float(np.einsum("i,i", spells.count, spells.has_event))

    rows, read = len(whole.start), events(whole)
    used = int(np.count_nonzero(reduce(np.logical_or, (seen for _, seen in pieces))))
    tabulated = sum(events(piece) for piece, _ in pieces)
    return Counts(
        rows_read=rows,
        rows_used=used,
        rows_outside_window=rows - used,
        events_read=read,
        events_tabulated=tabulated,
        events_outside_window=round(read - tabulated, 9),
    )
