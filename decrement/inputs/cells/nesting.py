"""Causes that are part of other causes: totals, and lists of ICD codes within one another."""

from dataclasses import dataclass

import numpy as np

from decrement.inputs.cells.block import Places
from decrement.inputs.icd import Span, is_range, span_of, spans_in, without
from decrement.models.arrays import Integers, Mask

NO_PARENT = -1


@dataclass(frozen=True)
class Nesting:
    """How the cause labels of a file lie within one another. A label is its place in the list."""

    spans: list[list[Span]]
    ancestors: list[list[int]]
    """The labels that hold each label, the narrowest first."""
    crossings: list[tuple[int, int]]
    """Pairs that share codes while neither is part of the other."""


def nesting_of(names: list[str], codes: dict[str, str], total: int | None) -> Nesting:
    """Find the nesting from the ICD codes in the labels, or in the codes beside them."""
    spans = [spans_in(name) or spans_in(codes.get(name, "")) for name in names]
    first = np.array([each[0].first if each else -1 for each in spans])
    last = np.array([each[-1].last if each else -1 for each in spans])
    size = [sum(span.last - span.first + 1 for span in each) for each in spans]
    # A bare C50 beside C50.9 is the deaths with no fourth digit, not their total.
    holders = [
        label
        for label, name in enumerate(names)
        if spans[label] and (is_range(name) or not span_of(name))
    ]
    ancestors: list[list[int]] = [[] for _ in names]
    crossings = []
    for holder in sorted(holders, key=size.__getitem__):
        for other in np.flatnonzero((first <= last[holder]) & (last >= first[holder])).tolist():
            left = without(spans[other], spans[holder])
            if other == holder or left == spans[other]:
                continue
            if not left and size[other] < size[holder]:
                ancestors[other].append(holder)
            elif size[other] <= size[holder] or without(spans[holder], spans[other]):
                crossings.append((holder, other))
    if total is not None:
        ancestors = [up if label == total else [*up, total] for label, up in enumerate(ancestors)]
    return Nesting(spans, ancestors, crossings)


def parents(nesting: Nesting, label: Places, cell: Integers, live: Mask, known: Mask) -> Integers:
    """For each live entry, the narrowest known entry of its cell that holds it."""
    count = len(nesting.ancestors)
    is_holder = np.zeros(count, bool)
    is_holder[[holder for up in nesting.ancestors for holder in up]] = True
    holders = np.flatnonzero(known & is_holder[label])
    keys = cell[holders] * count + label[holders]
    order = np.argsort(keys)
    holders, keys = holders[order], keys[order]
    parent = np.full(len(cell), NO_PARENT)
    for depth in range(max(map(len, nesting.ancestors)) if holders.size else 0):
        above = np.array([up[depth] if depth < len(up) else NO_PARENT for up in nesting.ancestors])
        seeking = np.flatnonzero(live & (parent == NO_PARENT) & (above != NO_PARENT)[label])
        sought = cell[seeking] * count + above[label[seeking]]
        at = np.searchsorted(keys, sought).clip(max=len(keys) - 1)
        found = keys[at] == sought
        parent[seeking[found]] = holders[at[found]]
    return parent
