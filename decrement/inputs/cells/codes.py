"""What each label of the cause column stands for."""

from dataclasses import dataclass

import numpy as np

from decrement.config.input import TableSource
from decrement.datasets.table import ALL, check_size
from decrement.errors import listing
from decrement.inputs.causes import CATCH_ALL, CauseMap
from decrement.inputs.cells.block import Labels, Reading
from decrement.inputs.cells.entries import NO_CAUSE, Entries
from decrement.inputs.cells.nesting import Nesting
from decrement.inputs.cells.placing import total_labels
from decrement.inputs.icd import without

REMAINDER = "not listed"
MOST_CODES = 50_000

# What a label may stand for, besides a cause. No cause can have these names.
CENSORED, UNKNOWN = "\0censored", "\0unknown"


@dataclass(frozen=True)
class Codes:
    """The cause column, with all its words for "all causes" made one."""

    labels: Labels
    total: int | None


def cause_codes(entries: Entries, role: str, source: TableSource, causes: CauseMap) -> Codes:
    """The labels of the entries that have a figure by cause."""
    labels = entries.labels.get("cause") or Labels.same(NO_CAUSE, len(entries))
    if len(labels.names) > MOST_CODES:
        check_size(1, 1, len(labels.names), 1)
    used = np.zeros(len(labels.names), bool)
    used[labels.codes[entries.having(role)]] = True
    names = sorted(labels.names[code] for code in np.flatnonzero(used))
    totals = total_labels([name for name in names if name != NO_CAUSE], source)
    totals = {name for name in totals if not causes.lists(name)}
    if len(names) > 1:
        totals |= {NO_CAUSE} & set(names)
    names = [name for name in names if name not in totals]
    places = {name: place for place, name in enumerate(names)} | dict.fromkeys(totals, len(names))
    codes = np.array([places.get(name, 0) for name in labels.names], np.int32)[labels.codes]
    if not totals:
        return Codes(Labels(codes, names), None)
    return Codes(Labels(codes, [*names, NO_CAUSE]), len(names))


def meanings_of(
    codes: Codes, nesting: Nesting, causes: CauseMap, beside: dict[str, str]
) -> list[str]:
    """The cause of each label. A part goes with the label that holds it, unless it is named."""
    names = codes.labels.names
    rest = causes.cause_of(CATCH_ALL) if causes.lists(CATCH_ALL) else None
    listed = [_listed(name, beside.get(name), causes) for name in names]
    parts: dict[int, list[int]] = {}
    for label, holders in enumerate(nesting.ancestors):
        for holder in holders:
            parts.setdefault(holder, []).append(label)

    def meaning(label: int) -> str:
        if label == codes.total:
            return rest or REMAINDER
        if names[label] == NO_CAUSE:
            return ALL
        line = [label, *(up for up in nesting.ancestors[label] if up != codes.total)]
        inherited = next(filter(None, (listed[up] for up in line)), None)
        if causes.declared is None or listed[label]:
            return inherited or names[line[-1]]
        covered = [span for part in parts.get(label, ()) for span in nesting.spans[part]]
        own = without(nesting.spans[label], covered)
        if covered and not own:
            return inherited or meaning(parts[label][0])
        return causes.cause_of_spans(own, names[label]) or inherited or rest or UNKNOWN

    return [meaning(label) if name else UNKNOWN for label, name in enumerate(names)]


def _listed(name: str, code: str | None, causes: CauseMap) -> str | None:
    """The cause that lists the label, its code, or its name without the codes in brackets."""
    for text in (name, code, name.rpartition(" (")[0]):
        if text and causes.lists(text):
            return causes.cause_of(text) or CENSORED
    return None


def note_nesting(
    codes: Codes, nesting: Nesting, meanings: list[str], causes: CauseMap, reading: Reading
) -> None:
    names = codes.labels.names
    above = [[up for up in ups if up != codes.total] for ups in nesting.ancestors]
    if not any(above):
        return
    reading.note("Some causes are part of others by their ICD codes. Each event is counted once.")
    for cause in causes.declared or ():
        held = [
            name
            for name, meaning, ups in zip(names, meanings, above, strict=True)
            if meaning == cause and name != NO_CAUSE and all(meanings[up] != cause for up in ups)
        ]
        reading.note(f'The cause "{cause}" is made of {listing(held, most=4) or "nothing"}.')
    uncoded = [
        n for n, spans in zip(names, nesting.spans, strict=True) if not spans and n > NO_CAUSE
    ]
    if uncoded and causes.has_ranges:
        reading.note(
            f"No ICD codes are given for {listing(uncoded)}, so a range under [causes] lacks any "
            "of its events that are counted there.",
            warning=True,
        )
