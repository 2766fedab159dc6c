"""Where on the grid each row belongs."""

import math
from dataclasses import dataclass

import numpy as np

from decrement.config.grid import OLDEST_AGE
from decrement.config.input import TableSource
from decrement.datasets.table import NO_CALENDAR, check_size
from decrement.errors import Refusal, listing
from decrement.inputs.cells import classes
from decrement.inputs.cells.classes import Band, ClassAxis, age_band, is_unstated, period_band
from decrement.inputs.cells.long_table import (
    COHORT,
    NO_AGE,
    NOWHERE,
    TOTAL_LABEL,
    LongTable,
    ParsedFiles,
)
from decrement.inputs.cells.own_classes import (
    OwnAges,
    can_be_gathered,
    own_periods,
    place_on_own_ages,
)
from decrement.inputs.cells.periods import is_of_head_count, read_periods
from decrement.inputs.files.labels import groups_of, plain
from decrement.models.arrays import Integers, Mask, Places


@dataclass(frozen=True)
class HeadCounts:
    """What is known of the head counts that exposure was made from."""

    other_cell: Integers
    """For each row, the cell of the year beside its own that its count serves too, or `NOWHERE`."""
    one_ended: Mask
    """The cells that have a count at only one end of their year."""


@dataclass(frozen=True)
class Placement:
    """The axes but for cause, and each row's cell on them."""

    ages: ClassAxis
    years: ClassAxis
    durations: ClassAxis
    """One open class, unless this is a side table by duration."""
    group_columns: list[str]
    groups: list[tuple[str, ...]]
    cell: Integers
    """The place in a flattened array of `shape`; `NOWHERE` for a total or a bad label."""
    totals: dict[str, Mask]
    """For each kind of label that has totals, the rows that are totals over it."""
    unplaced: Integers
    """A row for each row with a bad label: the row, its age, period and group or `NOWHERE`."""
    own_ages: OwnAges | None = None
    """Set while the axes hold each file's own classes, until these are gathered."""
    head_counts: HeadCounts | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """Ages, periods and groups. The last age is for events of unstated age.

        The periods are repeated for each duration.
        """
        periods = len(self.durations.lower) * len(self.years.lower)
        return len(self.ages.lower) + 1, periods, len(self.groups)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def rows_in(self, cells: Mask) -> Mask:
        """The rows that lie in these cells."""
        return np.append(cells.ravel(), False)[self.cell]

    def rows_serving(self, cells: Mask) -> Mask:
        """The rows that lie in these cells, and the head counts at the other end of their years."""
        other = self.head_counts.other_cell if self.head_counts else self.cell
        return self.rows_in(cells) | np.append(cells.ravel(), False)[other]


def marks_total(label: str, source: TableSource) -> bool:
    """Whether a label is one of the source's `totals`, or else a usual word for a total."""
    if label == TOTAL_LABEL:
        return True
    if source.totals is None:
        return classes.is_total(label)
    return plain(label) in map(plain, source.totals)


def total_labels(names: list[str], source: TableSource) -> set[str]:
    """The labels of a column that stand for totals. One with nothing beside it is no total."""
    found = {name for name in names if marks_total(name, source)}
    if source.totals is None and {"F", "M", "T"} <= set(names) <= {"F", "M", "T", "UNK"}:
        found.add("T")
    return found if set(names) - found - {""} else set()


def place_rows(rows: LongTable, source: TableSource) -> Placement:
    """Read the labels. A row whose label cannot be placed is marked as bad."""
    columns = [name for name in rows.labels if name not in (*rows.parsed.wanted.axes, COHORT)]
    totals = {
        name: labels.where(found)
        for name, labels in rows.labels.items()
        if name != "cause" and (found := total_labels(labels.texts, source))
    }
    in_total = np.logical_or.reduce([np.zeros(len(rows), bool), *totals.values()])
    # The other labels of a total row are often blank, or are themselves summed.
    for name in rows.labels.keys() - {"cause"}:
        if (unnamed := in_total & rows.labels[name].where(_unnamed(rows, name))).any():
            totals[name] = totals.get(name, False) | unnamed
    parts = ~in_total & ~_empty(rows)

    _check_registers_and_counts(rows, in_total)

    years, year, periods_differ = _place_years(rows, parts)
    ages, age, own_ages = _place_ages(rows, parts, source, periods_differ)
    durations = ClassAxis(np.zeros(1, np.int64), np.full(1, np.inf))
    for clock in rows.labels.keys() & rows.parsed.wanted.clocks:
        durations, duration = _place_durations(rows, clock, parts)
        placed = (duration != NOWHERE) & (year != NOWHERE)
        year = np.where(placed, duration * len(years.lower) + year, NOWHERE)
    periods = len(durations.lower) * len(years.lower)
    groups, group = _place_groups(rows, columns, parts)
    check_size(len(ages.lower), periods, 1, len(groups))
    cell: Integers = age.astype(np.int64)
    for places, size in ((year, periods), (group, len(groups))):
        cell *= size
        cell += places
    lost = np.flatnonzero(parts & ((age == NOWHERE) | (year == NOWHERE) | (group == NOWHERE)))
    cell[lost] = cell[~parts] = NOWHERE
    unplaced = np.column_stack([lost, age[lost], year[lost], group[lost]])
    return Placement(ages, years, durations, columns, groups, cell, totals, unplaced, own_ages)


def _check_registers_and_counts(rows: LongTable, in_total: Mask) -> None:
    register, counts = rows.from_register(), rows.head_counts()
    if (register | counts).any() and not can_be_gathered(rows):
        raise Refusal(
            f"{rows.first_location(register | counts)}: row_is_event and population_at "
            "are for tables with no duration or policy_year. Give events and exposure."
        )
    if counts.any() and "calendar" not in rows.labels:
        raise Refusal(
            f"{rows.first_location(counts)}: population_at needs the year of each head "
            "count. Name it as calendar under columns, or take population_at out."
        )
    rows.reject(
        register & in_total,
        "a total in a register",
        lambda row: f"{rows.cell(row)} is labelled as a total, but each row is one event",
        "If the label is no total, list those that are as totals = [...].",
    )


def _unnamed(rows: LongTable, name: str) -> set[str]:
    """The labels that name no class or group."""
    names = rows.labels[name].texts
    if name == "age":
        return {text for text in names if not _possible_age(text) and not is_unstated(text)}
    if name == "calendar":
        return {text for text in names if not (period_band(text) or is_of_head_count(text))}
    return {""} & set(names)


def _empty(rows: LongTable) -> Mask:
    """Entries with neither an age nor a figure, such as those of a row that only spaces a table."""
    clocks = rows.labels.keys() & {"age", *rows.parsed.wanted.clocks}
    empty = np.logical_or.reduce([rows.labels[name].where({""}) for name in clocks]) & ~rows.bad
    for values in rows.values.values():
        empty &= np.isnan(values)
    return empty


def _possible_age(label: str) -> Band | None:
    band = Band(0, math.inf) if label == NO_AGE else age_band(label)
    if band is None or band.lower > OLDEST_AGE:
        return None
    return Band(band.lower, math.inf) if (band.upper or 0) > OLDEST_AGE + 1 else band


def _place_ages(
    rows: LongTable, parts: Mask, source: TableSource, periods_differ: bool
) -> tuple[ClassAxis, Places, OwnAges | None]:
    labels = rows.labels["age"]
    bands = {text: band for text in labels.used(parts) if (band := _possible_age(text))}
    unnamed = _unnamed(rows, "age")
    too_old = {text for text in unnamed if age_band(text)}
    rows.reject(
        parts & labels.where(too_old),
        "impossible age",
        lambda row: f"{rows.quoted('age', row)} is above {OLDEST_AGE}",
        'If it stands for an unknown age, write "not stated".',
    )
    rows.reject(
        parts & labels.where(unnamed - too_old),
        "unreadable age",
        lambda row: f"{rows.quoted('age', row)} is no age or age class",
        'Write whole years, as in "60", "60-64", "under 1", "85+" or "not stated".',
    )
    if own := place_on_own_ages(
        rows,
        parts,
        bands,
        lambda bands, parsed: _age_axis(bands, source, parsed),
        sparse=source.absent == "zero",
        periods_differ=periods_differ,
    ):
        return own
    ages = _age_axis(bands, source, rows.parsed)
    unstated = dict.fromkeys(filter(is_unstated, labels.texts), len(ages.lower))
    return ages, _places(rows, "age", parts, ages, unstated), None


def _age_axis(bands: dict[str, Band], source: TableSource, parsed: ParsedFiles) -> ClassAxis:
    bare = any(band.upper is None for band in bands.values())
    bands = _read_together(bands, parsed)
    if source.bare_ages:
        return classes.axis_of(classes.with_widths(bands, source.bare_ages == "lower-edges"))
    lower_edges = bare and classes.are_lower_edges(bands)
    bands = classes.with_widths(bands, lower_edges)
    ages = classes.axis_of(classes.with_skipped_classes(bands) if lower_edges else bands)
    if lower_edges:
        parsed.note(
            "The bare ages are read as the lower edges of classes, the last one open. "
            'If they are single years, set bare_ages = "single-years".'
        )
    if (holes := ages.holes()) and not ages.overlaps:
        mend = ' If each class reaches the next age in the file, set bare_ages = "lower-edges".'
        parsed.warn(f"The table has no row for the ages {holes}.{mend * bare}")
    return ages


def _place_durations(rows: LongTable, name: str, parts: Mask) -> tuple[ClassAxis, Places]:
    """Durations or policy years, as classes of whole years from 0."""
    labels, first = rows.labels[name], int(name == "policy_year")
    bands = {text: band for text in labels.used(parts) if (band := _possible_age(text))}
    bands = _read_together(bands, rows.parsed)
    early = {text for text, band in bands.items() if band.lower < first}
    rows.reject(
        parts & labels.where(early),
        "policy year 0",
        lambda row: f"{rows.quoted(name, row)} is before the first policy year, which is 1",
        "If the years are counted from 0, name the column as duration under columns.",
    )
    rows.reject(
        parts & ~labels.where(bands),
        f"unreadable {name}",
        lambda row: (
            f"{rows.quoted(name, row)} is no whole year or class of years up to {OLDEST_AGE}"
        ),
        'Write it as in "2", "5-9", "15+" or "ultimate".',
    )
    axis = classes.axis_of(
        {
            text: Band(band.lower - first, band.end - first)
            for text, band in bands.items()
            if text not in early
        }
    )
    if (holes := axis.holes()) and not axis.overlaps:
        rows.parsed.warn(
            f'The table has no row for the durations {holes}. Write a class as in "5-9" or "10+".'
        )
    return axis, _places(rows, name, parts, axis, {})


def _place_years(rows: LongTable, parts: Mask) -> tuple[ClassAxis, Places, bool]:
    """The periods, each row's place, and whether some of the periods are parts of others."""
    if "calendar" not in rows.labels:
        return ClassAxis(np.array([NO_CALENDAR]), np.ones(1)), np.zeros(len(rows), np.int32), False
    labels, parsed = rows.labels["calendar"], rows.parsed
    bands, rejected = read_periods(rows, parts)
    unnamed = _unnamed(rows, "calendar")
    if len(set(bands.values())) > 1:
        unnamed |= {text for text, band in bands.items() if band.lower == NO_CALENDAR}
        bands = {text: band for text, band in bands.items() if text not in unnamed}
    rows.reject(
        parts & labels.where(unnamed) & ~rejected,
        "unreadable year",
        lambda row: f"{rows.quoted('calendar', row)} is no year or period",
        'Write it as in "2019" or "2017-2019".',
    )
    years = classes.axis_of(bands)
    may_differ = years.overlaps or (rows.from_register() | rows.head_counts()).any()
    if may_differ and bands and can_be_gathered(rows) and (own := own_periods(rows, parts, bands)):
        return own, np.where(rejected, NOWHERE, labels.looked_up(own.places, NOWHERE)), True
    if (holes := years.holes()) and not years.overlaps:
        parsed.warn(f"The table has no row for the years {holes}.")
    return years, np.where(rejected, NOWHERE, _places(rows, "calendar", parts, years, {})), False


def _read_together(bands: dict[str, Band], parsed: ParsedFiles) -> dict[str, Band]:
    """The classes as their neighbours show them to be meant: "over 85", or 0-5 before 5-10."""
    bands = classes.with_over_joined(bands)
    if not classes.share_their_ends(bands):
        return bands
    first, second = sorted(bands, key=lambda text: bands[text].lower)[:2]
    parsed.warn(
        f"The classes {listing([first, second])} and so on share their ends, so each is read as "
        "stopping where the next one starts."
    )
    return {label: Band(band.lower, band.end - 1) for label, band in bands.items()}


def _places(
    rows: LongTable, name: str, parts: Mask, axis: ClassAxis, more: dict[str, int]
) -> Places:
    rows.reject_overlaps(name, parts, axis.overlaps)
    return rows.labels[name].looked_up(axis.places | more, NOWHERE)


def _place_groups(
    rows: LongTable, columns: list[str], parts: Mask
) -> tuple[list[tuple[str, ...]], Places]:
    """The combinations of labels that occur, sorted."""
    for name in columns:
        blank = parts & rows.labels[name].where({""})
        rows.reject(
            blank,
            f"blank {name}",
            lambda row, name=name: f"{rows.column(name, row)} is blank",  # type: ignore[misc]
            'Give every row its label, or a label such as "unknown".',
        )
        parts = parts & ~blank
    taken = (rows.labels[name].take(parts) for name in columns)
    codes, groups = groups_of(taken, int(np.count_nonzero(parts)))
    rank = np.argsort(sorted(range(len(groups)), key=groups.__getitem__))
    places = np.full(len(rows), NOWHERE, np.int32)
    places[parts] = rank[codes]
    return sorted(groups), places
