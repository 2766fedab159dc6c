"""Dates and codes of records that stand for something else: placeholders, midnights, marks.

One part of a file cannot tell a heap of rows from chance. So each part only counts its `Sign`s,
which add up, and `sign_warnings` judges their sums.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa

from decrement.inputs.files.labels import as_text
from decrement.inputs.files.values import decoded
from decrement.models.arrays import Instants, Integers, Mask
from decrement.models.clock import DAYS_PER_YEAR

# What databases and spreadsheets hold for a date that is not known.
_ANCIENT = (
    *("0001-01-01", "1753-01-01", "1800-01-01", "1858-11-17", "1899-12-30", "1899-12-31"),
    *("1900-01-01", "1901-01-01", "1904-01-01", "1911-11-11"),
)
# Day 0 of SAS and Stata, and of Unix. Many living people were born on these days.
_EPOCHS = ("1960-01-01", "1970-01-01")
_NEAR_YEARS = 5
_FEWEST_IN_HEAP = 5
_FEWEST_BIRTHS = 30
_SAMPLE = 128
_FAR_FUTURE = 2099
_CLOCK_TIME = re.compile(
    r"[T :](\d\d):(\d\d)(?::(\d\d)(?:[.,]0+)?)? ?(Z|UTC|GMT|\+00(?::?00)?)?$", re.IGNORECASE
)


@dataclass(frozen=True)
class Sign:
    """How many rows of a file show something in one role, and the line of the first."""

    file: str
    role: str
    kind: str
    value: str
    rows: int
    line: int


def merge_signs(signs: Iterable[Sign]) -> list[Sign]:
    """One sign for each thing seen in each file."""
    merged: dict[tuple[str, ...], Sign] = {}
    for sign in signs:
        key = sign.file, sign.role, sign.kind, sign.value
        if old := merged.get(key):
            sign = replace(sign, rows=old.rows + sign.rows, line=min(old.line, sign.line))
        merged[key] = sign
    return list(merged.values())


class Signs:
    """Collects the signs of one block of rows."""

    def __init__(self, file: str, lines: Integers) -> None:
        self._file, self._lines = file, lines
        self.found: list[Sign] = []

    def add(self, role: str, kind: str, where: Mask, value: str = "") -> None:
        if rows := int(np.count_nonzero(where)):
            self._add(role, kind, value, rows, int(where.argmax()))

    def warn(self, where: Mask, text: str) -> None:
        """A sign that is a warning whatever the other rows show."""
        self.add("", "warning", where, text)

    def _add(self, role: str, kind: str, value: str, rows: int, row: int = 0) -> None:
        self.found.append(Sign(self._file, role, kind, value, rows, int(self._lines[row])))

    def look_at_times(self, role: str, values: Instants, blank: Mask, dated: bool) -> None:
        """Count the placeholders among a role's days or decimal years, and the rows around them."""
        if not len(values):
            return
        self._add(role, "all", "", len(values))
        if role != "exit":
            self._look_for_placeholders(role, values, blank, dated)
        sample = _sample(len(values))
        known = values[sample][~blank[sample]]
        if not _at_new_year(known, dated, or_eve=role == "exit").all():
            self._add(role, "within years", "", 1)
        elif role == "birth" and len(np.unique(known)) >= _FEWEST_IN_HEAP:
            self._add(role, "new years", "", len(values))

    def _look_for_placeholders(self, role: str, values: Instants, blank: Mask, dated: bool) -> None:
        reach = round(_NEAR_YEARS * DAYS_PER_YEAR) if dated else _NEAR_YEARS
        first, last = values.min(), values.max()
        given = ~blank
        for text in (*_ANCIENT, *_EPOCHS) if dated else ("1800", "1900"):
            at = _day(text) if dated else int(text)
            if not first - reach <= at <= last + reach:
                continue
            on = (values == at) & given
            self.add(role, "on", on, text)
            self.add(role, "near", (values >= at - reach) & (values <= at + reach) & given, text)
            if role == "birth":
                after = _day(f"{int(text[:4]) + 1:04}{text[4:]}") if dated else at + 1
                self.add(role, "a year on", values == after, text)

    def look_at_events(self, exits: Instants, event: Mask, dated: bool) -> None:
        """Note events whose exit is one that stands for "still in force"."""
        far = _day(f"{_FAR_FUTURE}-01-01") if dated else _FAR_FUTURE
        if exits.max(initial=0) >= far:
            self.warn(
                event & (exits >= far),
                f"the status is an event, but the exit is in {_FAR_FUTURE} or later, as that of a "
                "life still observed is. Give the event its date, or list the code as censored.",
            )

    def look_at_clock_times(self, role: str, column: pa.Array) -> None:
        """Note a column whose times of day are all the midnight of some zone east of Greenwich."""
        if not len(column) or pa.types.is_date(column.type):
            return
        sample = _sample(len(column))
        cells = decoded(column.take(sample))
        if pa.types.is_timestamp(cells.type):
            cells = cells.cast(pa.string())
        texts = as_text(cells).to_pylist()
        clocks = {
            int(row): _CLOCK_TIME.search(text.strip().replace("+0000", "Z"))
            for row, text in zip(sample, texts, strict=True)
            if ":" in text
        }
        late = {}
        for row, found in clocks.items():
            if not found or int(found[2]) % 15 or int(found[3] or 0):
                return
            if minutes := 60 * int(found[1]) + int(found[2]):
                # With no zone, an afternoon may be the close of business, but not for every birth.
                if minutes < 60 * (10 if found[4] or role == "birth" else 21):
                    return
                late[row] = minutes
        # Summer time moves midnight by an hour or two, and noon is a usual way to write a day.
        times = set(late.values())
        if times and max(times) - min(times) <= 120 and times != {12 * 60}:
            row, minutes = next(iter(late.items()))
            self._add(role, "midnight", f"{minutes // 60}:{minutes % 60:02}", len(late), row)


def _sample(rows: int) -> Integers:
    return np.arange(0, rows, max(1, rows // _SAMPLE))


def _day(text: str) -> int:
    return (date.fromisoformat(text) - date(1970, 1, 1)).days


def _at_new_year(values: Instants, dated: bool, or_eve: bool) -> Mask:
    if not dated:
        return values % 1 == 0
    days = values.astype("datetime64[D]")
    return (days == days.astype("datetime64[Y]")) | or_eve & (
        days + 1 == (days + 1).astype("datetime64[Y]")
    )


def sign_warnings(signs: Sequence[Sign]) -> list[str]:
    """A warning for each thing that the signs show, at the first file that shows it."""
    by_file: dict[str, list[Sign]] = {}
    for sign in signs:
        by_file.setdefault(sign.file, []).append(sign)
    firsts: dict[str, Sign] = {}
    for some in by_file.values():
        for sign, text in _judged(some):
            firsts.setdefault(text, sign)
    return [f"{sign.file}, first on line {sign.line}: {text}" for text, sign in firsts.items()]


def _judged(signs: list[Sign]) -> Iterator[tuple[Sign, str]]:
    rows = {(sign.role, sign.kind, sign.value): sign.rows for sign in signs}
    for sign in signs:
        if sign.kind == "warning":
            yield sign, sign.value
        elif sign.kind == "on" and _is_placeholder(sign, rows):
            text = (
                f"the {sign.role} {sign.value} is out of line with the others, and is what "
                "databases write for an unknown date. Give the true dates, or leave them blank "
                'and set on_bad_row = "set-aside" under [input].'
            )
            yield sign, text
        elif sign.kind == "new years" and _are_years_alone(sign, rows):
            text = (
                "every birth is at the very start of a year. If only the year is known, lives "
                "are taken as half a year too old: give the middle of the year instead."
            )
            yield sign, text
    if midnights := [sign for sign in signs if sign.kind == "midnight"]:
        text = (
            f"dates have the time {midnights[0].value}, as local midnights written in UTC do. "
            "Each is then read as the day before. Export the dates with no time, or in local time."
        )
        yield midnights[0], text


def _is_placeholder(sign: Sign, rows: dict[tuple[str, str, str], int]) -> bool:
    """Whether the date stands alone in its years or, as a birth, far above the days like it."""
    near = rows[sign.role, "near", sign.value] - sign.rows
    usual = max(rows.get((sign.role, "a year on", sign.value), 0), near / 365)
    is_heap = sign.role == "birth" and sign.rows >= _FEWEST_IN_HEAP * (1 + usual)
    if sign.value not in _EPOCHS:
        return is_heap or sign.rows >= near
    is_minority = _FEWEST_IN_HEAP <= sign.rows <= rows[sign.role, "all", ""] / 3
    return is_minority and (is_heap or not near)


def _are_years_alone(sign: Sign, rows: dict[tuple[str, str, str], int]) -> bool:
    finer = {role for role, kind, _ in rows if kind == "within years"}
    return sign.rows >= _FEWEST_BIRTHS and bool(finer) and "birth" not in finer
