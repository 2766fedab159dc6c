"""Totals over ages, years and groups: checked against their parts, and never added in."""

import numpy as np
import pandas as pd

from decrement.datasets.cells.block import Reading
from decrement.datasets.cells.entries import NO_CAUSE, Entries, figure
from decrement.datasets.cells.gathering import Codes, Gathering, exceeds
from decrement.datasets.cells.placing import NOWHERE, Placement
from decrement.models.arrays import Array, Integers, Mask

_ADDITIVE = ("events", "exposure", "population")


def check_totals(
    entries: Entries, placement: Placement, codes: Codes, gathering: Gathering, reading: Reading
) -> None:
    """Warn of totals that differ from their parts; parts well above their total are a fault."""
    if not placement.totals:
        return
    names = sorted(placement.totals)
    pattern = sum(placement.totals[name].astype(np.int32) << bit for bit, name in enumerate(names))
    reading.note(
        f"Totals over {' or '.join(names)} are not added in ({np.count_nonzero(pattern):,} found)."
    )
    for role in (role for role in _ADDITIVE if role in entries.values):
        sums = np.full(len(entries), np.nan)
        usable = entries.having(role) & ~entries.bad
        for bits in np.flatnonzero(np.bincount(pattern))[1:]:
            over = [name for bit, name in enumerate(names) if bits >> bit & 1]
            totals = usable & (pattern == bits)
            _add_up(sums, entries, role, over, totals, placement, codes, gathering)
        _compare(entries, role, sums, reading)


def _add_up(
    sums: Array,
    entries: Entries,
    role: str,
    over: list[str],
    totals: Mask,
    placement: Placement,
    codes: Codes,
    gathering: Gathering,
) -> None:
    """Put the sum of its parts at each of the totals, where it has parts and all are known."""
    parts = entries.having(role) & (placement.cell != NOWHERE)
    values = np.where(entries.bad, np.nan, entries.values[role])
    keys = _keys(entries, [name for name in entries.labels if name not in (*over, "cause")])
    if role == "exposure":
        # Exposure repeats by cause, and a total may or may not have counted it once.
        if "cause" in entries.labels:
            totals = totals & entries.labels["cause"].where({NO_CAUSE})
            parts &= entries.labels["cause"].where({NO_CAUSE})
        parts &= ~np.isnan(values) | (
            placement.cell < placement.size - np.prod(placement.shape[1:])
        )
        sums[totals] = _sums(keys[totals], keys[parts], values[parts])
        return
    all_causes = codes.labels.where({NO_CAUSE, ""})
    by_cause = keys * len(codes.labels.names) + codes.labels.codes
    one = totals & ~all_causes
    sums[one] = _sums(by_cause[one], by_cause[parts], values[parts])
    every, parts = totals & all_causes, parts & gathering.needed
    own = np.where(entries.bad, np.nan, gathering.own)
    sums[every] = _sums(keys[every], keys[parts], own[parts])


def _keys(entries: Entries, names: list[str]) -> Integers:
    """A number for each combination of these labels."""
    keys = np.zeros(len(entries), np.int64)
    for labels in map(entries.labels.__getitem__, names):
        keys = keys * len(labels.names) + labels.codes
        if keys.max() > 2**40:
            keys = pd.factorize(keys)[0]
    return keys


def _sums(wanted: Integers, keys: Integers, values: Array) -> Array:
    places, distinct = pd.factorize(wanted)
    at = pd.Index(distinct).get_indexer(keys)
    found = at >= 0
    sums = np.bincount(at[found], values[found], len(distinct)).astype(float)
    sums[np.bincount(at[found], minlength=len(distinct)) == 0] = np.nan
    return sums[places]


def _compare(entries: Entries, role: str, sums: Array, reading: Reading) -> None:
    totals = entries.values[role]

    def example(entry: int) -> str:
        return (
            f"the total {entries.column(role, entry)} at {entries.cell(entry)} is "
            f"{figure(totals[entry])}, but its parts come to {figure(sums[entry])}"
        )

    doubled = exceeds(role, sums, totals)
    entries.reject(
        doubled,
        "a total smaller than its parts",
        example,
        "Is one of the parts a subtotal? Labels that are totals can be listed as totals = [...].",
    )
    rounding = 0.5 if role == "events" else 0.5 + 1e-3 * totals
    if (differing := np.flatnonzero(~doubled & (np.abs(sums - totals) > rounding))).size:
        reading.note(
            f"{entries.place(differing[0])}: {example(differing[0])} "
            f"({differing.size:,} such in all). The parts are used. Are rows missing?",
            warning=True,
        )
    elif checked := np.count_nonzero(~np.isnan(sums + totals) & ~doubled):
        reading.note(f"Totals of {role} agree with their parts ({checked:,} checked).")
