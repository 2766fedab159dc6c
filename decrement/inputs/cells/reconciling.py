"""Counts where every row and event of a table of cells went."""

from enum import IntEnum

import numpy as np

from decrement.datasets.reconciliation import Counts, Reconciliation
from decrement.datasets.window import Cells
from decrement.inputs import faults
from decrement.inputs.cells.arrays import CellArrays
from decrement.inputs.cells.derived_groups import GroupSums
from decrement.inputs.cells.long_table import NOWHERE, figure
from decrement.models.arrays import Array, Integers, Mask


class RowUse(IntEnum):
    """How a line of a file is counted. A line with several figures takes the highest of theirs."""

    CHECKED = 1  # a total, which is compared with its parts and not added in
    OUTSIDE = 2  # left out by the grid, the window, `only` or `leave_out`
    UNSTATED = 3  # events of unstated age
    USED = 4
    BAD = 5


def reconcile_cells(arrays: CellArrays, cells: Cells, sums: GroupSums | None) -> Reconciliation:
    """Count rows and events against the study's grid and window."""
    parsed, shape = arrays.rows.parsed, arrays.placement.shape
    in_years = np.broadcast_to(cells.years.inside[:, None], shape)
    inside = in_years & np.append(cells.ages.inside, True)[:, None, None]
    unstated = np.zeros(shape, bool)
    counts = Counts()
    if (events := arrays.cubes.get("events")) is not None:
        unstated[-1] = in_years[-1] & (np.nansum(events[-1, ..., :-1], axis=-1) > 0)
        counts = _count_events(arrays, inside, cells, sums)

    listed = list(arrays.faults)
    for file, uses in _uses_of_lines(arrays, inside, unstated).items():
        tally = {use: int(np.count_nonzero(uses == use)) for use in RowUse}
        counts += Counts(
            rows_read=sum(tally.values()),
            rows_used=tally[RowUse.USED] + tally[RowUse.CHECKED],
            rows_outside_window=tally[RowUse.OUTSIDE],
            rows_set_aside=tally[RowUse.BAD] + tally[RowUse.UNSTATED],
        )
        if tally[RowUse.UNSTATED]:
            lines = np.flatnonzero(uses == RowUse.UNSTATED)
            listed.append(faults.Fault(file, "age not stated", "", lines))
    return Reconciliation(counts, faults.set_aside(listed), parsed.detected, parsed.notes)


def _uses_of_lines(arrays: CellArrays, inside: Mask, unstated: Mask) -> dict[str, np.ndarray]:
    """For each file, the `RowUse` of each of its lines; 0 for a line that is no row."""
    rows, placement = arrays.rows, arrays.placement
    uses: dict[str, np.ndarray] = {}

    def mark(use: RowUse, file: str, lines: Integers) -> None:
        known = uses.get(file, np.zeros(0, np.int8))
        uses[file] = np.pad(known, (0, max(0, lines.max(initial=0) + 1 - len(known))))
        uses[file][lines] = np.maximum(uses[file][lines], use)

    for use, where in {
        RowUse.CHECKED: placement.cell == NOWHERE,
        RowUse.OUTSIDE: placement.rows_in(~inside),
        RowUse.UNSTATED: placement.rows_in(unstated),
        RowUse.USED: placement.rows_serving(inside & ~unstated),
    }.items():
        for file, some in rows.by_file(where):
            for lines in rows.lines_in_turn(some):
                mark(use, file, lines)
    for file, pieces in rows.parsed.left_out.items():
        mark(RowUse.OUTSIDE, file, np.concatenate(pieces))
    for fault in faults.merge_faults(arrays.faults):
        mark(RowUse.BAD, fault.file, fault.lines)
    return uses


def _count_events(arrays: CellArrays, inside: Mask, cells: Cells, sums: GroupSums | None) -> Counts:
    rows, assigned, placement = arrays.rows, arrays.assigned, arrays.placement
    events = arrays.cubes["events"][..., :-1]
    counted = (placement.cell != NOWHERE) & (assigned.own > 0)
    counted[placement.unplaced[:, 0]] = assigned.own[placement.unplaced[:, 0]] > 0
    counted &= (assigned.cause != len(assigned.causes)) & np.isfinite(assigned.own)
    if arrays.codes.total is not None:
        no_cause = (assigned.cause == NOWHERE) | (placement.cell == NOWHERE)
        counted &= ~(no_cause & (arrays.codes.labels.codes == arrays.codes.total))
    counted |= rows.bad & rows.from_register()
    read = float(assigned.own.sum(where=counted))
    bad = float(assigned.own.sum(where=counted & rows.bad))

    outside = _sum(events, ~inside[..., None])
    unstated = _sum(events[-1], inside[-1, ..., None])
    stated = sums.summed(events[:-1], 2) if sums else events[:-1]
    tabulated = _sum(cells.years.summed(cells.ages.summed(stated, 0), 1), np.True_)
    incomplete = read - bad - outside - unstated - tabulated
    if incomplete > 1e-9 * read:
        rows.parsed.warn(
            f"{figure(incomplete)} events are set aside because they belong to sums, over codes, "
            "ages, years or groups, in which another part is not reported. Use a finer [grid] or a "
            'narrower window; if a cell with no row had nothing in it, set absent = "zero".'
        )
    else:
        incomplete = 0
    if unstated:
        rows.parsed.warn(
            f"{figure(unstated)} events of unstated age are set aside, so the rates are too low "
            'by their share. Set unstated_age = "spread" under [input] to share them out.'
        )
    uncounted = sum(register.bad_rows for register in rows.parsed.registers)
    return Counts(
        events_read=read + uncounted,
        events_tabulated=tabulated,
        events_outside_window=outside,
        events_set_aside=bad + uncounted + unstated + incomplete,
    )


def _sum(events: Array, where: Mask | np.bool_) -> float:
    return float(events.sum(where=where & ~np.isnan(events)))
