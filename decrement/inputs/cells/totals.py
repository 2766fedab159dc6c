"""Totals over ages, years and groups: checked against their parts, and never added in."""

import numpy as np
import pandas as pd

from decrement.inputs.cells.block import Labels, Reading
from decrement.inputs.cells.codes import Codes
from decrement.inputs.cells.entries import NO_CAUSE, Entries, figure, sums_at
from decrement.inputs.cells.gathering import Gathering, exceeds
from decrement.inputs.cells.placing import NOWHERE, Placement
from decrement.models.arrays import Array, Integers, Mask

_ADDITIVE = ("events", "exposure", "population")
# Parts are summed a slice at a time, so that the check adds little to the memory of a long file.
_SLICE = 1_000_000


def check_totals(
    entries: Entries, placement: Placement, codes: Codes, gathering: Gathering, reading: Reading
) -> None:
    """Warn of totals that differ from their parts; parts well above their total are a fault."""
    if not placement.totals:
        return
    names = sorted(placement.totals)
    at = np.flatnonzero(np.logical_or.reduce(list(placement.totals.values())))
    patterns = sum(placement.totals[name][at] << bit for bit, name in enumerate(names))
    reading.note(f"Totals over {' or '.join(names)} are not added in ({at.size:,} found).")
    for role in (role for role in _ADDITIVE if role in entries.values):
        sums = np.full(at.size, np.nan)
        for are_totals, are_parts, values, by in _sums_to_check(
            entries, role, placement, codes, gathering
        ):
            usable = are_totals[at] & ~entries.bad[at]
            for pattern in np.unique(np.extract(usable, patterns)):
                over = ["cause", *(name for bit, name in enumerate(names) if pattern >> bit & 1)]
                shared = [labels for name, labels in entries.labels.items() if name not in over]
                alike = usable & (patterns == pattern)
                sums[alike] = _sums(at[alike], are_parts, values, entries.bad, [*shared, *by])
        _compare(entries, role, at, sums, reading)


def _sums_to_check(
    entries: Entries, role: str, placement: Placement, codes: Codes, gathering: Gathering
) -> list[tuple[Mask, Mask, Array, list[Labels]]]:
    """The entries that may be totals, those that may be parts, their figures, and their cause."""
    having, values = entries.having(role), entries.values[role]
    placed = placement.cell != NOWHERE
    if role != "exposure":
        all_causes = codes.labels.where({NO_CAUSE, ""})
        return [
            (having & ~all_causes, having & placed, values, [codes.labels]),
            (having & all_causes, gathering.needed & placed, gathering.own, []),
        ]
    # Where exposure repeats by cause, a total may or may not have counted it once.
    if "cause" in entries.labels:
        having &= entries.labels["cause"].where({NO_CAUSE})
    stated = np.ones(placement.shape, bool)
    stated[-1] = False
    return [(having, having & (placement.entries_in(stated) | placed & (values > 0)), values, [])]


def _sums(totals: Integers, parts: Mask, values: Array, bad: Mask, shared: list[Labels]) -> Array:
    """For each total, the sum of the parts that share its labels; NaN if one is not known."""
    places, distinct = pd.factorize(_keys(shared, totals))
    index = pd.Index(distinct)
    sums, met = np.zeros(len(distinct)), np.zeros(len(distinct), bool)
    for start in range(0, len(parts), _SLICE):
        some = start + np.flatnonzero(parts[start : start + _SLICE])
        total = index.get_indexer(_keys(shared, some))
        some, total = some[total >= 0], total[total >= 0]
        sums += sums_at(total, np.where(bad[some], np.nan, values[some]), len(distinct))
        met[total] = True
    return np.where(met, sums, np.nan)[places]


def _keys(shared: list[Labels], at: Integers) -> Integers:
    """A number for each combination of labels."""
    keys = np.zeros(len(at), np.int64)
    for labels in shared:
        keys = keys * (len(labels.names) | 1) + labels.codes[at]  # odd, to lose no bit if it wraps
    return keys


def _compare(entries: Entries, role: str, at: Integers, sums: Array, reading: Reading) -> None:
    totals = entries.values[role][at]

    def example(entry: int) -> str:
        place = np.searchsorted(at, entry)
        return (
            f"the total {entries.column(role, entry)} at {entries.cell(entry)} is "
            f"{figure(totals[place])}, but its parts come to {figure(sums[place])}"
        )

    doubled, rejected = exceeds(role, sums, totals), np.zeros(len(entries), bool)
    rejected[at[doubled]] = True
    entries.reject(
        rejected,
        "a total smaller than its parts",
        example,
        "Is one of the parts a subtotal? Labels that are totals can be listed as totals = [...].",
    )
    rounding = 0.5 if role == "events" else 0.5 + 1e-3 * totals
    if (differing := at[~doubled & (np.abs(sums - totals) > rounding)]).size:
        reading.note(
            f"{entries.place(differing[0])}: the total {role} at {entries.cell(differing[0])} is "
            f"not the sum of its parts ({differing.size:,} such in all). The parts are used. "
            "Are rows missing?",
            warning=True,
        )
    elif checked := np.count_nonzero(~np.isnan(sums + totals) & ~doubled):
        reading.note(f"Totals of {role} agree with their parts ({checked:,} checked).")
