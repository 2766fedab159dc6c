"""Adds up the counts, before anything is estimated from them."""

from collections.abc import Collection
from dataclasses import replace
from itertools import combinations

import numpy as np
import xarray as xr

from decrement.config.grid import Grid
from decrement.datasets.reconciliation import Note
from decrement.datasets.table import (
    GROUP_JOINER,
    IS_TOTAL,
    NO_CALENDAR,
    check_size,
    group_coordinates,
    kind_of,
    with_name_free,
)
from decrement.datasets.totals import (
    BY_SINGLE_YEAR,
    GROUPS_TOTALLED,
    SINGLE_YEAR,
    TOTAL,
    group_column,
    group_labels,
    members,
    members_among,
    periods_overlap,
    totals_of,
    years_in_periods,
)
from decrement.datasets.variables import STAND_INS, TABULATED, TidyFile, Variables
from decrement.errors import Refusal, listing
from decrement.models.arrays import Integers
from decrement.transforms.by_group import sum_by

_COUNTS = TABULATED | STAND_INS


def _by_single_year(name: str) -> tuple[str, ...]:
    return tuple(SINGLE_YEAR if dim == "calendar" else dim for dim in _COUNTS[name].dims)


_FILE = TidyFile("single_years", "The counts behind the rolling periods", _by_single_year("events"))
VARIABLES = Variables(
    {
        f"{name}_{SINGLE_YEAR}": replace(
            entry,
            long_name=f"{entry.long_name}, in one year",
            file=entry.file and _FILE,
            dims=_by_single_year(name),
        )
        for name, entry in _COUNTS.items()
        if name in BY_SINGLE_YEAR
    }
)


def add_totals(table: xr.Dataset, grid: Grid) -> xr.Dataset:
    """The table with the totals of `add_totals`, and with `rolling` periods for its years."""
    if kind_of(table) == "probabilities":
        raise Refusal(
            "[grid] add_totals and rolling add up counts, and a table of probabilities has none. "
            'Take them out, or give events and exposure as kind = "exposures".'
        )
    if grid.add_totals:
        table = _with_total_groups(with_name_free(table, IS_TOTAL), grid.add_totals)
    return _rolled(with_name_free(table, SINGLE_YEAR), grid.rolling) if grid.rolling else table


def review_totals(table: xr.Dataset, grid: Grid) -> list[Note]:
    """What a reader who adds up the table must know."""
    notes = []
    if grid.add_totals and not totals_of(table).any():
        text = (
            f"add_totals adds nothing, since each total over {listing(grid.add_totals)} would "
            "repeat a group. List the finer column too."
        )
        notes.append(Note("totals", text, warning=True))
    if grid.rolling:
        text = "The periods overlap, so their figures must not be added up or taken as independent."
        notes.append(Note("totals", text))
    return notes


def without_totals(table: xr.Dataset) -> xr.Dataset:
    """The table with only those groups that are no totals."""
    totals = totals_of(table)
    return table.isel(group=np.flatnonzero(~totals)) if totals.any() else table


def with_totals(values: xr.DataArray, table: xr.Dataset) -> xr.DataArray:
    """Sums for each of the table's groups, from those of its groups that are no totals."""
    if not totals_of(table).any():
        return values
    sums = _added(values, "group", members(table), table.sizes["group"])
    return sums.chunk(group=table["events"].chunksizes["group"]) if sums.chunks else sums


def in_periods(values: xr.DataArray, years: xr.Dataset, table: xr.Dataset) -> xr.DataArray:
    """Sums for each of the table's periods, from those for the calendar of `years`."""
    if not periods_overlap(table):
        return values
    pairs = years_in_periods(years["calendar"].values, table)
    return _added(values, "calendar", pairs, table.sizes["calendar"])


def _with_total_groups(table: xr.Dataset, named: tuple[str, ...]) -> xr.Dataset:
    names, parts = group_coordinates(table) or ["group"], group_labels(table)
    columns = [group_column(table, name, "[grid] add_totals") for name in named]
    for column in columns:
        if any(labels[column] == TOTAL for labels in parts):
            raise Refusal(
                f'[grid] add_totals would add a "{TOTAL}" to {names[column]}, which has that label '
                "already. Leave those rows out under [input], or rename the label."
            )
    totals: set[tuple[str, ...]] = set()
    for summed in (each for n in range(len(columns)) for each in combinations(columns, n + 1)):
        found = _summed_over(parts, summed)
        # A column that the others fix, as an area does its region, leaves nothing to add up.
        if all(len(_summed_over(parts, set(summed) - {each})) > len(found) for each in summed):
            totals |= found
        ages, periods, causes = (table.sizes[dim] for dim in ("age", "calendar", "cause"))
        check_size(ages, periods, causes, len(parts) + len(totals))
    groups = parts + sorted(totals, key=lambda labels: [(x == TOTAL, x) for x in labels])
    is_total = np.arange(len(groups)) >= len(parts)
    columns_of = zip(
        [*names, "group"], [*zip(*groups, strict=True), map(GROUP_JOINER.join, groups)], strict=True
    )
    coords = {
        name: xr.Variable("group", np.array(list(labels), object), table[name].attrs)
        for name, labels in columns_of
    }
    coords[IS_TOTAL] = xr.Variable(
        "group", is_total.astype(np.int8), {"long_name": "1 for a total of other groups"}
    )
    table = _summed(table, "group", members_among(parts, groups, is_total), coords)
    return table.assign_attrs({GROUPS_TOTALLED: len(parts)})


def _summed_over(parts: list[tuple[str, ...]], columns: Collection[int]) -> set[tuple[str, ...]]:
    return {tuple(TOTAL if at in columns else own for at, own in enumerate(each)) for each in parts}


def _rolled(table: xr.Dataset, years: int) -> xr.Dataset:
    single, width = table["calendar"].values, table["calendar_width"]
    if single[0] == NO_CALENDAR or (width != 1).any() or len(single) < years:
        has = "none" if single[0] == NO_CALENDAR else int((width == 1).sum())
        raise Refusal(
            f"[grid] rolling = {years} needs that many single years and no wider period, but the "
            f"table has {has}. Take it out, or widen the window under [time]."
        )
    firsts = single[: len(single) - years + 1]
    coords = {
        "calendar": xr.Variable("calendar", firsts, table["calendar"].attrs),
        "calendar_width": xr.Variable("calendar", np.full(len(firsts), years), width.attrs),
    }
    rolled = _summed(table, "calendar", years_in_periods(single, xr.Dataset(coords=coords)), coords)
    kept = {
        f"{name}_{SINGLE_YEAR}": xr.DataArray(table[name].data, dims=_by_single_year(name))
        for name in BY_SINGLE_YEAR
        if name in table
    }
    rolled = rolled.assign_coords({SINGLE_YEAR: (SINGLE_YEAR, single, {"long_name": "year"})})
    return VARIABLES.add_to(rolled, **kept)


def _added(
    values: xr.DataArray, dim: str, pairs: tuple[Integers, Integers], size: int
) -> xr.DataArray:
    bare = values.drop_vars([name for name, each in values.coords.items() if dim in each.dims])
    return sum_by(bare.astype(float, copy=False), dim, *pairs, size).transpose(*values.dims)


def _summed(
    table: xr.Dataset, dim: str, pairs: tuple[Integers, Integers], coords: dict[str, xr.Variable]
) -> xr.Dataset:
    """The table with new labels along a dimension. A sum with an unreported part is unreported."""

    def added(values: xr.DataArray) -> xr.DataArray:
        return _added(values, dim, pairs, len(coords[dim]))

    sums = {name: added(values) if dim in values.dims else values for name, values in table.items()}
    if "ax" in table:
        # The mean of the parts', weighted by their events. A lone part keeps its own.
        events = table["events"].sum("cause", skipna=False)
        weight = added(events)
        mean = added((table["ax"] * events).where(events != 0, 0)) / weight.where(weight > 0)
        sums["ax"] = sums["ax"].where(xr.DataArray(np.bincount(pairs[1]) == 1, dims=dim), mean)
    described = {name: (each.dims, each.data, table[name].attrs) for name, each in sums.items()}
    return table.drop_vars(list(table)).drop_dims(dim).assign_coords(coords).assign(described)
