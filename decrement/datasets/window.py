"""The window of observation, which `[time]` and the calendar edges of `[grid]` set.

Spells are cut at the instants at which it opens and closes. A table of cells cannot be cut, so it
keeps the whole classes that lie inside, and they are summed into those of `[grid]`.
"""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np
import xarray as xr

from decrement.config.grid import Grid
from decrement.config.time import Time
from decrement.datasets.labels import class_label
from decrement.datasets.table import NO_CALENDAR
from decrement.errors import Refusal
from decrement.models.arrays import Array, Integers, Mask
from decrement.models.clock import NEVER, Clock, clock

OUTSIDE = -1


def window(time: Time, grid: Grid, on: Clock, has_calendar: bool) -> tuple[float, float]:
    """When observation opens and closes, under `[time]` and the calendar edges of `[grid]`."""
    if not has_calendar:
        _refuse_window(time, grid, "a birth, entry or exit")
    opens = -NEVER if time.start is None else _instant("start", time.start, on)
    closes = extraction(time, on) if time.end is None else _instant("end", time.end, on)
    if isinstance(edges := grid.calendar, tuple):
        opens, closes = max(opens, on.new_year(edges[0])), min(closes, on.new_year(edges[-1]))
    return opens, closes


def extraction(time: Time, on: Clock) -> float:
    """The instant after which no event is known."""
    return NEVER if time.extracted is None else _instant("extracted", time.extracted, on)


def _refuse_window(time: Time, grid: Grid, column: str) -> None:
    """Refuse a study that sets a window for input with no calendar time."""
    if isinstance(grid.calendar, tuple) or {time.start, time.end, time.extracted} != {None}:
        raise Refusal(
            "The study sets a window or calendar edges, but the input's rows have no dates and no "
            f"calendar years. Name {column} column under [input.columns], or take out start and "
            "end under [time] and calendar under [grid]."
        )


def _instant(key: str, moment: date | float, on: Clock) -> float:
    if not isinstance(moment, date):
        if on.kind == "decimal":
            return moment
        day = "01-01" if key == "start" else "12-31"
        raise Refusal(
            f"[time] {key} = {moment:g} is a decimal year, but the records have dates. "
            f"Write it as a date, such as {key} = {int(moment)}-{day}."
        )
    day_number = (moment - date(1970, 1, 1)).days + (key != "start")
    if on.kind != "decimal":
        return day_number
    first, following = (clock("anniversary").new_year(moment.year + n) for n in (0, 1))
    return moment.year + (day_number - first) / (following - first)


@dataclass(frozen=True)
class Regrouping:
    """The new classes of one axis."""

    lower: Integers
    width: Array
    target: Integers
    """For each class of the input, its new class or `OUTSIDE`."""

    @property
    def inside(self) -> Mask:
        return self.target != OUTSIDE

    @property
    def parts(self) -> Integers:
        """How many classes of the input each new class has."""
        return np.bincount(self.target[self.inside], minlength=len(self.lower))

    def summed(self, values: Array, axis: int) -> Array:
        """Sums over the parts of each class; NaN if a part is NaN, or if there is no part."""
        if np.array_equal(self.target, np.arange(len(self.lower))):
            return values
        values = np.moveaxis(values, axis, 0)
        sums = np.full((len(self.lower), *values.shape[1:]), np.nan)
        for place in np.flatnonzero(self.parts):
            sums[place] = values[self.target == place].sum(axis=0)
        return np.moveaxis(sums, 0, axis)


@dataclass(frozen=True)
class Cells:
    """A table on the input's own classes, and the class of the study that each of them goes to.

    The reader counts rows and events by these regroupings, and tabulation sums by the same ones.
    """

    table: xr.Dataset
    ages: Regrouping
    years: Regrouping


def cells_in_window(table: xr.Dataset, grid: Grid, time: Time) -> Cells:
    """Match a table's classes to the grid and the window. An edge inside a class is refused."""
    return Cells(table, _regroup_ages(table, grid), _regroup_years(table, grid, time))


def _regroup_ages(table: xr.Dataset, grid: Grid) -> Regrouping:
    """The age classes that `[grid]` asks for."""
    lower, width = table["age"].values, table["age_width"].values
    if grid.age is not None:
        edges, key = list(grid.age), "age under [grid]"
    elif grid.open_age is not None:
        beyond = range(int(min(lower[-1] + width[-1], grid.open_age)), grid.open_age)
        edges = [*lower[lower < grid.open_age], *beyond, grid.open_age]
        key = "open_age under [grid]"
    else:
        return Regrouping(lower, width, np.arange(len(lower)))
    _refuse_split(lower, width, edges, key, "age class")
    return _regrouping(lower, [*edges, math.inf], "ages")


def _regroup_years(table: xr.Dataset, grid: Grid, time: Time) -> Regrouping:
    """The periods that `[grid]` asks for, cut by the window."""
    lower, width = table["calendar"].values, table["calendar_width"].values
    if lower.tolist() == [NO_CALENDAR]:
        _refuse_window(time, grid, "the calendar")
        return Regrouping(lower, width, np.arange(1))
    start, end = window(time, Grid(), clock("decimal"), has_calendar=True)
    _refuse_split(lower, width, [start], f"start = {time.start} under [time]", "period")
    _refuse_split(lower, width, [end], f"end = {time.end} under [time]", "period")
    within = (lower >= start) & (lower < end)
    if not within.any():
        raise _nothing_inside(lower, "years")
    first, last = lower[within][0], (lower + width)[within][-1]
    if grid.calendar is None:
        edges = [*lower[within], last]
    elif grid.calendar == "pooled":
        edges = [first, last]
    else:
        # A period that reaches past the data or the window is labelled by the years that it has.
        edges = sorted({min(max(edge, first), last) for edge in grid.calendar})
        _refuse_split(lower, width, edges, "calendar under [grid]", "period")
    return _regrouping(lower, edges, "years")


def _regrouping(lower: Integers, edges: list, what: str) -> Regrouping:
    target = np.searchsorted(edges, lower, side="right") - 1
    target[target == len(edges) - 1] = OUTSIDE
    if (target == OUTSIDE).all():
        raise _nothing_inside(lower, what)
    return Regrouping(np.array(edges[:-1], np.int64), np.diff(edges).astype(float), target)


def _nothing_inside(lower: Integers, what: str) -> Refusal:
    return Refusal(
        f"All of the input's {what}, {lower[0]} to {lower[-1]}, lie outside the study's grid or "
        "window. Widen them under [grid] and [time]."
    )


def _refuse_split(lower: Integers, width: Array, edges: list, key: str, what: str) -> None:
    for edge in edges:
        for place in np.flatnonzero((lower < edge) & (edge < lower + width)):
            raise Refusal(
                f"{key} would split the input's {what} {class_label(lower[place], width[place])} "
                f"at {edge:g}, and a table of cells cannot be split. Use an edge of the input's "
                f"own classes, such as the start of {lower[place]}."
            )
