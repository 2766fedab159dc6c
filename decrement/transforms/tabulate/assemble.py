"""Lays the sums over all records on the table's grid."""

import numpy as np
import xarray as xr

from decrement.config.grid import Grid
from decrement.config.study import Tabulation
from decrement.datasets.table import ALL, NO_CALENDAR, TEMPORARY_CAUSE, empty_table
from decrement.datasets.tally import Axes, SpellSums, Tally
from decrement.datasets.variables import INPUT_VARIABLES
from decrement.errors import Refusal, suggest
from decrement.models import lexis
from decrement.models.arrays import Array, Integers


def assemble(sums: SpellSums, settings: Tabulation) -> xr.Dataset:
    """The table, with no holes, and no wider than what was observed or asked for."""
    tally, select, grid = sums.main, sums.select, settings.grid
    if not (ages := _observed(tally, "age")):
        raise Refusal(_nothing_observed(sums))
    age, age_width = _age_classes(grid, ages)
    calendar, calendar_width = _periods(grid, sums.years)
    axes: Axes = {
        "age": age.tolist(),
        "calendar": [NO_CALENDAR] if grid.calendar == "pooled" else calendar.tolist(),
        "cause": _causes(sums, settings) or [ALL],
        "group": sorted({*_observed(tally, "group"), *_observed(select, "group")}),
    }
    table = empty_table(
        age=age,
        age_width=age_width,
        calendar=calendar,
        calendar_width=calendar_width,
        causes=axes["cause"],
        groups=axes["group"],
        group_columns=sums.group_columns,
    )
    table = INPUT_VARIABLES.add_to(table, **lexis.completed(tally.on(axes).sums))
    if settings.episodes:
        table = table.assign_attrs({TEMPORARY_CAUSE: settings.episodes.cause})
    return _with_select(table, select, axes) if select.sums else table


def _causes(sums: SpellSums, settings: Tabulation) -> list[str]:
    """The causes of exit, and then that of the episodes."""
    episodes = settings.episodes
    if episodes is None:
        return list(settings.causes or sums.labels("cause"))
    causes = list(settings.causes or sorted(set(sums.labels("cause")) - {episodes.cause}))
    for name in episodes.recorded_after:
        if name not in causes:
            raise Refusal(
                f'[episodes] recorded_after names "{name}", which is not a cause of exit. '
                + (suggest(name, causes) if causes else "Take it out.")
            )
    return list(dict.fromkeys([*causes, episodes.cause]))


def _observed(tally: Tally, dim: str) -> list:
    """The labels at which someone was seen, if only for an instant."""
    if not tally.sums:
        return []
    seen = (tally.sums["exposure"] > 0) | tally.sums["events"].any(axis=2)
    if "entries" in tally.sums:
        seen |= tally.sums["entries"] + tally.sums["at_start"] > 0
    others = tuple(n for n, other in enumerate(("age", "calendar", "group")) if other != dim)
    return [tally.axes[dim][place] for place in np.flatnonzero(seen.any(axis=others))]


def _nothing_observed(sums: SpellSums) -> str:
    counts = sums.counts
    if sums.select.sums:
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
    return INPUT_VARIABLES.add_to(
        table, **{f"select_{name}": x.swapaxes(0, 1) for name, x in sums.items()}
    )
