"""Assigns the cause labels of a file to the study's causes, counting no event twice.

One label may hold others: a total holds them all, and a list of ICD codes holds those within it.
Such a label adds only what its parts leave over.
"""

from dataclasses import dataclass, replace

import numpy as np

from decrement.config.input import TableSource
from decrement.datasets.table import ALL, MOST_CAUSES, check_size
from decrement.errors import Refusal, counted, listing
from decrement.inputs.causes import (
    CATCH_ALL,
    CauseMap,
    Span,
    codes_beside_name,
    is_range,
    span_of,
    spans_in,
    without,
)
from decrement.inputs.cells.long_table import (
    NO_CAUSE,
    NOWHERE,
    LongTable,
    ParsedFiles,
    figure,
    sums_at,
)
from decrement.inputs.cells.placing import Placement, total_labels
from decrement.inputs.files.labels import Labels
from decrement.models.arrays import Array, Integers, Mask, Places

NO_PARENT = -1
REMAINDER = "not listed"
MOST_CODES = 50_000
# What a label may stand for, besides a cause. No cause can have these names.
CENSORED, UNKNOWN = "\0censored", "\0unknown"


@dataclass(frozen=True)
class Nesting:
    """How the cause labels of a file lie within one another. A label is its place in the list."""

    spans: list[list[Span]]
    ancestors: list[list[int]]
    """The labels that hold each label, the narrowest first."""
    crossings: list[tuple[int, int]]
    """Pairs that share codes while neither is part of the other."""


def _nesting(names: list[str], codes: dict[str, str], total: int | None) -> Nesting:
    """Find the nesting from the ICD codes in the labels, or in the codes beside them."""
    spans = [spans_in(name) or spans_in(codes.get(name, "")) for name in names]
    # With no range among them, "A10 Silver" and "A10 Gold" may be any kind of code.
    beside = [codes_beside_name(name) for name in names]
    if any(is_range(item) for text in beside for item in text.split(",")):
        spans = [own or spans_in(text) for own, text in zip(spans, beside, strict=True)]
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


def _parents(nesting: Nesting, label: Places, cell: Integers, live: Mask, known: Mask) -> Integers:
    """For each live row, the narrowest known row of its cell that holds it."""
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


@dataclass(frozen=True)
class CauseLabels:
    """The cause column, with all its words for "all causes" made one label, the `total`."""

    labels: Labels
    total: int | None
    nesting: Nesting
    meanings: list[str]
    """The cause of each label, or `CENSORED` or `UNKNOWN`."""


def cause_labels(rows: LongTable, source: TableSource, causes: CauseMap) -> CauseLabels:
    """The labels of the rows that have a figure by cause."""
    labels = rows.labels.get("cause") or Labels.same(NO_CAUSE, len(rows))
    if len(labels.texts) > MOST_CODES:
        check_size(1, 1, len(labels.texts), 1)
    names = sorted(labels.used(rows.having(rows.by_cause)))
    totals = total_labels([name for name in names if name != NO_CAUSE], source)
    totals = {name for name in totals if not causes.lists(name)}
    if len(names) > 1:
        totals |= {NO_CAUSE} & set(names)
    names = [name for name in names if name not in totals]
    places = {name: place for place, name in enumerate(names)} | dict.fromkeys(totals, len(names))
    total = len(names) if totals else None
    names += [NO_CAUSE] * bool(totals)
    if names == [NO_CAUSE] and causes.declared:
        raise Refusal(
            "The study has [causes], but the input has no cause column. "
            "Name it as cause under [input.columns], or take [causes] out."
        )
    if causes.declared is None and len(names) > 5 * MOST_CAUSES:
        check_size(1, 1, len(names), 1)
    nesting = _nesting(names, rows.parsed.cause_codes, total)
    meanings = _meanings(names, total, nesting, causes, rows.parsed.cause_codes)
    return CauseLabels(Labels(labels.looked_up(places, 0), names), total, nesting, meanings)


def _meanings(
    names: list[str], total: int | None, nesting: Nesting, causes: CauseMap, beside: dict[str, str]
) -> list[str]:
    """The cause of each label. A part goes with the label that holds it, unless it is named."""
    listed = [_listed(name, beside.get(name), causes) for name in names]
    parts: dict[int, list[int]] = {}
    for label, holders in enumerate(nesting.ancestors):
        for holder in holders:
            parts.setdefault(holder, []).append(label)

    def meaning(label: int) -> str:
        if label == total:
            return causes.catch_all or REMAINDER
        if names[label] == NO_CAUSE:
            return ALL
        line = [label, *(up for up in nesting.ancestors[label] if up != total)]
        inherited = next(filter(None, (listed[up] for up in line)), None)
        if causes.declared is None or listed[label]:
            return inherited or names[line[-1]]
        covered = [span for part in parts.get(label, ()) for span in nesting.spans[part]]
        own = without(nesting.spans[label], covered)
        if covered and not own:
            return inherited or meaning(parts[label][0])
        return causes.cause_of_spans(own, names[label]) or inherited or causes.catch_all or UNKNOWN

    return [meaning(label) if name else UNKNOWN for label, name in enumerate(names)]


def _listed(name: str, code: str | None, causes: CauseMap) -> str | None:
    """The cause that lists the label, its code, or its name without the codes in brackets."""
    for text in (name, code, name.rpartition(" (")[0]):
        if text and causes.lists(text):
            return causes.cause_of(text) or CENSORED
    return None


def _note_nesting(codes: CauseLabels, causes: CauseMap, parsed: ParsedFiles) -> None:
    names, nesting, meanings = codes.labels.texts, codes.nesting, codes.meanings
    above = [[up for up in ups if up != codes.total] for ups in nesting.ancestors]
    if not any(above):
        return
    parsed.note("Some causes are part of others by their ICD codes. Each event is counted once.")
    outermost = [n for n, ups in zip(names, above, strict=True) if not ups and n != NO_CAUSE]
    if causes.declared is None and len(outermost) == 1:
        parsed.warn(
            f'The cause "{outermost[0]}" holds all the others, so it is the only cause in the '
            f'table. To keep them apart, set totals = ["{outermost[0]}"].'
        )
    for cause in causes.declared or ():
        held = [
            name
            for name, meaning, ups in zip(names, meanings, above, strict=True)
            if meaning == cause and name != NO_CAUSE and all(meanings[up] != cause for up in ups)
        ]
        parsed.note(f'The cause "{cause}" is made of {listing(held, most=4) or "nothing"}.')
    uncoded = [
        n for n, spans in zip(names, nesting.spans, strict=True) if not spans and n > NO_CAUSE
    ]
    if uncoded and causes.has_ranges:
        parsed.warn(
            f"No ICD codes are given for {listing(uncoded)}, so a range under [causes] lacks any "
            "of its events that are counted there."
        )


@dataclass(frozen=True)
class CauseAssignment:
    """Each row's cause, and what it adds to it."""

    causes: list[str]
    cause: Places
    """A place in `causes`, one past them if censored, or `NOWHERE`."""
    own: Array
    """The row's figure, less those of the rows that are part of it."""
    needed: Mask
    """False where the figure may be missing, because another of the same cause includes it."""


def assign_causes(
    rows: LongTable, placement: Placement, codes: CauseLabels, causes: CauseMap
) -> CauseAssignment:
    """Give each row its cause. A total adds only what its parts leave over."""
    label, meanings, parsed = codes.labels.codes, codes.meanings, rows.parsed
    live = rows.having(rows.by_cause) & (placement.cell != NOWHERE)
    _reject_unknown(rows, live, codes)
    _reject_crossings(rows, live, placement, codes)

    own, needed = rows.values[rows.by_cause], live
    if any(codes.nesting.ancestors):
        own, needed = _own_figures(rows, rows.by_cause, live, placement, codes)
        _note_nesting(codes, causes, parsed)
    if codes.total is not None:
        _report_remainder(rows, own, live & (label == codes.total), codes)

    found = set(meanings) - {CENSORED, UNKNOWN, REMAINDER}
    listed = list(causes.declared or sorted(found))
    listed += [REMAINDER] * (REMAINDER in meanings and REMAINDER not in listed)
    if absent := [cause for cause in listed if cause not in meanings]:
        parsed.warn(f"No row has a code of the causes {listing(absent)}.")
    places = {cause: place for place, cause in enumerate([*listed, CENSORED])}
    cause = np.array([places.get(meaning, NOWHERE) for meaning in meanings], np.int32)[label]
    cause[~rows.having(rows.by_cause)] = NOWHERE
    return CauseAssignment(listed, cause, own, needed)


def assign_amounts(
    rows: LongTable, role: str, placement: Placement, codes: CauseLabels, events: CauseAssignment
) -> CauseAssignment:
    """The amounts of each row go to the cause of its events."""
    if not np.array_equal(rows.having(role), rows.having("events")):
        raise Refusal(f"{role} must stand beside the events, on the same rows. Join the tables.")
    if not any(codes.nesting.ancestors):
        return replace(events, own=rows.values[role])
    live = rows.having(role) & (placement.cell != NOWHERE)
    own, needed = _own_figures(rows, role, live, placement, codes)
    return replace(events, own=own, needed=needed)


def _reject_unknown(rows: LongTable, live: Mask, codes: CauseLabels) -> None:
    pairs = zip(codes.labels.texts, codes.meanings, strict=True)
    unknown = [name for name, meaning in pairs if name and meaning == UNKNOWN]
    rows.reject(
        live & codes.labels.where(set(unknown)),
        "a code that is in no cause",
        lambda row: f"{rows.quoted('cause', row)} is unknown",
        f'Add {listing(unknown)} to [causes], or give one cause "{CATCH_ALL}" for all other codes.',
    )
    rows.reject(
        live & codes.labels.where({""}) & (rows.values[rows.by_cause] > 0),
        "blank cause",
        lambda row: f"{rows.column('cause', row)} is blank",
        'Give the row its cause, or a label such as "unknown".',
    )


def _reject_crossings(
    rows: LongTable, live: Mask, placement: Placement, codes: CauseLabels
) -> None:
    names, label, cell = codes.labels.texts, codes.labels.codes, placement.cell
    for one, other in codes.nesting.crossings:
        pair = live & ~rows.from_register() & ((label == one) | (label == other))
        both = np.bincount(cell[pair], minlength=placement.size) > 1
        text = f'the causes "{names[one]}" and "{names[other]}" share ICD codes'
        rows.reject(
            pair & both[cell],
            "overlapping causes",
            lambda _, text=text: text,  # type: ignore[misc]
            "Keep one of the two; leave_out = {...} passes over the other.",
        )


def _own_figures(
    rows: LongTable, role: str, live: Mask, placement: Placement, codes: CauseLabels
) -> tuple[Array, Mask]:
    label, values = codes.labels.codes, rows.values[role]
    known = live & ~rows.bad & ~np.isnan(values)
    # A register's rows are events of their own, whatever other codes their code may hold.
    parent = _parents(codes.nesting, label, placement.cell, live, known & ~rows.from_register())
    is_part = parent != NO_PARENT
    summed = is_part & known
    parts = sums_at(parent[summed], additive(role, values[summed]), len(rows))
    with np.errstate(invalid="ignore"):
        left = np.nan_to_num(additive(role, values) - parts, nan=0, posinf=np.inf)
    rows.reject(
        known & exceeds(role, parts, additive(role, values)),
        "a total smaller than its parts",
        lambda row: (
            f"{rows.column(role, row)} at {rows.cell(row)} is {figure(values[row])}, "
            f"but its parts come to {figure(float(from_additive(role, parts[row])))}"
        ),
        "Are some of the causes part of others? If the label is no total, list it in [causes].",
    )
    own = np.where(parts > 0, from_additive(role, left.clip(min=0)), values)
    # What a bad part holds is still in the figure of the row above it.
    own[is_part & ~known] = np.nan
    meaning = np.unique(codes.meanings, return_inverse=True)[1][label]
    included = is_part & (meaning == meaning[parent])
    return own, live & (known | ~(included | (label == codes.total)))


def additive(role: str, values: Array) -> Array:
    """The figures on a scale on which causes add up."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return -np.log1p(-values) if role == "q_independent" else values


def from_additive(role: str, values: Array) -> Array:
    return -np.expm1(-values) if role == "q_independent" else values


def exceeds(role: str, parts: Array, total: Array) -> Mask:
    """Where the parts pass their total by more than rounding could explain."""
    return parts > 1.02 * total + (0.5 if role in ("events", "exposure", "population") else 0)


def _report_remainder(rows: LongTable, own: Array, totals: Mask, codes: CauseLabels) -> None:
    """Report the totals over causes, which become a cause only if their parts fall short."""
    assert codes.total is not None
    role, meanings, parsed = rows.by_cause, codes.meanings, rows.parsed
    totals = totals & ~rows.bad
    rounding = 0.5 if role == "events" else 0.02 * rows.values[role][totals]
    short = own[totals] > rounding
    if short.any():
        rest = f"{figure(np.nansum(own[totals]))} events" if role == "events" else "the rest"
        parsed.warn(
            f"The listed causes fall short of all causes in {counted(int(short.sum()), 'cell')}, "
            f'so {rest} went to the cause "{meanings[codes.total]}".'
        )
        return
    parsed.note(f"Totals over causes agree with their parts ({short.size:,} checked).")
    if meanings[codes.total] == REMAINDER:
        meanings[codes.total] = UNKNOWN
