"""The account of where every row and event of a table of cells went."""

from enum import IntEnum

import numpy as np

from decrement.datasets.reconciliation import Counts, Reconciliation
from decrement.datasets.window import Regrouping
from decrement.inputs import faults
from decrement.inputs.cells.assembly import Assembly
from decrement.inputs.cells.block import Reading
from decrement.inputs.cells.entries import figure
from decrement.inputs.cells.placing import NOWHERE
from decrement.models.arrays import Array, Integers, Mask


class Fate(IntEnum):
    """A line of a wide table holds many entries, and takes the highest of their fates."""

    CHECKED = 1
    OUTSIDE = 2
    UNSTATED = 3
    USED = 4
    BAD = 5


def account(
    assembly: Assembly, reading: Reading, ages: Regrouping, years: Regrouping
) -> Reconciliation:
    """Count rows and events against the study's grid and window."""
    shape = assembly.placement.shape
    in_years = np.broadcast_to(years.inside[:, None], shape)
    inside = in_years & np.append(ages.inside, True)[:, None, None]
    unstated = np.zeros(shape, bool)
    counts = Counts()
    if (events := assembly.cubes.get("events")) is not None:
        unstated[-1] = in_years[-1] & (np.nansum(events[-1, ..., :-1], axis=-1) > 0)
        counts = _count_events(assembly, inside, reading, ages, years)

    listed = list(assembly.faults)
    for file, fates in _fates(assembly, reading, inside, unstated).items():
        rows = np.bincount(fates, minlength=max(Fate) + 1).tolist()
        counts += Counts(
            rows_read=sum(rows[1:]),
            rows_used=rows[Fate.USED] + rows[Fate.CHECKED],
            rows_outside_window=rows[Fate.OUTSIDE],
            rows_set_aside=rows[Fate.BAD] + rows[Fate.UNSTATED],
        )
        if rows[Fate.UNSTATED]:
            lines = np.flatnonzero(fates == Fate.UNSTATED)
            listed.append(faults.Fault(file, "age not stated", "", lines))
    return Reconciliation(counts, faults.set_aside(listed), reading.detected, reading.notes)


def _fates(
    assembly: Assembly, reading: Reading, inside: Mask, unstated: Mask
) -> dict[str, np.ndarray]:
    """For each file, the fate of each of its lines; 0 for a line that is no row."""
    entries, placement = assembly.entries, assembly.placement
    bad: dict[str, list[Integers]] = {}
    for fault in assembly.faults:
        bad.setdefault(fault.file, []).append(fault.lines)
    fates: dict[str, np.ndarray] = {}
    for fate, by_file in [
        (Fate.CHECKED, entries.lines_by_file(placement.cell == NOWHERE)),
        (Fate.OUTSIDE, reading.left_out),
        (Fate.OUTSIDE, entries.lines_by_file(placement.entries_in(~inside))),
        (Fate.UNSTATED, entries.lines_by_file(placement.entries_in(unstated))),
        (Fate.USED, entries.lines_by_file(placement.entries_in(inside & ~unstated))),
        (Fate.BAD, bad),
    ]:
        for file, pieces in by_file.items():
            known = fates.get(file, np.zeros(0, np.int8))
            end = max(lines.max(initial=0) for lines in pieces) + 1
            fates[file] = np.pad(known, (0, max(0, end - len(known))))
            for lines in pieces:
                fates[file][lines] = fate
    return fates


def _count_events(
    assembly: Assembly, inside: Mask, reading: Reading, ages: Regrouping, years: Regrouping
) -> Counts:
    entries, gathering = assembly.entries, assembly.gathering
    events = assembly.cubes["events"][..., :-1]
    counted = (assembly.placement.cell != NOWHERE) & (gathering.own > 0)
    counted[assembly.placement.strays[:, 0]] = gathering.own[assembly.placement.strays[:, 0]] > 0
    counted &= (gathering.cause != len(gathering.causes)) & np.isfinite(gathering.own)
    if assembly.codes.total is not None:
        no_cause = (gathering.cause == NOWHERE) | (assembly.placement.cell == NOWHERE)
        counted &= ~(no_cause & (assembly.codes.labels.codes == assembly.codes.total))
    read = float(gathering.own.sum(where=counted))
    bad = float(gathering.own.sum(where=counted & entries.bad))

    outside = _sum(events, ~inside[..., None])
    unstated = _sum(events[-1], inside[-1, ..., None])
    tabulated = _sum(years.summed(ages.summed(events[:-1], 0), 1), np.True_)
    incomplete = read - bad - outside - unstated - tabulated
    if incomplete > 1e-9 * read:
        reading.note(
            f"{figure(incomplete)} events are set aside because they belong to sums, over codes, "
            "ages or years, in which another part is not reported. Use a finer [grid] or a "
            'narrower window; if a cell with no row had nothing in it, set absent = "zero".',
            warning=True,
        )
    else:
        incomplete = 0
    if unstated:
        reading.note(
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
