"""Reads a table that a stage needs beside the input, such as a standard or a population."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from decrement.config.input import TableSource
from decrement.datasets.reconciliation import Reconciliation
from decrement.datasets.table import AGE_BASIS, NO_CALENDAR
from decrement.errors import Refusal, listing
from decrement.inputs.causes import CauseMap
from decrement.inputs.cells.arrays import fill_arrays
from decrement.inputs.cells.clocks import select_and_ultimate
from decrement.inputs.cells.head_counts import warn_of_one_end, years_with_both_ends
from decrement.inputs.cells.layouts.column_sets import NoColumn
from decrement.inputs.cells.layouts.reading import read_layouts
from decrement.inputs.cells.life_table_columns import convert_life_table, with_life_table_roles
from decrement.inputs.cells.long_table import (
    CLOCKS,
    NO_AGE,
    OVER_CLASS,
    FigureBlock,
    FigureRoles,
    ParsedFiles,
)
from decrement.inputs.cells.register_spans import review_registers
from decrement.inputs.plausibility.cells import review_side_table

_COUNTS = ("events", "exposure")
# Figures that are mostly above these were probably meant as percentages.
_USUALLY_BELOW = {"factor": 10, "improvement": 0.2}


def read_side_table(source: TableSource, roles: Sequence[str]) -> tuple[xr.Dataset, Reconciliation]:
    """The table, with one variable that is named for the first of `roles` that the files have.

    The variable lies on those of `age` and `duration` (from 0) that the files have, and then on
    `calendar`, `cause` and `group`. Figures by issue age and duration are `select_<role>`, on
    `entry_age` and `duration`. A standard's events and exposure give its `rate`, and its `lx` or
    `nqx` give its `q_independent`.
    """
    parsed = _read_figures(source, tuple(roles))
    select, ultimate = select_and_ultimate(parsed)
    if select and "factor" in roles:
        raise Refusal(
            f"{select[0].file} is by age at issue, but factors can be by age, duration, "
            "policy_year, calendar, cause and group. Give them by those, or multiply them into a "
            "select table."
        )
    tables = [_table(blocks, parsed, source) for blocks in (select, ultimate) if blocks]
    if select:
        tables[0] = _as_select(tables[0])
    table = _joined(tables[0], tables[1], select[0].file) if len(tables) > 1 else tables[0]
    if len(bases := set(parsed.age_bases.values())) > 1:
        each = (f"{file} by age {basis} birthday" for file, basis in parsed.age_bases.items())
        parsed.warn(f"The files of one table count ages differently: {', '.join(each)}.")
    elif bases:
        table.attrs[AGE_BASIS] = bases.pop()
    return table, Reconciliation(detected=parsed.detected, notes=parsed.notes)


def _read_figures(source: TableSource, roles: tuple[str, ...]) -> ParsedFiles:
    """The figures in one of the roles; for a standard that has none, its events and exposure."""
    is_standard = "q_independent" in roles
    listed = source.listed_roles().keys()
    groups = {name for layout in source.layouts() for name in layout.columns.group or ()}
    clocks = tuple(c for c in CLOCKS if c not in groups and (is_standard or "factor" in roles))
    counts = FigureRoles(needed=_COUNTS, clocks=clocks)
    figures = FigureRoles(one_of=roles, clocks=clocks)
    if not is_standard:
        return read_layouts(source, figures)
    figures = with_life_table_roles(figures, source)
    if listed & {*_COUNTS, *figures.roles}:
        return read_layouts(source, counts if listed & {*_COUNTS} else figures)
    try:
        return read_layouts(source, figures)
    except Refusal as refusal:
        try:
            return read_layouts(source, counts)
        except Refusal as other:
            has_counts = isinstance(refusal, NoColumn) and not isinstance(other, NoColumn)
            raise (other if has_counts else refusal) from None


def _table(blocks: list[FigureBlock], parsed: ParsedFiles, source: TableSource) -> xr.Dataset:
    """The figures of blocks that have the same clocks."""
    file = blocks[0].file
    arrays = fill_arrays(replace(parsed, blocks=list(blocks)), source, CauseMap(None, None))
    convert_life_table(arrays)
    role, labels, durations = arrays.rows.by_cause, arrays.rows.labels, arrays.placement.durations
    role = "q_independent" if role in OVER_CLASS else role
    cube = arrays.cubes[role][:-1, ..., :-1]
    if role == "events":
        if "exposure" not in arrays.cubes:
            raise Refusal(f"{file} has events, but no file has the exposure of the same cells.")
        if unstated := np.nansum(arrays.cubes[role][-1]):
            parsed.warn(f"{file}: {unstated:,g} events of unstated age are in none of its rates.")
        exposure = arrays.cubes["exposure"][:-1, ..., None]
        role, cube = "rate", cube / np.where(exposure > 0, exposure, np.nan)
    given = np.abs(cube[~np.isnan(cube) & (cube != 0)])
    if given.size and (usual := np.median(given)) > _USUALLY_BELOW.get(role, np.inf):
        parsed.warn(
            f"{file}: the {role} is typically {usual:g}, which is {usual:.0%}. If the figures are "
            "percentages, set per = 100."
        )
    cube = cube.reshape(len(cube), len(durations.lower), -1, *cube.shape[2:]).swapaxes(3, 4)
    dims = ("age", "duration", "calendar", "cause", "group")
    table = arrays.axes().assign({role: (dims, np.ascontiguousarray(cube))})
    review_side_table(arrays, table, source)
    if arrays.placement.head_counts:
        kept = years_with_both_ends(arrays.rows, arrays.cubes["exposure"])
        every = (np.ones(table.sizes[dim], bool) for dim in ("age", "calendar"))
        warn_of_one_end(arrays.rows, arrays.placement, kept, *every)
        table = table.isel(calendar=kept)
    review_registers(arrays.rows, table)
    if labels["age"].texts == [NO_AGE]:
        table = table.isel(age=0, drop=True)
    if not labels.keys() & parsed.wanted.clocks:
        return table.isel(duration=0)
    if "duration" in labels and durations.lower[0] == 1:
        parsed.warn(
            f"{file} starts at duration 1, which is read as the second year. If it is the first, "
            "name it as policy_year under columns."
        )
    return table.assign_coords(
        duration=durations.lower, duration_width=("duration", durations.width)
    )


def _as_select(table: xr.Dataset) -> xr.Dataset:
    (role,) = table.data_vars
    if table["calendar"][0] == NO_CALENDAR:
        table[role] = table[role].isel(calendar=0, drop=True)
    return table.rename(
        {"age": "entry_age", "age_width": "entry_age_width", role: f"select_{role}"}
    )


def _joined(select: xr.Dataset, ultimate: xr.Dataset, file: str) -> xr.Dataset:
    """One table, in which a cause or group with a shorter select period goes on as ultimate."""
    (name,), (role,) = select.data_vars, ultimate.data_vars
    if "calendar" not in select[name].dims:
        select = select.drop_dims("calendar")
    elif ultimate["calendar"][0] == NO_CALENDAR:
        ultimate = ultimate.isel(calendar=0, drop=True)
        ultimate[role] = ultimate[role].expand_dims(calendar=select["calendar"].values, axis=1)
    elif not select["calendar_width"].equals(ultimate["calendar_width"]):
        raise Refusal(f"{file}: the select and the ultimate figures must be for the same years.")
    if not set(select["cause"].values) & set(ultimate["cause"].values):
        raise Refusal(
            f"{file}: the select figures are for the causes {listing(select['cause'].values)}, but "
            f"the ultimate ones for {listing(ultimate['cause'].values)}. Give both the same."
        )
    table = xr.merge([select, ultimate], join="outer", compat="no_conflicts")
    if (table["entry_age_width"] > 1).any() or (table["duration_width"] > 1).any():
        return table
    figures = table[name]
    last = figures["duration"].where(figures.notnull().any("entry_age"), -1).max("duration")
    ages = table["entry_age"] + table["duration"]
    places = ages.copy(data=np.searchsorted(table["age"].values, ages, side="right") - 1)
    reached = table[role].isel(age=places)
    covered = (places >= 0) & (ages < reached["age"] + reached["age_width"])
    later = reached.where(covered).drop_vars(["age", "age_width"])
    if "calendar" not in figures.dims:
        if later.sizes["calendar"] > 1:
            return table
        later = later.isel(calendar=0, drop=True)
    return table.assign({name: figures.where(figures["duration"] <= last, later)})
