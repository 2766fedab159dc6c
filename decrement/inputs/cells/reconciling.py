"""Counts where every row and event of a table of cells went."""

from enum import IntEnum

import numpy as np

from decrement.datasets.reconciliation import Counts, Reconciliation
from decrement.datasets.window import Regrouping
from decrement.inputs import faults
from decrement.inputs.cells.arrays import CellArrays
from decrement.inputs.cells.long_table import ParsedFiles, figure
from decrement.inputs.cells.placing import NOWHERE
from decrement.models.arrays import Array, Integers, Mask


class RowUse(IntEnum):
    """A line of a wide table holds many rows, and takes the highest of their fates."""

    CHECKED = 1
    OUTSIDE = 2
    UNSTATED = 3
    USED = 4
    BAD = 5


def reconcile_cells(
    arrays: CellArrays, parsed: ParsedFiles, ages: Regrouping, years: Regrouping
) -> Reconciliation:
    """Count rows and events against the study's grid and window."""
    shape = arrays.placement.shape
    in_years = np.broadcast_to(years.inside[:, None], shape)
    inside = in_years & np.append(ages.inside, True)[:, None, None]
    unstated = np.zeros(shape, bool)
    counts = Counts()
    if (events := arrays.cubes.get("events")) is not None:
        unstated[-1] = in_years[-1] & (np.nansum(events[-1, ..., :-1], axis=-1) > 0)
        counts = _count_events(arrays, inside, parsed, ages, years)

    listed = list(arrays.faults)
    for file, uses in _uses_of_lines(arrays, parsed, inside, unstated).items():
        tally = np.bincount(uses, minlength=max(RowUse) + 1).tolist()
        counts += Counts(
            rows_read=sum(tally[1:]),
            rows_used=tally[RowUse.USED] + tally[RowUse.CHECKED],
            rows_outside_window=tally[RowUse.OUTSIDE],
            rows_set_aside=tally[RowUse.BAD] + tally[RowUse.UNSTATED],
        )
        if tally[RowUse.UNSTATED]:
            lines = np.flatnonzero(uses == RowUse.UNSTATED)
            listed.append(faults.Fault(file, "age not stated", "", lines))
    return Reconciliation(counts, faults.set_aside(listed), parsed.detected, parsed.notes)


def _uses_of_lines(
    arrays: CellArrays, parsed: ParsedFiles, inside: Mask, unstated: Mask
) -> dict[str, np.ndarray]:
    """For each file, the fate of each of its lines; 0 for a line that is no row."""
    rows, placement = arrays.rows, arrays.placement
    bad: dict[str, list[Integers]] = {}
    for fault in arrays.faults:
        bad.setdefault(fault.file, []).append(fault.lines)
    uses: dict[str, np.ndarray] = {}
    for use, by_file in [
        (RowUse.CHECKED, rows.lines_by_file(placement.cell == NOWHERE)),
        (RowUse.OUTSIDE, parsed.left_out),
        (RowUse.OUTSIDE, rows.lines_by_file(placement.rows_in(~inside))),
        (RowUse.UNSTATED, rows.lines_by_file(placement.rows_in(unstated))),
        (RowUse.USED, rows.lines_by_file(placement.rows_in(inside & ~unstated))),
        (RowUse.BAD, bad),
    ]:
        for file, pieces in by_file.items():
            known = uses.get(file, np.zeros(0, np.int8))
            end = max(lines.max(initial=0) for lines in pieces) + 1
            uses[file] = np.pad(known, (0, max(0, end - len(known))))
            for lines in pieces:
                uses[file][lines] = use
    return uses


def _count_events(
    arrays: CellArrays, inside: Mask, parsed: ParsedFiles, ages: Regrouping, years: Regrouping
) -> Counts:
    rows, assigned = arrays.rows, arrays.assigned
    events = arrays.cubes["events"][..., :-1]
    counted = (arrays.placement.cell != NOWHERE) & (assigned.own > 0)
    counted[arrays.placement.unplaced[:, 0]] = assigned.own[arrays.placement.unplaced[:, 0]] > 0
    counted &= (assigned.cause != len(assigned.causes)) & np.isfinite(assigned.own)
    if arrays.codes.total is not None:
        no_cause = (assigned.cause == NOWHERE) | (arrays.placement.cell == NOWHERE)
        counted &= ~(no_cause & (arrays.codes.labels.codes == arrays.codes.total))
    read = float(assigned.own.sum(where=counted))
    bad = float(assigned.own.sum(where=counted & rows.bad))

    outside = _sum(events, ~inside[..., None])
    unstated = _sum(events[-1], inside[-1, ..., None])
    tabulated = _sum(years.summed(ages.summed(events[:-1], 0), 1), np.True_)
    incomplete = read - bad - outside - unstated - tabulated
    if incomplete > 1e-9 * read:
        parsed.note(
            f"{figure(incomplete)} events are set aside because they belong to sums, over codes, "
            "ages or years, in which another part is not reported. Use a finer [grid] or a "
            'narrower window; if a cell with no row had nothing in it, set absent = "zero".',
            warning=True,
        )
    else:
        incomplete = 0
    if unstated:
        parsed.note(
            f"{figure(unstated)} events of unstated age are set aside, so the rates are too low "
            'by their share. Set unstated_age = "spread" under [input] to share them out.',
            warning=True,
        )
    return Counts(
        events_read=read,
        events_tabulated=tabulated,
        events_outside_window=outside,
        events_set_aside=bad + unstated + incomplete,
    )


def _sum(events: Array, where: Mask | np.bool_) -> float:
    return float(events.sum(where=where & ~np.isnan(events)))
