"""Reads the study's own input, where that is a table of cells."""

from dataclasses import replace
from itertools import chain

import numpy as np
import xarray as xr

from decrement.config.input import Input
from decrement.config.study import Tabulation
from decrement.datasets.labels import class_label
from decrement.datasets.reconciliation import Reconciliation
from decrement.datasets.table import INITIAL_EXPOSURE
from decrement.datasets.variables import INPUT_VARIABLES, PROBABILITIES, UNSTATED
from decrement.datasets.window import Cells, Regrouping, cells_in_window
from decrement.errors import Refusal, counted, listing
from decrement.inputs.causes import CauseMap
from decrement.inputs.cells.arrays import fill_arrays, spread_unstated
from decrement.inputs.cells.checks import net_entries
from decrement.inputs.cells.derived_groups import GroupSums
from decrement.inputs.cells.head_counts import cells_with_both_ends, years_with_both_ends
from decrement.inputs.cells.layouts.reading import read_layouts
from decrement.inputs.cells.life_table_columns import convert_life_table, with_life_table_roles
from decrement.inputs.cells.long_table import (
    BY_CAUSE,
    EVENT_AMOUNTS,
    EXPOSURE_AMOUNTS,
    FigureRoles,
    ParsedFiles,
    figure,
)
from decrement.inputs.cells.reconciling import reconcile_cells
from decrement.inputs.cells.register_spans import review_registers, warn_of_unexposed_ages
from decrement.inputs.plausibility.cells import review_input
from decrement.models.arrays import Array, Mask

_AMOUNTS = ("events_amount", "exposure_amount")
KINDS = {
    "exposures": FigureRoles(needed=("events", "exposure"), optional=("ax", "time_away")),
    "movements": FigureRoles(
        needed=("events", "at_start"), optional=("net_entries", "entries", "exits", "time_away")
    ),
    "probabilities": FigureRoles(one_of=tuple(PROBABILITIES), optional=("ax",)),
}


def read_cells(settings: Tabulation) -> tuple[Cells, Reconciliation]:
    """The input on its own classes, with its causes gathered.

    The counts are those of the table that tabulation makes of it, on the grid and in the window.
    """
    source = settings.input
    causes = CauseMap(settings.causes, source.censored)
    parsed = read_layouts(
        source, replace(_roles(source), scale=settings.time.scale, time=settings.time)
    )
    if source.kind == "movements":
        _require_movements(parsed)
    arrays = fill_arrays(parsed, source, causes, settings.events_recur)
    convert_life_table(arrays)
    cubes, later = arrays.cubes, {}
    if source.unstated_age == "spread" and "events" in cubes:
        given = dict(cubes)
        cubes |= {role: spread_unstated(cubes[role]) for role in BY_CAUSE if role in cubes}
        if spread := np.nansum(given["events"][-1]) - cubes["events"][-1].sum():
            parsed.note(f"{figure(spread)} events of unstated age are spread over the ages.")

            if settings.protected:
                unstated = np.nan_to_num(given["events"][-1]) - cubes["events"][-1]
                later = {UNSTATED: unstated[..., :-1].swapaxes(1, 2)}
                cubes = given

    variables = {role: _on_axes(role, cube) for role, cube in cubes.items()} | later
    if source.kind == "movements":
        variables |= _movements(cubes)
    table = INPUT_VARIABLES.add_to(arrays.axes(), **variables)
    if source.kind == "movements" and not cubes.keys() & {"entries", "net_entries"}:
        table = table.assign_attrs({INITIAL_EXPOSURE: "at_start"})
    if arrays.placement.head_counts:
        kept = years_with_both_ends(arrays.rows, cubes["exposure"])
        cells = cells_with_both_ends(
            table, arrays.rows, arrays.placement, kept, settings.grid, settings.time
        )
    else:
        cells = cells_in_window(table, settings.grid, settings.time)
    review_registers(arrays.rows, table.isel(calendar=cells.years.inside))
    if parsed.registers:
        warn_of_unexposed_ages(arrays.rows, table.isel(age=cells.ages.inside))
    _note_age_classes(table, cells.ages, parsed)
    if arrays.rows.by_cause in ("q_independent", "q_dependent"):
        _warn_of_wide_classes(table, parsed)
    if isinstance(end := settings.time.end, float) and end in table["calendar"].values:
        parsed.warn(
            f"The window ends as {end:g} starts, so that year is left out. To include it, write "
            f"end = {end:g}-12-31 under [time]."
        )
    _note_gaps(table, cells.ages.inside[:, None, None] & cells.years.inside[:, None], parsed)
    review_input(arrays, cells, settings, causes)
    sums = GroupSums.of(arrays.placement.group_columns, arrays.placement.groups, source.layouts())
    found = reconcile_cells(arrays, cells, sums)
    return replace(cells, table=sums.table(cells.table)) if sums else cells, found


def _roles(source: Input) -> FigureRoles:
    """The roles of the kind, and those that are read only if the study lists them."""
    listed = [role for role in (*EVENT_AMOUNTS, *EXPOSURE_AMOUNTS) if role in source.listed_roles()]
    if listed and (source.kind != "exposures" or not {*_AMOUNTS} <= {*listed}):
        raise Refusal(
            f'{listed[0]} under [input.columns] needs kind = "exposures", and both '
            f"{' and '.join(_AMOUNTS)} listed there."
        )
    roles = KINDS[source.kind]
    if source.kind == "probabilities":
        return with_life_table_roles(roles, source)
    return replace(roles, needed=(*roles.needed, *listed))


def _on_axes(role: str, cube: Array) -> Array:
    """The array without the unstated age and the censored, and with cause before group."""
    stated = cube[:-1, ..., :-1].swapaxes(2, 3) if role in BY_CAUSE else cube[:-1]
    return np.ascontiguousarray(stated)


def _require_movements(parsed: ParsedFiles) -> None:
    roles = {role for block in parsed.blocks for role in block.values}
    if len(roles & {"entries", "exits"}) == 1:
        raise Refusal(
            f"{parsed.blocks[0].file}: movements need a column net_entries, or both entries and "
            "exits. Name them under [input.columns]."
        )
    if not roles & {"net_entries", "entries"}:
        unused = list(dict.fromkeys(chain(*parsed.unused_columns.values())))
        parsed.note(
            "There are no entries or exits, so at_start is read as initial exposure."
            + f" If {listing(unused)} holds any, name it under [input.columns]." * bool(unused),
            warning=bool(unused),
        )


def _movements(cubes: dict[str, Array]) -> dict[str, Array]:
    """For each cause, the events of the others are exits, as those with a censored code are."""
    events = cubes["events"]
    net = net_entries(cubes)
    others = events.sum(axis=-1, keepdims=True) - events
    movements = {"net_entries": _on_axes("events", net[..., None] - others)}
    if "exits" in cubes:
        movements["exits"] = _on_axes("exits", cubes["exits"] + events[..., -1])
    return movements


def _note_age_classes(table: xr.Dataset, ages: Regrouping, parsed: ParsedFiles) -> None:
    width = table["age_width"].values
    short = np.flatnonzero((ages.summed(width, 0) < ages.width) & np.isfinite(ages.width))
    if short.size:
        names = listing(class_label(ages.lower[place], ages.width[place]) for place in short)
        parsed.warn(f"The input has only some of the ages of {names} under [grid].")


def _warn_of_wide_classes(table: xr.Dataset, parsed: ParsedFiles) -> None:
    width = table["age_width"].values
    if not parsed.is_abridged and (width[np.isfinite(width)] > 1).any():
        parsed.warn(
            "The probabilities are read as chances within one year, though their age classes are "
            "wider. If they span the class, name their column as nqx, or give the rate (nmx)."
        )


def _note_gaps(table: xr.Dataset, inside: Mask, parsed: ParsedFiles) -> None:
    if "exposure" not in table:
        return
    reported, exposure = table["events"].notnull(), table["exposure"].where(inside, 0)
    if bare := int((reported.any("cause") & exposure.isnull()).sum()):
        text = f"In {counted(bare, 'cell')} events are reported but no exposure, so no rate is."
        parsed.warn(text)
    if unreported := int((~reported & (exposure > 0)).sum()):
        parsed.warn(
            f"In {counted(unreported, 'cell')} with exposure the events are not reported, which "
            'is not 0. If a cell with no row had no events, set absent = "zero".'
        )
