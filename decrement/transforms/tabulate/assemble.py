"""Lays the sums over all records on the table's grid."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from decrement.config.grid import OLDEST_AGE, Grid
from decrement.config.study import Tabulation
from decrement.datasets.table import (
    ALL,
    MEDIAN_AGE,
    NO_CALENDAR,
    TEMPORARY_CAUSE,
    TIMING,
    empty_table,
    with_name_free,
)
from decrement.datasets.tally import STRATUM, Axes, SpellSums, Tally
from decrement.datasets.variables import INPUT_VARIABLES
from decrement.errors import Refusal, suggest
from decrement.models import lexis
from decrement.models.arrays import Array, Integers
from decrement.transforms.standard.strata import COLUMNS, with_strata
from decrement.transforms.tabulate.instants import moment_of
from decrement.transforms.tabulate.late_reports import with_unreported
from decrement.transforms.tabulate.plan import median_age

_SIGNS_OF_LIFE = {"exposure", "events", "entries", "at_start", "at_risk_start", "at_risk_end"}


def assemble(sums: SpellSums, settings: Tabulation) -> xr.Dataset:
    """The table, with no holes, and no wider than what was observed or asked for."""
    tally, select, grid = sums.main, sums.select, settings.grid
    if not (ages := _observed(tally, "age") or _first_ultimate_age(select, settings)):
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
    names = [*tally.sums, *select.sums]
    main = _all_sums(tally.on(axes), _variables(names, settings) + lexis.MOVEMENT_SUMS)
    table = INPUT_VARIABLES.add_to(table, **lexis.completed(main))
    if settings.episodes:
        table = table.assign_attrs({TEMPORARY_CAUSE: settings.episodes.cause})
    if settings.time.extracted is not None:
        table = with_unreported(table, sums.late, axes)
    if select.sums:
        table = _with_select(table, select, axes, _variables(names, settings), settings)
    if (median := median_age(sums.evidence)) is not None:
        table = table.assign_attrs({MEDIAN_AGE: median})
    if settings.timing:
        table = table.assign_attrs({TIMING: json.dumps(settings.timing)})
    if settings.bases and sums.strata.sums:
        strata = sums.strata.on(sums.strata.axes | {"group": axes["group"]})
        labels = pd.DataFrame(strata.axes[STRATUM], columns=["basis", "cause", *COLUMNS])
        table = with_strata(with_name_free(table, STRATUM), labels, strata.sums)
    return table


def _variables(found: list[str], settings: Tabulation) -> tuple[str, ...]:
    """The sums that the main and the select table both have, even where nothing added to them."""
    moments = sorted(set(map(moment_of, settings.timing.values())))
    names = [
        "exposure",
        "events",
        *["events_timed"] * bool(moments),
        *(f"at_risk_{m}" for m in moments),
    ]
    endings = (
        ("", "_amount", "_amount_squared") if any("amount" in name for name in found) else ("",)
    )
    return tuple(name + ending for name in names for ending in endings)


def _all_sums(tally: Tally, names: tuple[str, ...]) -> dict[str, Array]:
    """The tally's sums, and zeros under any of these names that it lacks."""
    shape = [len(labels) for labels in tally.axes.values()]
    by_cause = ("events", *lexis.SUMS_BY_CAUSE)
    zeros = {
        name: np.zeros(shape if name.startswith(by_cause) else np.delete(shape, 2))
        for name in names
        if name not in tally.sums
    }
    return tally.sums | zeros


def _first_ultimate_age(select: Tally, settings: Tabulation) -> list[int]:
    """A book that is younger than its select period has an ultimate table of one empty class."""
    if not (entry_ages := _observed(select, "calendar")):
        return []
    first = entry_ages[0] + (settings.time.select_period or 0)
    return [min(first, settings.grid.open_age or first, OLDEST_AGE)]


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
    seen = np.zeros([len(tally.axes[each]) for each in ("age", "calendar", "group")], bool)
    for name in _SIGNS_OF_LIFE & tally.sums.keys():
        seen |= tally.sums[name].any(axis=2) if name == "events" else tally.sums[name] > 0
    others = tuple(n for n, other in enumerate(("age", "calendar", "group")) if other != dim)
    return [tally.axes[dim][place] for place in np.flatnonzero(seen.any(axis=others))]


def _nothing_observed(sums: SpellSums) -> str:
    counts = sums.counts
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


def _with_select(
    table: xr.Dataset, select: Tally, axes: Axes, names: tuple[str, ...], settings: Tabulation
) -> xr.Dataset:
    durations = list(range(settings.time.select_period or 0))
    entry_ages = list(range(select.axes["calendar"][0], select.axes["calendar"][-1] + 1))
    table = table.assign_coords(
        entry_age=("entry_age", entry_ages, {"long_name": "age at entry", "units": "year"}),
        duration=("duration", durations, {"long_name": "whole years since entry", "units": "year"}),
    )
    sums = _all_sums(select.on(axes | {"age": durations, "calendar": entry_ages}), names)
    return INPUT_VARIABLES.add_to(
        table, **{f"select_{name}": x.swapaxes(0, 1) for name, x in sums.items()}
    )
