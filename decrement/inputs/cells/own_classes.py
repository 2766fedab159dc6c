"""The classes of files that do not share one set of them.

Each class that any file has is then a place of its own along age or calendar, so that every row is
checked as it stands. `gathering` sums them into the finest classes that the files share.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import pairwise

import numpy as np

from decrement.inputs.cells.classes import Band, ClassAxis, axis_of, is_unstated, period_band
from decrement.inputs.cells.long_table import COHORT, NO_CAUSE, NOWHERE, LongTable, ParsedFiles
from decrement.inputs.cells.periods import border_mark
from decrement.inputs.files.labels import Labels, plain
from decrement.models.arrays import Integers, Mask, Places

# Figures that add up over ages and years; and `ax`, whose mean is weighted by the events.
_GATHERED = ("events", "exposure", "population", "time_away", "ax")
# Fewer bare ages than this do not show by themselves whether they are the edges of classes.
_FEWEST_EDGES = 5
_UNSTATED = Band(1000, 1001)
_TRIANGLES = {"l": 0, "lower": 0, "tl": 0, "u": 1, "upper": 1, "tu": 1}

AxisReader = Callable[[dict[str, Band], ParsedFiles], ClassAxis]


class Form(IntEnum):
    """What a row says of its class of age and its year."""

    WHOLE = 0
    LOWER_TRIANGLE = 1  # those who had their birthday in the year
    UPPER_TRIANGLE = 2
    REGISTER = 3
    # Head counts. At a change of border there are two: one before it, and one after.
    AT_START = 4
    AT_START_BEFORE = 5
    AT_START_AFTER = 6
    AT_END = 7
    AT_END_BEFORE = 8
    AT_END_AFTER = 9


@dataclass(frozen=True)
class OwnAges:
    """Beside an axis of the files' own classes: the form of each, and the class that it goes to."""

    forms: Integers
    shared: ClassAxis
    target: Integers
    """A place in `shared`, or one past them for an unstated age."""
    ends: dict[str, set[float]]
    """For each role, the ages at which the files that have it stop."""


def can_be_gathered(rows: LongTable) -> bool:
    """Whether these are counts, by no other clock than age."""
    are_counts = all(role.startswith(_GATHERED) for role in rows.values)
    return are_counts and not rows.labels.keys() & rows.parsed.wanted.clocks


def place_on_own_ages(
    rows: LongTable,
    parts: Mask,
    bands: dict[str, Band],
    read_axis: AxisReader,
    *,
    sparse: bool,
    periods_differ: bool,
) -> tuple[ClassAxis, Places, OwnAges] | None:
    """Each distinct class and form, and each row's place among them; None if one axis serves all.

    `sparse` says that files leave out their zeros, so that skipped ages mean nothing.
    """
    if not bands or not can_be_gathered(rows):
        return None
    labels, forms = rows.labels["age"], _forms(rows)
    is_plain = not (forms.any() or periods_differ)
    if is_plain and len(rows.sources()) < 2:
        return None
    # The notes on each file's ages are kept aside until it is known that they are read apart.
    noted = ParsedFiles(rows.parsed.wanted)
    readings = _readings(rows, parts, bands, read_axis, sparse, noted)
    classes = {_band(axis, place) for _, axis in readings for place in axis.places.values()}
    pooled = read_axis(bands, ParsedFiles(noted.wanted))
    if not classes or (is_plain and _are_one_axis(readings, pooled)):
        return None
    for note in noted.notes:
        rows.parsed.note(note.text, note.warning)

    numbers = {band: number for number, band in enumerate([*sorted(classes), _UNSTATED])}
    number, ends = np.full(len(rows), NOWHERE), dict[str, set[float]]()
    having = {role: rows.having(role) for role in rows.values}
    for among, axis in readings:
        if axis.overlaps:
            rows.reject_overlaps("age", np.bincount(among, minlength=len(rows)) > 0, axis.overlaps)
        own = {text: numbers[_band(axis, place)] for text, place in axis.places.items()}
        number[among] = Labels(labels.codes[among], labels.texts).looked_up(own, NOWHERE)
        for role in (role for role in rows.values if own and having[role][among].any()):
            ends.setdefault(role, set()).add(_band(axis, -1).end)
    number[labels.where(set(filter(is_unstated, labels.texts)))] = numbers[_UNSTATED]
    listed = list(numbers)
    if COHORT in rows.labels:
        _place_triangles(rows, parts & (number != NOWHERE), forms, number, listed)
    placed = parts & (number != NOWHERE)
    keys, found = np.unique(number[placed] * len(Form) + forms[placed], return_inverse=True)
    places = np.full(len(rows), NOWHERE, np.int32)
    places[placed] = found
    lower = np.array([listed[key].lower for key in keys // len(Form)], np.int64)
    width = np.array([listed[key].end for key in keys // len(Form)], float) - lower
    shared = _shared_classes(classes, every_year=bool((forms == Form.REGISTER).any()))
    target = np.searchsorted(shared.lower, lower, side="right") - 1
    target[lower == _UNSTATED.lower] = len(shared.lower)
    return ClassAxis(lower, width), places, OwnAges(keys % len(Form), shared, target, ends)


def _band(axis: ClassAxis, place: int) -> Band:
    return Band(int(axis.lower[place]), float(axis.lower[place] + axis.width[place]))


def _are_one_axis(readings: list[tuple[Integers, ClassAxis]], pooled: ClassAxis) -> bool:
    """Whether the labels mean together what they mean in each file."""
    return all(
        text in pooled.places and _band(pooled, pooled.places[text]) == _band(axis, place)
        for _, axis in readings
        for text, place in axis.places.items()
    )


def _forms(rows: LongTable) -> Integers:
    forms = np.where(rows.from_register(), Form.REGISTER, Form.WHOLE)
    if COHORT in rows.labels:
        forms[~rows.labels[COHORT].where({NO_CAUSE})] = Form.LOWER_TRIANGLE
    if "calendar" in rows.labels:
        years = rows.labels["calendar"]
        marks = years.looked_up({t: " -+".index(border_mark(t) or " ") for t in years.texts}, 0)
        for when, form in (("start", Form.AT_START), ("end", Form.AT_END)):
            forms = np.where(rows.head_counts(when), form + marks, forms)
    return forms


def _readings(
    rows: LongTable,
    parts: Mask,
    bands: dict[str, Band],
    read_axis: AxisReader,
    sparse: bool,
    noted: ParsedFiles,
) -> list[tuple[Integers, ClassAxis]]:
    """Rows whose ages are read together, with their axis."""
    labels, register = rows.labels["age"], rows.from_register()

    def bands_of(among: Integers) -> dict[str, Band]:
        used = Labels(labels.codes[among], labels.texts).used()
        return {text: bands[text] for text in used if text in bands}

    by_roles: dict[tuple[str, ...], list[tuple[Integers, dict[str, Band]]]] = {}
    for (_, *roles), among in rows.sources().items():
        if own := bands_of(among := among[parts[among] & ~register[among]]):
            by_roles.setdefault(tuple(roles), []).append((among, own))
    pooled = read_axis(bands_of(np.flatnonzero(parts & ~register)), ParsedFiles(rows.parsed.wanted))
    readings = []
    for files in by_roles.values():
        spans = sorted(
            (min(band.lower for band in own.values()), max(band.end for band in own.values()))
            for _, own in files
        )
        # Files that each have some of the ages make one table, with one open class.
        if all(one[1] <= other[0] for one, other in pairwise(spans)):
            whole = np.concatenate([among for among, _ in files])
            files = [(whole, bands_of(whole))]
        for among, own in files:
            is_few = len({band.lower for band in own.values()}) < _FEWEST_EDGES
            is_wide = (pooled.width > 1).sum() > 2
            # A file with few ages, or without its zeros, takes its classes from the others.
            if (
                pooled.overlaps
                or len(own) == len(pooled.places)
                or not (is_few or (sparse and is_wide))
            ):
                readings.append((among, read_axis(own, noted)))
            else:
                readings.append((among, axis_of({t: _band(pooled, pooled.places[t]) for t in own})))
    for entry in rows.parsed.registers:
        if own := bands_of(among := np.flatnonzero(parts & rows.from_register(entry))):
            edges = entry.has_lower_edges and any(band.upper is None for band in own.values())
            readings.append((among, read_axis(own, noted) if edges else axis_of(own)))
    return readings


def _place_triangles(
    rows: LongTable, placed: Mask, forms: Integers, number: Integers, classes: list[Band]
) -> None:
    """Tell the two triangles of a cell apart, by the year of birth or by a word."""
    cohorts, given = rows.labels[COHORT], placed & (forms == Form.LOWER_TRIANGLE)
    lower = np.array([band.lower for band in classes])[number]
    width = np.array([band.end - band.lower for band in classes])[number]
    triangle = cohorts.looked_up({t: _TRIANGLES.get(plain(t), -1) for t in cohorts.texts}, -1)
    born = cohorts.looked_up(_single_years(cohorts.texts), -9999)
    if years := rows.labels.get("calendar"):
        year = years.looked_up(_single_years(years.texts), 99_999)
        triangle = np.where((born >= 0) & (width == 1), year - lower - born, triangle)
        triangle = np.where((born >= 0) & np.isinf(width), (year - lower > born), triangle)
    # In an open class, the row with no cohort has all the earlier ones.
    blank = cohorts.where({"", "."})
    triangle[blank & np.isinf(width)] = 1
    undivided = blank & (width > 1) & np.isfinite(width) | (lower == _UNSTATED.lower)
    wrong = given & ~undivided & (triangle != 0) & (triangle != 1)
    rows.reject(
        wrong,
        "no Lexis triangle",
        lambda row: (
            f"{rows.quoted(COHORT, row)} is no triangle of {rows.cell(row, without=[COHORT])}"
        ),
        "In single years, the year of birth is the year less the age, or one before that. "
        'The triangles may also be called "lower" and "upper".',
    )
    forms[given] = np.where(undivided | wrong, Form.WHOLE, Form.LOWER_TRIANGLE + triangle)[given]
    number[wrong] = NOWHERE


def _single_years(texts: Iterable[str]) -> dict[str, int]:
    bands = {text: period_band(text) for text in texts}
    return {text: band.lower for text, band in bands.items() if band and band.end == band.lower + 1}


def _shared_classes(classes: set[Band], every_year: bool) -> ClassAxis:
    """The finest classes that split none of these. A register has every year between its ages."""
    edges = {edge for band in classes for edge in (band.lower, band.end)}
    if every_year:
        edges |= set(range(int(min(edges)), int(max(edges - {math.inf}))))
    kept = sorted(e for e in edges if not any(band.lower < e < band.end for band in classes))
    return ClassAxis(np.array(kept[:-1], np.int64), np.diff(kept).astype(float))


def own_periods(rows: LongTable, parts: Mask, bands: dict[str, Band]) -> ClassAxis | None:
    """Each distinct period, if those of one role are whole parts of another's; or else None."""
    labels = rows.labels["calendar"]
    for role in rows.values:
        used = labels.used(parts & rows.having(role))
        if axis_of({text: bands[text] for text in used if text in bands}).overlaps:
            return None
    spans = {Band(band.lower, band.end) for band in bands.values()}
    if axis_of({str(band): band for band in _outermost(spans)}).overlaps:
        return None
    # Head counts and registers also give years in which they have no row.
    yearly = parts & (rows.from_register() | rows.head_counts())
    years = [bands[text] for text in labels.used(yearly) if text in bands]
    if years and all(band.end == band.lower + 1 for band in years):
        every = range(min(band.lower for band in years), max(band.lower for band in years))
        spans |= {Band(year, year + 1) for year in every}
    shared = shared_periods(spans)
    ordered = sorted(spans | {_band(shared, place) for place in range(len(shared.lower))})
    lower = np.array([band.lower for band in ordered], np.int64)
    width = np.array([band.end - band.lower for band in ordered], float)
    places = {text: ordered.index(Band(band.lower, band.end)) for text, band in bands.items()}
    return ClassAxis(lower, width, places)


def shared_periods(spans: Iterable[Band]) -> ClassAxis:
    """The periods that hold all the others."""
    return replace(axis_of({str(band): band for band in _outermost(set(spans))}), places={})


def _outermost(spans: set[Band]) -> list[Band]:
    wide = [band for band in spans if band.end > band.lower + 1]
    return [
        band
        for band in spans
        if not any(o != band and o.lower <= band.lower and band.end <= o.end for o in wide)
    ]
