"""Lays the sums over all records on the table's grid."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from decrement.config.grid import Grid
from decrement.config.refusal import Refusal
from decrement.datasets.records.account import Account
from decrement.datasets.records.tally import Axes, Tally
from decrement.datasets.table import ALL, NO_CALENDAR, empty_table, with_variables
from decrement.models import lexis
from decrement.models.arrays import Array, Integers


def assemble(
    account: Account, grid: Grid, causes: Sequence[str] | None, group_columns: Sequence[str]
) -> xr.Dataset:
    """The table, with no holes, and no wider than what was observed or asked for."""
    tally, select = account.tally, account.select
    if not (ages := _observed(tally, "age")):
        raise Refusal(_nothing_observed(account))
    age, age_width = _age_classes(grid, ages)
    calendar, calendar_width = _periods(grid, account.years)
    axes: Axes = {
        "age": age.tolist(),
        "calendar": [NO_CALENDAR] if grid.calendar == "pooled" else calendar.tolist(),
        "cause": list(causes or sorted({*tally.axes["cause"], *select.axes["cause"]}) or [ALL]),
        "group": sorted({*_observed(tally, "group"), *_observed(select, "group")}),
    }
    table = empty_table(
        age=age,
        age_width=age_width,
        calendar=calendar,
        calendar_width=calendar_width,
        causes=axes["cause"],
        groups=axes["group"],
        group_columns=group_columns,
    )
    table = with_variables(table, **lexis.completed(tally.on(axes).sums))
    return _with_select(table, select, axes) if select.sums else table


def _observed(tally: Tally, dim: str) -> list:
    """The labels at which someone was seen, if only for an instant."""
    if not tally.sums:
        return []
    seen = (tally.sums["exposure"] > 0) | tally.sums["events"].any(axis=2)
    if "entries" in tally.sums:
        seen |= tally.sums["entries"] + tally.sums["at_start"] > 0
    others = tuple(n for n, other in enumerate(("age", "calendar", "group")) if other != dim)
    return [tally.axes[dim][place] for place in np.flatnonzero(seen.any(axis=others))]


def _nothing_observed(account: Account) -> str:
    counts = account.counts
    if account.select.sums:
        return (
            "No spell lasts beyond the select period, so there is no ultimate table. "
            "Shorten select_period under [time]."
        )
    if counts.rows_outside_window:
        return (
            f"No spell reaches the table: {counts.rows_outside_window:,} of {counts.rows_read:,} "
            "lie outside the window. Check start and end under [time], and the edges under [grid]."
        )
    return "The input has no record that counts for a life. Check path under [input]."


def _age_classes(grid: Grid, observed: list[int]) -> tuple[Integers, Array]:
    last = observed[-1] if grid.open_age is None else grid.open_age
    age = np.array(grid.age) if grid.age else np.arange(observed[0], last + 1)
    is_open = grid.age or grid.open_age is not None
    return age, np.append(np.diff(age), np.inf if is_open else 1.0)


def _periods(grid: Grid, years: tuple[int, ...]) -> tuple[Integers, Integers]:
    if isinstance(grid.calendar, tuple):
        edges = np.array(grid.calendar)
    elif not years:
        edges = np.array([NO_CALENDAR, NO_CALENDAR + 1])
    elif grid.calendar == "pooled":
        edges = np.array([years[0], years[1] + 1])
    else:
        edges = np.arange(years[0], years[1] + 2)
    return edges[:-1], np.diff(edges)


def _with_select(table: xr.Dataset, select: Tally, axes: Axes) -> xr.Dataset:
    durations, first, last = select.axes["age"], *(select.axes["calendar"][n] for n in (0, -1))
    entry_ages = list(range(first, last + 1))
    table = table.assign_coords(
        entry_age=("entry_age", entry_ages, {"long_name": "age at entry", "units": "year"}),
        duration=("duration", durations, {"long_name": "whole years since entry", "units": "year"}),
    )
    sums = select.on(axes | {"age": durations, "calendar": entry_ages}).sums
    return with_variables(table, **{f"select_{name}": x.swapaxes(0, 1) for name, x in sums.items()})
