"""Where on the grid each entry belongs."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from decrement.config.grid import OLDEST_AGE
from decrement.config.input import TableSource
from decrement.datasets.table import NO_CALENDAR, check_size
from decrement.errors import listing
from decrement.inputs.cells import axis
from decrement.inputs.cells.axis import Axis
from decrement.inputs.cells.bands import Band, age_band, is_total, is_unstated, period_band
from decrement.inputs.cells.block import AXES, TOTAL_LABEL, Places, Reading
from decrement.inputs.cells.entries import Entries
from decrement.inputs.files.labels import plain
from decrement.models.arrays import Integers, Mask

NOWHERE = -1


@dataclass(frozen=True)
class Placement:
    """The axes but for cause, and each entry's cell on them."""

    ages: Axis
    years: Axis
    group_columns: list[str]
    groups: list[tuple[str, ...]]
    cell: Integers
    """The place in a flattened array of `shape`; `NOWHERE` for a total or a bad label."""
    totals: dict[str, Mask]
    """For each kind of label that has totals, the entries that are totals over it."""
    strays: Integers
    """A row for each entry with a bad label: the entry, its age, period and group or `NOWHERE`."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """Ages, periods and groups. The last age is for events of unstated age."""
        return len(self.ages.lower) + 1, len(self.years.lower), len(self.groups)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def entries_in(self, cells: Mask) -> Mask:
        """The entries that lie in these cells."""
        return np.append(cells.ravel(), False)[self.cell]


def total_labels(names: list[str], source: TableSource) -> set[str]:
    """The labels of a column that stand for totals. One with nothing beside it is no total."""
    if source.totals is None:
        found = {name for name in names if is_total(name)}
        if {"F", "M", "T"} <= set(names) <= {"F", "M", "T", "UNK"}:
            found.add("T")
    else:
        words = set(map(plain, source.totals))
        found = {name for name in names if plain(name) in words}
    found |= {TOTAL_LABEL} & set(names)
    return found if set(names) - found - {""} else set()


def place(entries: Entries, source: TableSource, reading: Reading) -> Placement:
    """Read the labels. An entry whose label cannot be placed is marked as bad."""
    columns = [name for name in entries.labels if name not in AXES]
    totals = {
        name: labels.where(found)
        for name, labels in entries.labels.items()
        if name != "cause" and (found := total_labels(labels.names, source))
    }
    in_total = np.logical_or.reduce([np.zeros(len(entries), bool), *totals.values()])
    # The other labels of a total row are often blank, or are themselves summed.
    for name in entries.labels.keys() - {"cause"}:
        if (unnamed := in_total & entries.labels[name].where(_unnamed(entries, name))).any():
            totals[name] = totals.get(name, False) | unnamed
    parts = ~in_total & ~_empty(entries)

    ages, age = _place_ages(entries, parts, source, reading)
    years, year = _place_years(entries, parts, reading)
    groups, group = _place_groups(entries, columns, parts)
    check_size(len(ages.lower), len(years.lower), 1, len(groups))
    cell: Integers = age.astype(np.int64)
    for places, size in ((year, len(years.lower)), (group, len(groups))):
        cell *= size
        cell += places
    lost = np.flatnonzero(parts & ((age == NOWHERE) | (year == NOWHERE) | (group == NOWHERE)))
    cell[lost] = cell[~parts] = NOWHERE
    strays = np.column_stack([lost, age[lost], year[lost], group[lost]])
    return Placement(ages, years, columns, groups, cell, totals, strays)


def _unnamed(entries: Entries, name: str) -> set[str]:
    """The labels that name no class or group."""
    names = entries.labels[name].names
    if name == "age":
        return {text for text in names if not _possible_age(text) and not is_unstated(text)}
    return {text for text in names if not (period_band(text) if name == "calendar" else text)}


def _empty(entries: Entries) -> Mask:
    """Entries with neither an age nor a figure, such as those of a row that only spaces a table."""
    empty = entries.labels["age"].where({""}) & ~entries.bad
    for values in entries.values.values():
        empty &= np.isnan(values)
    return empty


def _possible_age(label: str) -> Band | None:
    band = age_band(label)
    if band is None or band.lower > OLDEST_AGE:
        return None
    return Band(band.lower, math.inf) if (band.upper or 0) > OLDEST_AGE + 1 else band


def _bands(
    entries: Entries, name: str, parts: Mask, parse: Callable[[str], Band | None]
) -> dict[str, Band]:
    labels = entries.labels[name]
    used = np.zeros(len(labels.names), bool)
    used[labels.codes[parts]] = True
    names = [labels.names[code] for code in np.flatnonzero(used)]
    return {text: band for text in names if (band := parse(text))}


def _place_ages(
    entries: Entries, parts: Mask, source: TableSource, reading: Reading
) -> tuple[Axis, Places]:
    labels = entries.labels["age"]
    bands = _bands(entries, "age", parts, _possible_age)
    unnamed = _unnamed(entries, "age")
    too_old = {text for text in unnamed if age_band(text)}
    entries.reject(
        parts & labels.where(too_old),
        "impossible age",
        lambda entry: f"{_quoted(entries, 'age', entry)} is above {OLDEST_AGE}",
        'If it stands for an unknown age, write "not stated".',
    )
    entries.reject(
        parts & labels.where(unnamed - too_old),
        "unreadable age",
        lambda entry: f"{_quoted(entries, 'age', entry)} is no age or age class",
        'Write whole years, as in "60", "60-64", "under 1", "85+" or "not stated".',
    )
    ages = _age_axis(bands, source, reading)
    unstated = dict.fromkeys(filter(is_unstated, labels.names), len(ages.lower))
    return ages, _places(entries, "age", parts, ages, unstated)


def _age_axis(bands: dict[str, Band], source: TableSource, reading: Reading) -> Axis:
    bands = axis.with_over_joined(bands)
    bare = any(band.upper is None for band in bands.values())
    if axis.share_their_ends(bands):
        bands = _stopping_short(bands, reading)
    if source.bare_ages:
        return axis.axis_of(axis.with_widths(bands, source.bare_ages == "lower-edges"))
    lower_edges = bare and axis.are_lower_edges(bands)
    bands = axis.with_widths(bands, lower_edges)
    ages = axis.axis_of(axis.with_skipped_classes(bands) if lower_edges else bands)
    if lower_edges:
        reading.note(
            "The bare ages are read as the lower edges of classes, the last one open. "
            'If they are single years, set bare_ages = "single-years".'
        )
    if (holes := ages.holes()) and not ages.overlaps:
        mend = ' If each class reaches the next age in the file, set bare_ages = "lower-edges".'
        reading.note(f"The table has no row for the ages {holes}.{mend * bare}", warning=True)
    return ages


def _place_years(entries: Entries, parts: Mask, reading: Reading) -> tuple[Axis, Places]:
    if "calendar" not in entries.labels:
        return Axis(np.array([NO_CALENDAR]), np.ones(1)), np.zeros(len(entries), np.int32)
    bands = _bands(entries, "calendar", parts, period_band)
    unnamed = _unnamed(entries, "calendar")
    if len(set(bands.values())) > 1:
        unnamed |= {text for text, band in bands.items() if band.lower == NO_CALENDAR}
        bands = {text: band for text, band in bands.items() if text not in unnamed}
    entries.reject(
        parts & entries.labels["calendar"].where(unnamed),
        "unreadable year",
        lambda entry: f"{_quoted(entries, 'calendar', entry)} is no year or period",
        'Write it as in "2019" or "2017-2019".',
    )
    # 2013-2015, 2015-2017 are rolling periods that overlap; 1950-1955 and 2017/18 are not.
    spans = {(band.upper or 0) - band.lower - 1 for band in bands.values()}
    if axis.share_their_ends(bands) and spans <= {1, 5, 10}:
        bands = _stopping_short(bands, reading)
    years = axis.axis_of(bands)
    if (holes := years.holes()) and not years.overlaps:
        reading.note(f"The table has no row for the years {holes}.", warning=True)
    return years, _places(entries, "calendar", parts, years, {})


def _stopping_short(bands: dict[str, Band], reading: Reading) -> dict[str, Band]:
    first, second = sorted(bands, key=lambda text: bands[text].lower)[:2]
    reading.note(
        f"The classes {listing([first, second])} and so on share their ends, so each is read as "
        "stopping where the next one starts.",
        warning=True,
    )
    return axis.without_their_ends(bands)


def _places(
    entries: Entries, name: str, parts: Mask, classes: Axis, more: dict[str, int]
) -> Places:
    labels = entries.labels[name]

    def example(entry: int) -> str:
        other = classes.overlaps[entries.label(name, entry)]
        return f'{_quoted(entries, name, entry)} overlaps "{other}"'

    entries.reject(
        parts & labels.where(set(classes.overlaps)),
        f"overlapping classes of {name}",
        example,
        f'Use one set of classes, or pass over some with leave_out = {{{name} = ["..."]}}.',
    )
    places = classes.places | more
    return np.array([places.get(text, NOWHERE) for text in labels.names], np.int32)[labels.codes]


def _place_groups(
    entries: Entries, columns: list[str], parts: Mask
) -> tuple[list[tuple[str, ...]], Places]:
    """The combinations of labels that occur, sorted."""
    for name in columns:
        blank = parts & entries.labels[name].where({""})
        entries.reject(
            blank,
            f"blank {name}",
            lambda entry, name=name: f"{entries.column(name, entry)} is blank",  # type: ignore[misc]
            'Give every row its label, or a label such as "unknown".',
        )
        parts = parts & ~blank
    groups: list[tuple[str, ...]] = [()]
    codes = np.zeros(np.count_nonzero(parts), np.int64)
    for labels in map(entries.labels.__getitem__, columns):
        count = len(labels.names)
        codes, found = pd.factorize(codes * count + labels.codes[parts])
        check_size(1, 1, 1, len(found))
        groups = [(*groups[code // count], labels.names[code % count]) for code in found]
    rank = np.argsort(sorted(range(len(groups)), key=groups.__getitem__))
    places = np.full(len(entries), NOWHERE, np.int32)
    places[parts] = rank[codes]
    return sorted(groups), places


def _quoted(entries: Entries, name: str, entry: int) -> str:
    return f'{entries.column(name, entry)} "{entries.label(name, entry)}"'
