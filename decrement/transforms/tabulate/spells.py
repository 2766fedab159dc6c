"""Sums one block of spells, on just the cells that it touches."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from decrement.config.grid import OLDEST_AGE, Grid
from decrement.config.study import Tabulation
from decrement.datasets.reconciliation import Counts
from decrement.datasets.spells import Spells
from decrement.datasets.table import NO_CALENDAR, check_size
from decrement.datasets.tally import SpellSums, Tally, add_sums, add_up
from decrement.datasets.window import window
from decrement.models import lexis
from decrement.models.arrays import Array, Instants, Integers, Mask, Places
from decrement.models.clock import NEVER, Clock, clock
from decrement.models.lexis.pieces import exact_count
from decrement.transforms.tabulate.at_risk import sum_at_risk
from decrement.transforms.tabulate.clocks import SpellClocks
from decrement.transforms.tabulate.expected import Comparison, uses_duration
from decrement.transforms.tabulate.instants import (
    MOMENTS,
    Points,
    TimedSpells,
    count_anniversaries,
    last_instants,
)
from decrement.transforms.tabulate.late_reports import count_reports, sum_unreported
from decrement.transforms.tabulate.missing_events import count_by_month
from decrement.transforms.tabulate.plan import Decisions, Evidence, SumPlan

_POOLED = np.array([NO_CALENDAR])
_GROUPS_IN_CACHE = 10


@dataclass(frozen=True)
class Observation:
    """What the window sees of some spells."""

    timed: TimedSpells
    whole: lexis.Observed
    """The spells without the events that are moved to an anniversary."""
    inside: lexis.Observed
    seen: Mask

    @classmethod
    def of(
        cls,
        clocks: SpellClocks,
        bounds: tuple[float, float],
        settings: Tabulation,
        decisions: Decisions,
    ) -> "Observation":
        """Cut the spells at the window's bounds, and at the grid's first age."""
        spells = clocks.spells
        columns = settings.input.columns
        has_issue = bool(columns.issue or columns.issue_age) or uses_duration(
            settings, decisions.bases
        )
        timed = TimedSpells.of(
            spells, clocks.scale(clocks.own), settings.timing, bounds, decisions.on_eve, has_issue
        )
        through = timed.through_the_year
        whole = lexis.Observed(
            clocks.lifelines,
            through.start,
            through.end,
            through.cause,
            spells.group,
            spells.count,
            spells.amount,
        )
        opens, closes = opening(clocks, bounds[0]), bounds[1]
        inside, seen = lexis.cut(whole, opens, closes, spells.clock)
        return cls(timed, whole, inside, seen)

    @cached_property
    def rows(self) -> Integers:
        """The spell of each of `inside`."""
        return np.flatnonzero(self.seen)

    @cached_property
    def events(self) -> list[Points]:
        """The events on no anniversary, and then any that are moved to one."""
        during = last_instants(self.timed.through_the_year, self.rows[self.inside.has_event])
        return [during, *map(self.timed.events, MOMENTS if self.timed.timing else ())]

    def compare(self, comparison: Comparison, to_come: Array | None) -> None:
        """Add all that is seen to a comparison with a standard."""
        comparison.add_exposure(self.rows, self.inside.start, self.inside.end)
        for points in self.events:
            comparison.add_events(points, to_come)
        comparison.add_at_risk(self.timed, self.timed.off_anniversary(self.events[0]))


def sum_spells(spells: Spells, plan: SumPlan, compiled: bool = False) -> SpellSums:
    """The sums of the spells inside the window, and the counts of those inside and outside."""
    settings = plan.settings
    if compiled and len(spells.groups) > _GROUPS_IN_CACHE:
        # One group's sums stay in the processor's cache while its spells are added.
        spells = spells.take(np.argsort(spells.group.astype(np.uint16), kind="stable"))
    clocks = SpellClocks(spells, settings.time, settings.grid)
    bounds = window(settings.time, settings.grid, spells.clock, spells.has_calendar)
    decisions, evidence = plan.decide_for_part(_evidence(clocks, bounds, plan))
    observed = Observation.of(clocks, bounds, settings, decisions)
    inside, seen = observed.inside, observed.seen
    main, select = _tallies(inside, seen, clocks, compiled)
    years = _years(inside, spells.clock) if spells.has_calendar else ()
    sums = SpellSums(main, select, years, evidence=evidence)

    tabulated = _events(inside)
    if settings.timing or decisions.bases or decisions.pattern:
        to_come = decisions.pattern.to_come(spells, settings.time) if decisions.pattern else None
        if to_come is not None:
            sums = replace(sums, late=sum_unreported(observed.events, to_come, clocks))
        if settings.timing:
            at_risk, used, events = sum_at_risk(observed.timed, observed.events[0], clocks)
            sums, seen, tabulated = (
                add_sums([sums, at_risk], reuse=True),
                seen | used,
                tabulated + events,
            )
        for rates in decisions.bases:
            places = decisions.places(rates, spells.groups)
            comparison = Comparison(rates, places, clocks, settings, compiled)
            observed.compare(comparison, to_come)
            lacking = Counter({("lacking", rates.name, *each): 1 for each in comparison.lacking})
            strata = add_up([sums.strata, comparison.tally()], reuse=True)
            sums = replace(sums, strata=strata, evidence=sums.evidence + lacking)

    read, used_rows = (
        _events(replace(observed.whole, cause=spells.cause)),
        int(np.count_nonzero(seen)),
    )
    counts = Counts(
        rows_read=len(seen),
        rows_used=used_rows,
        rows_outside_window=len(seen) - used_rows,
        events_read=read,
        events_tabulated=tabulated,
        events_outside_window=round(read - tabulated, 9),
    )
    return replace(sums, counts=counts)


def _evidence(clocks: SpellClocks, bounds: tuple[float, float], plan: SumPlan) -> Evidence:
    """What the choices that depend on all the records, and the warnings, need of these."""
    spells = clocks.spells
    scales = {"own": clocks.scale(clocks.own)}
    if clocks.own == "age" and clocks.time.age_changes == "birthday":
        scales["duration"] = clocks.scale("duration")
    evidence = count_anniversaries(spells, scales) + count_by_month(spells, bounds)
    by_duration = clocks.time.scale == "duration" and spells.birth
    if late := spells.reported is not None:
        evidence += count_reports(spells, clocks.time, bounds)
    if not (plan.settings.bases or plan.settings.timing or by_duration or late):
        return evidence
    start = np.maximum(spells.start, opening(clocks, bounds[0]))
    end = np.minimum(spells.end, bounds[1])
    rows = np.flatnonzero(end >= start)
    lives = np.ones(len(rows)) if spells.count is None else spells.count[rows]
    for group in np.flatnonzero(np.bincount(spells.group[rows], lives)):
        evidence["group", *spells.groups[group]] = 1
    if spells.has_calendar:
        evidence["dated",] = 1
    if by_duration:
        start, end = start[rows].astype(float), end[rows].astype(float)
        ages = clocks.scale("age").count(rows, (start + end) / 2)
        time = np.bincount(ages, lives * (end - start + spells.clock.tolerance))
        evidence.update({("age", int(age)): float(time[age]) for age in np.flatnonzero(time)})
    return evidence


def opening(clocks: SpellClocks, opens: float) -> Instants | float:
    """When the window opens for each spell, given that the grid may start at some age."""
    if not clocks.grid.age or not (first := clocks.grid.age[0]):
        return opens
    if clocks.own != "step":
        return np.maximum(opens, clocks.spells.clock.birthday(clocks.lifelines, first))
    rows = np.arange(len(clocks.spells.start))
    return np.maximum(opens, clocks.scale("step").reaches(rows, np.full(len(rows), first)))


def _tallies(
    inside: lexis.Observed, seen: Mask, clocks: SpellClocks, compiled: bool
) -> tuple[Tally, Tally]:
    """The main table's sums and the select table's."""
    spells, grid, period = clocks.spells, clocks.grid, clocks.time.select_period
    if not len(inside.start):
        return Tally(), Tally()
    if clocks.own == "step":
        return _tally_steps(inside, np.flatnonzero(seen), clocks, compiled), Tally()
    if not period:
        return _tally(inside, grid, spells, compiled), Tally()
    assert clocks.entry_age is not None
    since_issue, entry_age = clocks.since_issue[seen], clocks.entry_age[seen]
    turn = spells.clock.birthday(since_issue, period)
    early, chosen = lexis.cut(replace(inside, lifelines=since_issue), -NEVER, turn, spells.clock)
    late, _ = lexis.cut(inside, turn, NEVER, spells.clock)
    return _tally(late, grid, spells, compiled), _tally_select(
        early, entry_age[chosen], period, spells, compiled
    )


def _tally_steps(
    inside: lexis.Observed, rows: Integers, clocks: SpellClocks, compiled: bool
) -> Tally:
    """Each period is tabulated apart, on a clock whose year is one step."""
    spells, in_steps, tallies = clocks.spells, clock("decimal"), []
    periods, steps = _periods(inside, clocks.grid, spells), clocks.scale("step")
    edges = [-NEVER, *map(spells.clock.new_year, periods[1:]), NEVER]
    for period, (opens, closes) in zip(periods, pairwise(edges), strict=True):
        part, chosen = lexis.cut(inside, opens, closes, spells.clock)
        if not chosen.any():
            continue
        start, end = (exact_count(steps, rows[chosen], each) for each in (part.start, part.end))
        part = replace(part, lifelines=in_steps.born_at(np.zeros(len(start))), start=start, end=end)
        ages = _ages(part, clocks.grid, in_steps, steps.per_year)
        check_size(len(ages), len(periods), max(len(spells.causes), 1), len(spells.groups))
        cells = lexis.Cells(ages, _POOLED, len(spells.causes), len(spells.groups))
        sums = {
            name: x / steps.per_year if name.startswith(("exposure", "rest_of_year")) else x
            for name, x in lexis.tabulate(part, in_steps, cells, compiled).items()
        }
        tallies.append(_labelled(sums, ages, np.array([period]), spells))
    return add_up(tallies)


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


def _ages(inside: lexis.Observed, grid: Grid, clock: Clock, per_year: int = 1) -> Integers:
    if grid.age:
        return np.array(grid.age)
    youngest, oldest = clock.age_bounds(inside.lifelines, inside.start, inside.end)
    oldest = min(oldest, (OLDEST_AGE + 1) * per_year)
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


def _events(spells: lexis.Observed) -> float:
    if spells.count is None:
        return float(np.count_nonzero(spells.has_event))
    return float(np.einsum("i,i", spells.count, spells.has_event))
