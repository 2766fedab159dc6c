"""From the long table to an array for each role, with every check on the way."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import xarray as xr

from decrement.config.input import Input, TableSource
from decrement.datasets.table import check_size, empty_table
from decrement.errors import Refusal, counted
from decrement.inputs import faults
from decrement.inputs.causes import CauseMap
from decrement.inputs.cells import checks, gathering
from decrement.inputs.cells.causes import (
    CauseAssignment,
    CauseLabels,
    additive,
    assign_amounts,
    assign_causes,
    cause_labels,
    from_additive,
)
from decrement.inputs.cells.long_table import (
    EVENT_AMOUNTS,
    NOWHERE,
    LongTable,
    ParsedFiles,
    sums_at,
)
from decrement.inputs.cells.placing import Placement, place_rows
from decrement.inputs.cells.register_spans import register_zeros
from decrement.inputs.files.labels import lookalike_warnings
from decrement.models.arrays import Array, Mask


def _fill(
    rows: LongTable,
    placement: Placement,
    by_cause: dict[str, CauseAssignment],
    absent_is_zero: bool,
    registered: Mask,
) -> dict[str, Array]:
    """An array for each role, on `placement.shape`.

    A figure by cause has the causes as a last axis, and after them the censored. Where it is
    `registered`, no row means 0.
    """
    suspect = _suspect_cells(rows, placement, by_cause[rows.by_cause])
    zero = np.logical_and(~suspect.any(axis=-1), absent_is_zero)
    return {
        role: _by_cause(rows, role, placement, by_cause[role], suspect, registered | absent_is_zero)
        if role in by_cause
        else _shared(rows, role, placement, zero & (role not in ("ax", "ex")))
        for role in rows.values
    }


def _suspect_cells(rows: LongTable, placement: Placement, assigned: CauseAssignment) -> Mask:
    """The cells that a row with a bad label, or one that could not be split, may belong to."""
    suspect = np.full((*placement.shape, len(assigned.causes) + 1), not rows.parsed.all_rows_split)
    # A register's bad row is one event set aside, and leaves the count of the others good.
    unplaced = placement.unplaced[~rows.from_register()[placement.unplaced[:, 0]]]
    row, places = unplaced[:, 0], unplaced[:, 1:]
    for known in np.unique(np.column_stack([places, assigned.cause[row]]), axis=0):
        suspect[tuple(slice(None) if place == NOWHERE else place for place in known)] = True
    return suspect


def _by_cause(
    rows: LongTable,
    role: str,
    placement: Placement,
    assigned: CauseAssignment,
    suspect: Mask,
    zero_if_absent: Mask,
) -> Array:
    """The sum of each cause's rows in each cell. It is NaN if one is bad, or may be lost."""
    live = (assigned.cause != NOWHERE) & (placement.cell != NOWHERE) & assigned.needed
    slots = placement.cell * suspect.shape[-1]
    slots += assigned.cause
    of_bad_rows, live = slots[live & rows.bad & ~rows.from_register()], live & ~rows.bad
    slots, figures = slots[live], assigned.own[live]
    terms = np.bincount(slots, minlength=suspect.size).astype(np.int32).reshape(suspect.shape)
    if terms.max() > 1:
        cube = from_additive(role, sums_at(slots, additive(role, figures), suspect.size))
    else:
        cube = np.zeros(suspect.size)
        cube[slots] = figures
    cube[of_bad_rows] = np.nan
    cube = cube.reshape(suspect.shape)
    short = terms < terms.max(axis=(0, 1, 2))
    cube[short & suspect] = np.nan
    if not zero_if_absent.all():
        cube[..., :-1][((terms == 0) & ~zero_if_absent)[..., :-1]] = np.nan
        partial = int(np.count_nonzero((short & ~np.isnan(cube) & ~zero_if_absent)[:-1, ..., :-1]))
        if partial and role == rows.by_cause:
            rows.parsed.warn(
                f"In {counted(partial, 'cell')} some codes of a cause have no row, and the cause "
                'is the sum of the others. If those codes had no events, set absent = "zero".'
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
    parsed: ParsedFiles, source: TableSource, causes: CauseMap, events_recur: bool = False
) -> CellArrays:
    """Place the parsed figures on their axes, check them, and fill an array for each role.

    Only the study's own input may set bad rows aside, and their cells are then NaN.
    """
    on_bad_row = source.on_bad_row if isinstance(source, Input) else "refuse"
    hint = faults.SET_ASIDE_HINT if isinstance(source, Input) else ""
    rows = LongTable(parsed)
    parsed.blocks.clear()
    pa.default_memory_pool().release_unused()

    def none_has(label: str) -> Refusal:
        if not rows.faults:
            return Refusal(f"{rows.location(0)}: no row has {label}.")
        return faults.refusal([*parsed.faults, *rows.faults], hint * (on_bad_row == "refuse"))

    placement = place_rows(rows, source)
    checks.check_figures(rows, placement)
    if not (len(placement.ages.lower) and placement.size):
        raise none_has("an age")
    codes = cause_labels(rows, source, causes)
    checks.check_register_causes(rows, codes)
    tabled = rows.having(rows.by_cause) & ~rows.from_register()
    checks.check_repeats(rows, tabled, placement, codes.labels)
    checks.check_shared(rows, placement)
    assigned = assign_causes(rows, placement, codes, causes)
    if not assigned.causes:
        raise none_has("a cause")
    ages, periods, groups = placement.shape
    check_size(ages - 1, periods, len(assigned.causes), groups)
    for text in lookalike_warnings(assigned.causes, placement.groups):
        parsed.warn(text)
    checks.check_totals(rows, placement, codes, assigned)

    by_cause = {rows.by_cause: assigned} | {
        role: assign_amounts(rows, role, placement, codes, assigned)
        for role in EVENT_AMOUNTS
        if role in rows.values
    }
    absent_is_zero = source.absent == "zero"
    registered = register_zeros(rows, placement, assigned)
    cubes = _fill(rows, placement, by_cause, absent_is_zero, registered)
    if placement.own_ages:
        placement, cubes = gathering.gather(
            rows, placement, assigned, cubes, registered, absent_is_zero
        )
    impossible = checks.check_cells(rows, placement, cubes, events_recur)
    for cube in cubes.values():
        cube[impossible] = np.nan
    found = [*parsed.faults, *rows.faults]
    faults.refuse_faults(found, on_bad_row, hint)
    return CellArrays(rows, placement, codes, assigned, cubes, found)
