"""Which columns of a sheet hold which figures, under which labels."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from decrement.config.input import Layout
from decrement.errors import Refusal, listing, suggest
from decrement.inputs.cells.classes import age_band, is_total, is_ultimate, is_unstated, period_band
from decrement.inputs.cells.derived_groups import columns_summed_over
from decrement.inputs.cells.layouts.eurostat import OPEN_AGE
from decrement.inputs.cells.long_table import (
    ADJUSTMENTS,
    AXES,
    COHORT,
    EVENT_AMOUNTS,
    EXPOSURE_AMOUNTS,
    FigureRoles,
)
from decrement.inputs.derived import derived_of, new_labels
from decrement.inputs.files.labels import is_error
from decrement.inputs.files.sheet import Sheet, folded_name

ColumnNames = dict[str, str | tuple[str, ...]]


@dataclass(frozen=True)
class CellSheet:
    """A sheet of cells, with the keys that its format or publisher spares the study."""

    sheet: Sheet
    publisher: str = ""
    columns: ColumnNames = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    only: dict[str, tuple[str, ...]] = field(default_factory=dict)
    relabel: Callable[[str], str] = str
    """From a label as the publisher writes it to the label that we read."""
    title: str = ""
    """The table's own name, which is its group if it is read with others and has no labels."""

    def under(self, layout: Layout) -> Layout:
        """The layout with these keys wherever the study sets none."""
        given = layout.columns.model_dump(exclude_none=True)
        columns = layout.columns.model_copy(update=self.columns | given)
        labels = {k: v for k, v in self.labels.items() if k not in given} | layout.labels
        only = self.only | layout.only
        return layout.model_copy(update={"columns": columns, "labels": labels, "only": only})


ABOVE = "{above}"
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")

# For each role, the places of its columns, each with the labels that its header gives.
FigureColumns = dict[str, list[tuple[int, dict[str, str]]]]


@dataclass
class ColumnSet:
    """Columns of figures that share their labels. A long table has one such set."""

    figures: dict[str, int] = field(default_factory=dict)
    """The column of each role."""
    labels: dict[str, int | str] = field(default_factory=dict)
    """For each kind of label, its column or the one text that it has."""
    filters: dict[str, int | str] = field(default_factory=dict)
    """The same for each key of `only` and `leave_out`."""
    unlisted: tuple[str, ...] = ()
    """The clocks that were found by the name of their column alone."""


class NoColumn(Refusal):
    """A sheet lacks the figures that are asked of it."""


def find_column_sets(
    sheet: Sheet, file: str, layout: Layout, wanted: FigureRoles
) -> list[ColumnSet]:
    """The sets of columns in a sheet, of which there is at least one."""
    names = {role: layout.columns.name_of(role) for role in wanted.roles}
    label_columns = [
        *(layout.columns.name_of(axis) for axis in wanted.axes),
        *(layout.columns.group or ["group"]),
        *filter(None, [layout.columns.cohort]),
        *layout.only,
        *layout.leave_out,
        *(name for new, rule in derived_of(layout).items() for name in (new, rule.source)),
    ]
    found = _figure_columns(sheet, names, label_columns, layout, wanted)
    # Of roles that stand for one another, read the one that the study names, or else the first.
    named = [role for role in wanted.one_of if getattr(layout.columns, role)]
    if named and not found.keys() & set(named):
        raise no_column(sheet, [names[role] for role in named], named[0])
    first = [role for role in named or wanted.one_of if role in found][:1]
    found = {role: at for role, at in found.items() if role not in wanted.one_of or role in first}
    if not found.keys() - set(wanted.optional):
        roles = wanted.needed or wanted.one_of
        raise no_column(sheet, [names[role] for role in roles], roles[0])

    above = _headings(sheet, found) if ABOVE in layout.labels.values() else []
    column_sets: dict[tuple, ColumnSet] = {}
    for role, matches in found.items():
        for place, in_header in matches:
            fixed = _fixed_labels(sheet, file, layout, above[place] if above else "")
            key = tuple((fixed | in_header).items())
            if role in column_sets.setdefault(key, ColumnSet()).figures:
                raise Refusal(
                    f'{sheet.name}: two columns are called "{sheet.header[place]}". If headings '
                    f'above tell them apart, name them as in labels = {{sex = "{ABOVE}"}}.'
                )
            column_sets[key].figures[role] = place
    for key, column_set in column_sets.items():
        _add_labels(column_set, dict(key), sheet, layout, wanted)
    return list(column_sets.values())


def register_columns(
    sheet: Sheet, file: str, layout: Layout, wanted: FigureRoles, dated: list[str]
) -> ColumnSet:
    """The labels and amounts of a register, but for the kinds of label that its dates give."""
    column_set = ColumnSet()
    for role in (role for role in EVENT_AMOUNTS if role in wanted.roles):
        name = layout.columns.name_of(role)
        if (place := sheet.find(name)) is not None:
            column_set.figures[role] = place
        elif role == "events_amount":
            raise no_column(sheet, [name], role)
    fixed = _fixed_labels(sheet, file, layout, ABOVE) | dict.fromkeys(dated, "")
    _add_labels(column_set, fixed, sheet, layout, wanted)
    for kind in dated:
        del column_set.labels[kind]
        column_set.filters.pop(kind, None)
    return column_set


def no_column(sheet: Sheet, names: list[str], role: str) -> NoColumn:
    """The refusal of a sheet that has none of these columns."""
    header = [text for text in sheet.header if text]
    wide = '"{age}"'
    if sheet.find_all("issue_age"):
        wide = '"{duration}" (from 0) or "{policy_year}" (from 1)'
    return NoColumn(
        f"{sheet.name} has no column {' or '.join(listing([name]) for name in names)}. "
        f"Its columns are {listing(header, most=20)}. Name the column under columns, as in "
        f'{role} = "...", or give a pattern such as {wide} if the table is wide.'
        + " If each row is one event, set row_is_event = true in its entry of tables."
        * (role == "events")
    )


def _figure_columns(
    sheet: Sheet,
    names: dict[str, str],
    label_columns: list[str],
    layout: Layout,
    wanted: FigureRoles,
) -> FigureColumns:
    """The columns of the roles that the sheet has."""
    patterns = {role: name for role, name in names.items() if _PLACEHOLDER.search(name)}
    if len(set(patterns.values())) < len(patterns):
        raise Refusal(
            f"{listing(patterns)} have the same pattern of columns. Give each its own file, sheet "
            "or range, as an entry of tables."
        )
    found: FigureColumns = {}
    repeated = ABOVE in layout.labels.values()
    for role in (role for role in names if role not in patterns):
        places = sheet.find_all(names[role]) if repeated else [sheet.find(names[role])]
        found[role] = [(place, {}) for place in places if place is not None]
    taken = {place for matches in found.values() for place, _ in matches}
    taken |= {place for name in label_columns for place in sheet.find_all(name)}
    # The pattern with more words of its own is the narrower one, and chooses first.
    for role in sorted(patterns, key=lambda role: -len(_PLACEHOLDER.sub("", patterns[role]))):
        found[role] = [
            (place, labels)
            for place, text in enumerate(sheet.header)
            if place not in taken
            and (labels := _match(patterns[role], text, wanted.clocks, layout))
        ]
        taken |= {place for place, _ in found[role]}
    return {role: found[role] for role in names if found[role]}


def _match(
    pattern: str, header: str, clocks: tuple[str, ...], layout: Layout
) -> dict[str, str] | None:
    """The labels that a header gives under a pattern such as `deaths {sex}`."""
    words = _PLACEHOLDER.split(pattern)
    between = [r"[\s_]+".join(map(re.escape, re.split(r"[\s_]+", text))) for text in words[::2]]
    match = re.fullmatch("(.+?)".join(between), " ".join(header[:200].split()), re.IGNORECASE)
    durations = set(clocks) - {"issue_age"}
    if len(words) == 3 and words[1] in durations and is_ultimate(header):
        return _renamed({words[1]: header}, layout)
    if match is None:
        return None
    labels = _renamed(dict(zip(words[1::2], match.groups(), strict=True)), layout)
    if any(map(is_error, labels.values())):
        return labels  # so that the column is rejected, and not passed over
    for clock in labels.keys() & clocks:
        if not (age_band(labels[clock]) or (clock in durations and is_ultimate(labels[clock]))):
            return None
    age, year = labels.get("age"), labels.get("calendar")
    if age and not (age_band(age) or is_total(age) or is_unstated(age) or age in OPEN_AGE):
        return None
    return None if year and not (period_band(year) or is_total(year)) else labels


def _fixed_labels(sheet: Sheet, file: str, layout: Layout, above: str) -> dict[str, str]:
    """The study's `labels`, with their placeholders filled in."""
    filled = {"{sheet}": sheet.tab, "{file}": PurePosixPath(file).stem, ABOVE: above}
    return _renamed({kind: filled.get(text, text) for kind, text in layout.labels.items()}, layout)


def _renamed(labels: dict[str, str], layout: Layout) -> dict[str, str]:
    return {kind: new_labels(layout, kind).get(text, text) for kind, text in labels.items()}


def _headings(sheet: Sheet, found: FigureColumns) -> list[str]:
    """For each column, its heading in the nearest row above that tells the blocks apart."""
    places = [place for matches in found.values() for place, _ in matches]
    for row in reversed(sheet.title):
        headings, last = [], ""
        for place in range(len(sheet.header)):
            last = (row[place].strip() if place < len(row) else "") or last
            headings.append(last)
        pairs = {(headings[place], sheet.header[place]) for place in places if headings[place]}
        if len(pairs) == len(places):
            return headings
    raise Refusal(
        f'{sheet.name}: "{ABOVE}" needs a row above the header with a different heading over each '
        "block of columns, and there is none. Read each block as an entry of tables, by its range."
    )


def _add_labels(
    column_set: ColumnSet,
    fixed: dict[str, str],
    sheet: Sheet,
    layout: Layout,
    wanted: FigureRoles,
) -> None:
    def locate(name: str, column: str, needed: bool) -> int | str | None:
        for known, text in fixed.items():
            if folded_name(known) == folded_name(name):
                return text
        if ABOVE in layout.labels.values() and (places := sheet.find_all(column)):
            # Blocks side by side may each have their own column of ages or years.
            first = min(column_set.figures.values())
            return max((p for p in places if p < first), default=places[0])
        if (place := sheet.find(column)) is None and needed:
            nearest = suggest(column, filter(None, sheet.header))
            mend = f' Or name the column under columns, as in {name} = "...".' * (name in axes)
            raise Refusal(f'{sheet.name} has no column "{column}". {nearest}{mend}')
        return place

    has_events = layout.row_is_event or bool(
        column_set.figures.keys() - {"exposure", "at_start", "ax", "time_away", *EXPOSURE_AMOUNTS}
    )
    given, axes = layout.columns, wanted.axes
    listed = {axis: column for axis in axes if (column := getattr(given, axis))}
    taken = {folded_name(column) for column in listed.values()}
    taken |= {folded_name(sheet.header[place]) for place in column_set.figures.values()}
    clocks = {
        clock: at
        for clock in wanted.clocks
        if clock in listed or folded_name(clock) not in taken
        if (at := locate(clock, listed.get(clock, clock), clock in listed)) is not None
    }
    column_set.unlisted = tuple(
        clock for clock, at in clocks.items() if clock not in listed and isinstance(at, int)
    )
    needs_age = bool(given.age) or not (clocks or set(wanted.roles) & set(ADJUSTMENTS))
    age_is_free = needs_age or "age" not in taken
    located = {
        "age": locate("age", given.name_of("age"), needs_age) if age_is_free else None,
        **clocks,
        "calendar": locate("calendar", given.name_of("calendar"), bool(given.calendar)),
        "cause": locate("cause", given.name_of("cause"), bool(given.cause) and has_events),
    }
    if given.cohort and not layout.row_is_event:
        located[COHORT] = locate("cohort", given.cohort, False)
    groups = given.group
    if groups is None:
        located["group"] = locate("group", "group", False)
        groups = tuple(name for name in fixed if name not in axes)
    for name in groups:
        located[f"group {name}" if name in AXES else name] = locate(name, name, True)
    if "events" in wanted.needed:
        located |= {name: locate(name, name, False) for name in columns_summed_over(layout)}
    column_set.labels = {name: at for name, at in located.items() if at is not None}
    for name in (*layout.only, *layout.leave_out):
        at = column_set.labels[name] if name in column_set.labels else locate(name, name, False)
        if at is not None:
            column_set.filters[name] = at
