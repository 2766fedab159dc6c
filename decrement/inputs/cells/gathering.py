"""Gather the cause labels of a file into the study's causes, counting no event twice."""

from dataclasses import dataclass

import numpy as np

from decrement.datasets.table import MOST_CAUSES, check_size
from decrement.errors import Refusal, counted, listing
from decrement.inputs.causes import CATCH_ALL, CauseMap
from decrement.inputs.cells.block import Places, Reading
from decrement.inputs.cells.codes import (
    CENSORED,
    REMAINDER,
    UNKNOWN,
    Codes,
    meanings_of,
    note_nesting,
)
from decrement.inputs.cells.entries import NO_CAUSE, Entries, figure, sums_at
from decrement.inputs.cells.nesting import NO_PARENT, Nesting, nesting_of, parents
from decrement.inputs.cells.placing import NOWHERE, Placement
from decrement.models.arrays import Array, Mask


@dataclass(frozen=True)
class Gathering:
    """Each entry's cause, and what it adds to it."""

    causes: list[str]
    cause: Places
    """A place in `causes`, one past them if censored, or `NOWHERE`."""
    own: Array
    """The entry's figure, less those of the entries that are part of it."""
    needed: Mask
    """False where the figure may be missing, because another of the same cause includes it."""


def gather(
    entries: Entries,
    role: str,
    placement: Placement,
    codes: Codes,
    causes: CauseMap,
    reading: Reading,
) -> Gathering:
    """Give each entry its cause. A total adds only what its parts leave over."""
    label, names = codes.labels.codes, codes.labels.names
    if names == [NO_CAUSE] and causes.declared:
        raise Refusal(
            "The study has [causes], but the input has no cause column. "
            "Name it as cause under [input.columns], or take [causes] out."
        )
    if causes.declared is None and len(names) > 5 * MOST_CAUSES:
        check_size(1, 1, len(names), 1)
    nesting = nesting_of(names, reading.cause_codes, codes.total)
    meanings = meanings_of(codes, nesting, causes, reading.cause_codes)
    live = entries.having(role) & (placement.cell != NOWHERE)
    _reject_unknown(entries, role, live, codes, meanings)
    _reject_crossings(entries, live, placement, codes, nesting)

    own, needed = entries.values[role], live
    if any(nesting.ancestors):
        own, needed = _own_figures(entries, role, live, placement, codes, nesting, meanings)
        note_nesting(codes, nesting, meanings, causes, reading)
    if codes.total is not None:
        _settle_remainder(role, own, entries, live, codes, meanings, reading)

    found = set(meanings) - {CENSORED, UNKNOWN, REMAINDER}
    gathered = list(causes.declared or sorted(found))
    gathered += [REMAINDER] * (REMAINDER in meanings and REMAINDER not in gathered)
    if absent := [cause for cause in gathered if cause not in meanings]:
        reading.note(f"No row has a code of the causes {listing(absent)}.", warning=True)
    places = {cause: place for place, cause in enumerate([*gathered, CENSORED])}
    cause = np.array([places.get(meaning, NOWHERE) for meaning in meanings], np.int32)[label]
    cause[~entries.having(role)] = NOWHERE
    return Gathering(gathered, cause, own, needed)


def _reject_unknown(
    entries: Entries, role: str, live: Mask, codes: Codes, meanings: list[str]
) -> None:
    pairs = zip(codes.labels.names, meanings, strict=True)
    unknown = [name for name, meaning in pairs if name and meaning == UNKNOWN]
    entries.reject(
        live & codes.labels.where(set(unknown)),
        "a code that is in no cause",
        lambda entry: (
            f'{entries.column("cause", entry)} "{entries.label("cause", entry)}" is unknown'
        ),
        f'Add {listing(unknown)} to [causes], or give one cause "{CATCH_ALL}" for all other codes.',
    )
    entries.reject(
        live & codes.labels.where({""}) & (entries.values[role] > 0),
        "blank cause",
        lambda entry: f"{entries.column('cause', entry)} is blank",
        'Give the row its cause, or a label such as "unknown".',
    )


def _reject_crossings(
    entries: Entries, live: Mask, placement: Placement, codes: Codes, nesting: Nesting
) -> None:
    names, label, cell = codes.labels.names, codes.labels.codes, placement.cell
    for one, other in nesting.crossings:
        pair = live & ((label == one) | (label == other))
        both = np.bincount(cell[pair], minlength=placement.size) > 1
        text = f'the causes "{names[one]}" and "{names[other]}" share ICD codes'
        entries.reject(
            pair & both[cell],
            "overlapping causes",
            lambda _, text=text: text,  # type: ignore[misc]
            "Keep one of the two; leave_out = {...} passes over the other.",
        )


def _own_figures(
    entries: Entries,
    role: str,
    live: Mask,
    placement: Placement,
    codes: Codes,
    nesting: Nesting,
    meanings: list[str],
) -> tuple[Array, Mask]:
    label, values = codes.labels.codes, entries.values[role]
    known = live & ~entries.bad & ~np.isnan(values)
    parent = parents(nesting, label, placement.cell, live, known)
    is_part = parent != NO_PARENT
    summed = is_part & known
    parts = sums_at(parent[summed], additive(role, values[summed]), len(entries))
    with np.errstate(invalid="ignore"):
        left = np.nan_to_num(additive(role, values) - parts, nan=0, posinf=np.inf)
    entries.reject(
        known & exceeds(role, parts, additive(role, values)),
        "a total smaller than its parts",
        lambda entry: (
            f"{entries.column(role, entry)} at {entries.cell(entry)} is {figure(values[entry])}, "
            f"but its parts come to {figure(float(from_additive(role, parts[entry])))}"
        ),
        "Are some of the causes part of others? If the label is no total, list it in [causes].",
    )
    own = np.where(parts > 0, from_additive(role, left.clip(min=0)), values)
    # What a bad part holds is still in the figure of the entry above it.
    own[is_part & ~known] = np.nan
    meaning = np.unique(meanings, return_inverse=True)[1][label]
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


def _settle_remainder(
    role: str,
    own: Array,
    entries: Entries,
    live: Mask,
    codes: Codes,
    meanings: list[str],
    reading: Reading,
) -> None:
    """Report the totals over causes, which become a cause only if their parts fall short."""
    assert codes.total is not None
    totals = live & (codes.labels.codes == codes.total) & ~entries.bad
    rounding = 0.5 if role == "events" else 0.02 * entries.values[role][totals]
    short = own[totals] > rounding
    if short.any():
        rest = f"{figure(np.nansum(own[totals]))} events" if role == "events" else "the rest"
        reading.note(
            f"The listed causes fall short of all causes in {counted(int(short.sum()), 'cell')}, "
            f'so {rest} went to the cause "{meanings[codes.total]}".',
            warning=True,
        )
        return
    reading.note(f"Totals over causes agree with their parts ({short.size:,} checked).")
    if meanings[codes.total] == REMAINDER:
        meanings[codes.total] = UNKNOWN
