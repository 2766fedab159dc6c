"""From the long table to an array for each role, with every check on the way."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import xarray as xr

from decrement.config.input import TableSource
from decrement.datasets.table import check_size, empty_table
from decrement.errors import Refusal, counted
from decrement.inputs import faults
from decrement.inputs.causes import CauseMap
from decrement.inputs.cells.causes import (
    CauseAssignment,
    CauseLabels,
    additive,
    assign_causes,
    cause_codes,
    from_additive,
)
from decrement.inputs.cells.checks import (
    check_cells,
    check_figures,
    check_repeats,
    check_shared,
    check_totals,
)
from decrement.inputs.cells.long_table import (
    AXES,
    BY_CAUSE,
    FigureBlock,
    LongTable,
    ParsedFiles,
    sums_at,
)
from decrement.inputs.cells.placing import NOWHERE, Placement, place_rows
from decrement.inputs.files.labels import lookalike_warnings
from decrement.models.arrays import Array, Mask


def fill(
    rows: LongTable,
    placement: Placement,
    assigned: CauseAssignment,
    absent_is_zero: bool,
    parsed: ParsedFiles,
) -> dict[str, Array]:
    """An array for each role, on `placement.shape`.

    A figure by cause has the causes as a last axis, and after them the censored.
    """
    suspect = _suspect_cells(placement, assigned, parsed)
    zero = np.logical_and(~suspect.any(axis=-1), absent_is_zero)
    return {
        role: _by_cause(rows, role, placement, assigned, suspect, absent_is_zero, parsed)
        if role in BY_CAUSE
        else _shared(rows, role, placement, zero & (role != "ax"))
        for role in rows.values
    }


def _suspect_cells(placement: Placement, assigned: CauseAssignment, parsed: ParsedFiles) -> Mask:
    """The cells that a row with a bad label, or one that could not be split, may belong to."""
    suspect = np.full((*placement.shape, len(assigned.causes) + 1), not parsed.all_rows_split)
    row, places = placement.unplaced[:, 0], placement.unplaced[:, 1:]
    for known in np.unique(np.column_stack([places, assigned.cause[row]]), axis=0):
        suspect[tuple(slice(None) if place == NOWHERE else place for place in known)] = True
    return suspect


def _by_cause(
    rows: LongTable,
    role: str,
    placement: Placement,
    assigned: CauseAssignment,
    suspect: Mask,
    absent_is_zero: bool,
    parsed: ParsedFiles,
) -> Array:
    live = (assigned.cause != NOWHERE) & (placement.cell != NOWHERE) & assigned.needed
    slots = placement.cell * suspect.shape[-1]
    slots += assigned.cause
    spoilt, live = slots[live & rows.bad], live & ~rows.bad
    slots, figures = slots[live], assigned.own[live]
    terms = np.bincount(slots, minlength=suspect.size).astype(np.int32).reshape(suspect.shape)
    if terms.max() > 1:
        cube = from_additive(role, sums_at(slots, additive(role, figures), suspect.size))
    else:
        cube = np.zeros(suspect.size)
        cube[slots] = figures
    cube[spoilt] = np.nan
    cube = cube.reshape(suspect.shape)
    short = terms < terms.max(axis=(0, 1, 2))
    cube[short & suspect] = np.nan
    if not absent_is_zero:
        cube[..., :-1][terms[..., :-1] == 0] = np.nan
        if partial := int(np.count_nonzero((short & ~np.isnan(cube))[:-1, ..., :-1])):
            parsed.note(
                f"In {counted(partial, 'cell')} some codes of a cause have no row, and the cause "
                'is the sum of the others. If those codes had no events, set absent = "zero".',
                warning=True,
            )
    return cube


def _shared(rows: LongTable, role: str, placement: Placement, zero_if_absent: Mask) -> Array:
    """The figure that the rows of each cell repeat."""
    values = rows.values[role]
    live = rows.having(role) & (placement.cell != NOWHERE)
    given = live & ~rows.bad & ~np.isnan(values)
    cube = np.full(placement.size, -np.inf)
    np.maximum.at(cube, placement.cell[given], values[given])
    cube[cube == -np.inf] = np.nan
    zero = zero_if_absent.flatten()
    zero[placement.cell[live]] = False
    cube[zero] = 0
    return cube.reshape(placement.shape)


def spread_unstated(events: Array) -> Array:
    """Share the last age's events among the others, in proportion to the events that they have.

    The shares are those of the same year, group and cause, or of all causes if the cause has no
    event of known age. What cannot be shared stays where it was.
    """
    stated, unstated = events[:-1], np.nan_to_num(events[-1])
    own = np.nan_to_num(stated)
    any_cause = own.sum(axis=-1, keepdims=True) * ~np.isnan(stated)
    weights = np.where(own.sum(axis=0) > 0, own, any_cause)
    total = weights.sum(axis=0)
    shares = np.divide(weights, total, out=np.zeros_like(weights), where=total > 0)
    return np.concatenate([stated + shares * unstated, [np.where(total > 0, 0, unstated)]])


@dataclass(frozen=True)
class CellArrays:
    """An array for each role, with the rows that filled them and where each of those went."""

    rows: LongTable
    placement: Placement
    codes: CauseLabels
    assigned: CauseAssignment
    cubes: dict[str, Array]
    faults: list[faults.Fault]

    def axes(self) -> xr.Dataset:
        """The table with no variable on it."""
        placement = self.placement
        return empty_table(
            age=placement.ages.lower,
            age_width=placement.ages.width,
            calendar=placement.years.lower,
            calendar_width=placement.years.width,
            causes=self.assigned.causes,
            groups=placement.groups,
            group_columns=placement.group_columns,
        )


def fill_arrays(
    parsed: ParsedFiles,
    source: TableSource,
    causes: CauseMap,
    *,
    on_bad_row: str = "refuse",
    hint: str = "",
    events_recur: bool = False,
) -> CellArrays:
    """Place the parsed figures on their axes, check them, and fill an array for each role.

    Bad rows are refused with the `hint`. If `on_bad_row` sets them aside, their cells are NaN.
    """
    rows = LongTable(parsed.blocks, _label_names(parsed.blocks))
    parsed.blocks.clear()
    pa.default_memory_pool().release_unused()
    role = next(role for role in BY_CAUSE if role in rows.values)

    def refuse() -> Refusal:
        return faults.refusal([*parsed.faults, *rows.faults], hint * (on_bad_row == "refuse"))

    placement = place_rows(rows, source, parsed)
    check_figures(rows, placement)
    if not all((len(placement.ages.lower), len(placement.years.lower), placement.groups)):
        raise refuse() if rows.faults else Refusal(f"{rows.location(0)}: no row has an age.")
    codes = cause_codes(rows, role, source, causes)
    among = rows.having(role)
    check_repeats(rows, among, placement, codes.labels, parsed.unused_columns)
    check_shared(rows, role, placement, parsed.unused_columns)
    assigned = assign_causes(rows, role, placement, codes, causes, parsed)
    if not assigned.causes:
        raise refuse() if rows.faults else Refusal(f"{rows.location(0)}: no row has a cause.")
    ages, periods, groups = placement.shape
    check_size(ages - 1, periods, len(assigned.causes), groups)
    for text in lookalike_warnings(assigned.causes, placement.groups):
        parsed.note(text, warning=True)
    check_totals(rows, placement, codes, assigned, parsed)

    cubes = fill(rows, placement, assigned, source.absent == "zero", parsed)
    impossible = check_cells(rows, placement, cubes, events_recur)
    for cube in cubes.values():
        cube[impossible] = np.nan
    found = [*parsed.faults, *rows.faults]
    faults.refuse_faults(found, on_bad_row, hint)
    return CellArrays(rows, placement, codes, assigned, cubes, found)


def _label_names(blocks: list[FigureBlock]) -> list[str]:
    """The kinds of label. Only the cause may be absent from some blocks."""
    names = list(dict.fromkeys(name for block in blocks for name in block.labels))
    for name in (name for name in names if name != "cause"):
        for lacking in (block for block in blocks if name not in block.labels):
            having = next(block for block in blocks if name in block.labels)
            raise Refusal(
                f"{having.file} has a {name}, but {lacking.file} has none. Add the column, or "
                f'give the label for the whole file, as in labels = {{{name} = "..."}}.'
            )
    return [name for name in AXES if name in names] + [name for name in names if name not in AXES]
