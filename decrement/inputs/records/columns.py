"""The columns of a sheet of records: which role each has, and their cells in a block of rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decrement.config.input import Input
from decrement.config.study import Tabulation
from decrement.errors import Refusal, listing, suggest
from decrement.inputs.derived import places_of
from decrement.inputs.faults import CheckedRows
from decrement.inputs.files.inference import infer_formats, reject_mixed_formats
from decrement.inputs.files.labels import (
    NEVER_CALCULATED,
    Labels,
    as_text,
    cell_text,
    distinct,
    matching,
    may_hold_errors,
    parse_labels,
    quotable,
)
from decrement.inputs.files.sheet import Rows, Sheet
from decrement.inputs.files.units import multiple, time_unit
from decrement.inputs.files.values import (
    NULL_MARKS,
    Numbers,
    ValueFormats,
    is_boolean,
    parse_dates,
    parse_numbers,
)
from decrement.inputs.plausibility.dates import Signs
from decrement.models.arrays import Instants, Mask

# Each role gives the time between two points: the start of the calendar, birth, entry and exit.
LINKS = {
    "birth": ("calendar", "birth"),
    "entry": ("calendar", "entry"),
    "exit": ("calendar", "exit"),
    "entry_age": ("birth", "entry"),
    "exit_age": ("birth", "exit"),
    "followup": ("entry", "exit"),
}
INSTANTS = ("birth", "issue", "entry", "exit", "as_at")
ENDS = ("exit", "exit_age", "followup")
# Unlike the others, these are not looked for under their own names.
_LISTED_ROLES = ("life", "as_at", "issue", "issue_age", "reported")
_OTHER_ROLES = ("status", "id", "count", "amount", *_LISTED_ROLES)
_ROLES = (*LINKS, *_OTHER_ROLES)


@dataclass(frozen=True)
class RecordColumns:
    """The columns of a sheet and how they are written: enough to read any part of it alone."""

    file: str
    header: list[str]
    places: dict[str, int]
    """The column of each role that is used."""
    group_places: list[int]
    formats: ValueFormats
    unused: list[str]
    """Columns of times that are not read, since the other columns already fix the spell."""
    group_names: tuple[str, ...] = ()
    """The group columns as the study names them."""
    birth_is_year: bool = False
    """Whether the birth is a year alone, while the other times are dates."""
    filters: dict[str, int] = field(default_factory=dict)
    """The column of each key of `only` and `leave_out`."""

    @property
    def dated(self) -> bool:
        return bool(self.formats.dated)

    @property
    def has_calendar(self) -> bool:
        return any(role in self.places for role in INSTANTS)

    @property
    def to_read(self) -> list[int]:
        """The places of the columns to read, each once."""
        return sorted({*self.places.values(), *self.group_places, *self.filters.values()})


def group_columns(settings: Tabulation, sheet: Sheet) -> tuple[str, ...]:
    """The names of the group columns."""
    named = settings.input.columns.group
    return named if named is not None else ("group",) * (sheet.find("group") is not None)


def find_record_columns(sheet: Sheet, settings: Tabulation) -> RecordColumns:
    """Find the columns of a sheet of records, or refuse it with all that is missing."""
    status = sheet.find(settings.input.columns.status or "status")
    if not settings.ends_elsewhere:
        require_codes(sheet, status, settings)
    named = settings.input.columns.model_dump(exclude_none=True)
    names = {role: named.get(role, role * (role not in _LISTED_ROLES)) for role in _ROLES}
    found = {role: sheet.find(name) for role, name in names.items() if name}
    places = {role: place for role, place in found.items() if place is not None}
    for role in ("issue", "as_at"):
        if role in places and not _are_linked(
            "calendar", "entry", [r for r in LINKS if r in places]
        ):
            places["entry"] = places[role]
    groups = [sheet.find(name) for name in group_columns(settings, sheet)]
    times, spare = _fixing_times([role for role in LINKS if role in places], named)
    if settings.ends_elsewhere and "status" in places and not {*ENDS} & {*times}:
        spare.append("status")  # with no exit beside it, it dates no event
    elif settings.ends_elsewhere and "status" in places:
        require_codes(sheet, status, settings)
    if problems := _problems(sheet, settings, named, places, times):
        raise Refusal("\n".join(f"{sheet.name}: {problem}" for problem in problems))

    used = {role: place for role, place in places.items() if role in (*times, *_OTHER_ROLES)}
    used = {role: place for role, place in used.items() if role not in spare}
    _check_units(sheet, used, settings)
    dates = (*INSTANTS, "reported")
    instants = [used[role] for role in dates if role in used]
    labels = ("status", "id", "life")
    numbers = [place for role, place in used.items() if role not in (*dates, *labels)]
    ages = [used[role] for role in ("entry_age", "exit_age") if role in used]
    formats = infer_formats(
        sheet, settings.input, numbers=numbers, times=list(dict.fromkeys(instants)), ages=ages
    )
    decimal = set(instants) - formats.dated if formats.dated else set()
    birth = used.get("birth", -1)
    birth_is_year = decimal == {birth} and _has_whole_years(sheet, birth, formats)
    if decimal and not birth_is_year:
        days, years = (listing(sheet.header[n] for n in ns) for ns in (formats.dated, decimal))
        raise Refusal(
            f"{sheet.name}: {days} holds dates, but {years} holds decimal years. "
            "Write birth, entry and exit in the same way; if all are counts of days, say whose "
            'with date_numbers = "sas" or "r" beside path.'
        )
    unused = [sheet.header[places[role]] for role in spare]
    return RecordColumns(
        sheet.name,
        sheet.header,
        used,
        [n for n in groups if n is not None],
        formats,
        unused,
        group_columns(settings, sheet),
        birth_is_year,
        _filters(sheet, settings.input),
    )


def place_of(sheet: Sheet, role: str, name: str, section: str, other_mend: str = "") -> int:
    """The place of a column that a file beside the records must have."""
    if (place := sheet.find(name)) is None:
        raise Refusal(
            f'{sheet.name}: there is no column "{name}". Name the column of {role} under '
            f"[{section}.columns]{other_mend}. {suggest(name, sheet.header)}"
        )
    return place


def require_timed_alike(columns: RecordColumns, dated: bool, what: str) -> None:
    """Refuse a file beside the records unless both have dates, or both decimal years."""
    if columns.dated != dated:
        own, other = ("years", "dates") if dated else ("dates", "years")
        raise Refusal(
            f"{columns.file}: the {what} are timed in {own}, but the records in {other}. "
            "Write the times of both in the same way."
        )


def _filters(sheet: Sheet, source: Input) -> dict[str, int]:
    filters = {}
    keys = dict.fromkeys(source.only, "only") | dict.fromkeys(source.leave_out, "leave_out")
    for name, key in keys.items():
        places = places_of(sheet, source, name)
        if not places:
            nearest = suggest(name, sheet.header)
            raise Refusal(f'{sheet.name}: there is no column "{name}" for {key}. {nearest}')
        if len(places) > 1:
            raise Refusal(f'{sheet.name}: "{name}" in {key} stands for several columns. Name one.')
        filters[name] = places[0]
    return filters


def _has_whole_years(sheet: Sheet, place: int, formats: ValueFormats) -> bool:
    years = parse_numbers(sheet.parts[0].read([place]).columns[0], formats).values
    years = years[~np.isnan(years)]
    # Small counts of days from 1960 also look like years, but do not keep to two centuries.
    usual = np.count_nonzero(np.abs(years - 1950) <= 150)
    return bool((years % 1 == 0).all() and usual > 0.9 * len(years))


def _check_units(sheet: Sheet, places: dict[str, int], settings: Tabulation) -> None:
    """Refuse a row of units that says otherwise than the study."""
    for role, place in places.items():
        unit = sheet.unit(place)
        stated, said = time_unit(unit), f'{sheet.name}: {sheet.header[place]} is in "{unit}".'
        if role == "followup" and stated not in (None, settings.time.followup_unit):
            if stated in ("years", "months", "days"):
                raise Refusal(f'{said} Set followup_unit = "{stated}" under [time].')
            raise Refusal(f"{said} Give it in years, months or days.")
        if role.endswith("_age") and stated not in (None, "years"):
            raise Refusal(f"{said} Give it in years.")
        if role in ("count", "amount") and multiple(unit) != 1:
            raise Refusal(f"{said} Write its figures in full, and take that unit out.")


def require_codes(sheet: Sheet, status: int | None, settings: Tabulation) -> None:
    """Refuse a study that does not say what the codes in this column mean, unless it is boolean."""
    if settings.causes is not None or settings.input.censored is not None:
        return
    if status is None or not is_boolean(sheet.parts[0].read([status]).columns[0]):
        raise Refusal(
            f"{sheet.name}: the study does not say what the status codes mean. List those for "
            'leaving with no event under [input], such as censored = ["alive"], or censored = [] '
            "if only a blank status means that."
        )


def _fixing_times(present: list[str], named: dict) -> tuple[list[str], list[str]]:
    """The fewest roles that fix the spell and the age, and the roles to spare."""

    def rank(role: str) -> tuple[bool, bool]:
        bounds_the_spell = role in ("entry", "exit") or (role == "followup" and role in named)
        return not bounds_the_spell, role not in named

    chosen: list[str] = []
    for role in sorted(present, key=rank):
        if not _are_linked(*LINKS[role], chosen):
            chosen.append(role)
    spare = [role for role in present if role not in chosen]
    return chosen, spare


def _are_linked(one: str, other: str, roles: list[str]) -> bool:
    reached = {one}
    for _ in roles:
        reached |= {point for role in roles if reached & set(LINKS[role]) for point in LINKS[role]}
    return other in reached


def _problems(
    sheet: Sheet, settings: Tabulation, named: dict, places: dict[str, int], times: list[str]
) -> list[str]:
    problems = [
        f'there is no column "{name}" for {role}. {suggest(name, sheet.header)}'
        for role, names in named.items()
        for name in (names if role == "group" else [names])
        if role in (*_ROLES, "group") and name and sheet.find(name) is None
    ]
    problems += [
        f"{role} under [input.columns] is no role of records. Take it out, or change kind."
        for role in named
        if role not in (*_ROLES, "group")
    ]
    if problems:
        return problems
    mend = f"under [input.columns]. The columns are {listing(sheet.header, most=30)}."
    if settings.ends_elsewhere:
        problems += [f"{text} {mend}" for text in _problems_of_joins(settings, places, times)]
    elif "status" not in places:
        problems.append(f"there is no status column. Name it {mend}")
    if not settings.ends_elsewhere and not _are_linked("entry", "exit", times):
        problems.append(
            "the columns do not say how long each spell lasts. "
            f"Name entry and exit, entry_age and exit_age, or followup {mend} If the exits are in "
            "another file, add [terminations]; if the rows are snapshots, name their day as as_at."
        )
    elif settings.time.scale == "age" and not (
        _are_linked("birth", "entry", times) or "issue_age" in places
    ):
        problems.append(
            'the columns give no ages. Set scale = "duration" under [time], or name birth with '
            f"entry or exit, entry_age or issue_age, {mend}"
        )
    elif any(role in INSTANTS for role in times) and not _are_linked("calendar", "entry", times):
        problems.append(f"birth alone does not date the spells. Name entry or entry_age {mend}")
    if "reported" in places and settings.ends_elsewhere and "exit" not in times:
        problems.append(
            "reported has no exit beside it. If it is a column of the terminations, name it under "
            "[terminations.columns] and not under [input.columns]."
        )
    if "life" in places and "count" in places:
        problems.append('a life is one person, so set count = "" or take out life ' + mend)
    if "life" in places and set(times) == {"followup"}:
        problems.append(f"followup does not say when a life's policies overlap. Name entry {mend}")
    return problems


def _problems_of_joins(
    settings: Tabulation, places: dict[str, int], times: list[str]
) -> Iterator[str]:
    if "id" not in places:
        yield "terminations and snapshots are matched by id. Name its column"
    if not _are_linked("calendar", "entry", times):
        yield "the columns do not date the start of each spell. Name entry, issue or as_at"
    for role in {"exit_age", "followup"} & {*times}:
        yield f'beside terminations or snapshots, only exit can end a spell. Set {role} = ""'
    if "count" in places and (settings.terminations or "exit" in times):
        yield 'a termination ends one policy. Set count = ""'
    if "exit" in times and "status" not in places:
        yield 'there is an exit but no status column. Name it, or set exit = "",'


class RecordRows(CheckedRows):
    """A block of records or episodes, whose cells are read by role."""

    def __init__(self, rows: Rows, columns: RecordColumns) -> None:
        super().__init__(columns.file, rows.lines)
        self.columns = columns
        self.faults += rows.faults
        self.warnings: dict[str, int] = {}
        self.signs = Signs(columns.file, rows.lines)
        self._cells = dict(zip(columns.to_read, rows.columns, strict=True))
        if "id" in columns.places and may_hold_errors(self.column("id")):
            self._reject_errors_among_ids()

    def column(self, role_or_place: str | int) -> pa.Array:
        """The cells of a role, or of a place in the header."""
        if isinstance(role_or_place, str):
            role_or_place = self.columns.places[role_or_place]
        return self._cells[role_or_place]

    def labels(self, role_or_place: str | int) -> Labels:
        """A column as labels. Rows with an error such as #N/A are rejected, and left blank."""
        place = (
            self.columns.places[role_or_place] if isinstance(role_or_place, str) else role_or_place
        )
        labels = parse_labels(self.column(place))
        if wrong := self.reject_labels(labels, self.columns.header[place]):
            return labels.renamed(["" if text in wrong else text for text in labels.texts])
        return labels

    def times(self, role: str, dated: bool) -> tuple[Instants, Mask]:
        """A role's dates, as days since 1970, or else its numbers; and where they are blank.

        Rows in which it cannot be read are rejected.
        """
        if not dated:
            numbers = self.numbers(role)
            wrong = numbers.unreadable
            if (blank := np.flatnonzero(numbers.blank)).size:
                # "<1" or "unknown" is a time withheld, and must not pass for a spell still open.
                codes, texts = distinct(as_text(self.column(role).take(blank)))
                wrong = wrong.copy()
                wrong[blank] = ~matching(texts, NULL_MARKS)[codes]
            self.check(wrong, f"unreadable {role}", f"{{{role}}} is not a number")
            return numbers.values, numbers.blank
        dates = parse_dates(self.column(role), self.columns.formats)
        self.signs.look_at_clock_times(role, self.column(role))
        self._check_format("date_order", role, dates.unreadable)
        self.check(dates.unreadable, f"unreadable {role}", f"{{{role}}} is not a date")
        return dates.days, dates.blank

    def numbers(self, role: str) -> Numbers:
        """The cells of a role as numbers."""
        numbers = parse_numbers(self.column(role), self.columns.formats)
        self._check_format("decimal", role, numbers.unreadable)
        return numbers

    def check(self, wrong: Mask, reason: str, example: str, mend: str = "") -> None:
        """Reject the wrong rows that are not yet bad, so that each is listed under its first fault.

        In `example`, a role in braces stands for its column's name and the row's value.
        """

        def quoted(row: int) -> str:
            return example.format_map({role: self.quote(role, row) for role in self.columns.places})

        if wrong.any():
            self.reject(wrong & ~self.bad, reason, quoted, mend)

    def warn(self, where: Mask, text: str) -> None:
        """Count rows that are used but deserve a warning."""
        if rows := int(np.count_nonzero(where & ~self.bad)):
            self.warnings[text] = rows

    def _reject_errors_among_ids(self) -> None:
        ids = as_text(self.column("id"))
        likely = matching(ids, rf"\s*(?:#\D.*|Err:.*|{NEVER_CALCULATED})")
        if likely.any():
            labels = parse_labels(pc.if_else(likely, ids, ""))
            self.reject_labels(labels, self.columns.header[self.columns.places["id"]])

    def _check_format(self, key: str, role: str, unreadable: Mask) -> None:
        columns, cells = self.columns, self.column(role)
        name = columns.header[columns.places[role]]
        reject_mixed_formats(self, key, columns.formats, name, cells, unreadable)

    def quote(self, role: str, row: int) -> str:
        """The column of a role and a row's value in it, for a message."""
        name, text = (
            self.columns.header[self.columns.places[role]],
            cell_text(self.column(role), row),
        )
        return quotable(name) + (f' "{text}"' if text else "")
