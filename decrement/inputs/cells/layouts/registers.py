"""Reads a register, which has a row for each event, as the number of events in each cell.

Only the counts stay in memory. Each row's line and cell go to a temporary file, from which the
rows of a cell can be listed if a later check rejects it.
"""

import math
import re
import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from tempfile import TemporaryFile

import numpy as np
import pandas as pd
import pyarrow as pa

from decrement.config.grid import OLDEST_AGE
from decrement.config.input import Layout
from decrement.errors import Refusal, listing, suggest
from decrement.inputs.cells.classes import Band, age_band, is_unstated, period_band
from decrement.inputs.cells.layouts.column_sets import ColumnSet, register_columns
from decrement.inputs.cells.long_table import FigureBlock, FigureRoles, ParsedFiles, Register
from decrement.inputs.faults import CheckedRows
from decrement.inputs.files.inference import reject_mixed_formats
from decrement.inputs.files.labels import Labels, cell_text
from decrement.inputs.files.sheet import Sheet
from decrement.inputs.files.values import ValueFormats, parse_dates, parse_numbers
from decrement.models.arrays import Instants, Integers, Mask
from decrement.models.clock import FIRST_YEAR, clock

TIME_ROLES = ("birth", "issue", "exit")
_UNSTATED = "not stated"
_LINES_AT_ONCE = 1_000_000


class RegisterSheet:
    """The columns of one sheet of a register, and the counts of its rows so far."""

    def __init__(
        self, sheet: Sheet, file: str, layout: Layout, parsed: ParsedFiles, register: Register
    ) -> None:
        self.sheet, self.layout, self.parsed, self.register = sheet, layout, parsed, register
        self.times = _time_columns(sheet, layout, parsed.wanted)
        self.origin = next((role for role in self.times if role != "exit"), None)
        self.dated = ["age"] * bool(self.origin) + ["calendar"] * ("exit" in self.times)
        """The kinds of label that are worked out from the times."""
        self.column_set = register_columns(sheet, file, layout, parsed.wanted, self.dated)
        _note_limits(register, self.column_set, layout, self.dated)
        self._texts: dict[str, dict[str, int]] = {}
        self._cells = pd.DataFrame()
        self._columns: dict[str, str] = {}
        self._lines = _LinesOnDisk()

    def note_years_left_out(
        self,
        labels_at: Callable[[int | str], Labels],
        columns: dict[int, pa.Array],
        left_out: Mask,
        formats: ValueFormats,
    ) -> None:
        """Rows that a filter passes over still show which years the register spans."""
        if not left_out.any():
            return
        if self.times:
            cells = {role: columns[at].filter(left_out) for role, at in self.times.items()}
            rows = CheckedRows(self.sheet.name, np.flatnonzero(left_out))
            texts = self._from_times(rows, cells, formats)["calendar"].used(~rows.bad)
        elif (at := self.column_set.labels.get("calendar")) is not None:
            texts = labels_at(at).used(left_out)
        else:
            return
        wanted = (text for text in texts if self.register.admits("calendar", text))
        self.register.years |= {band.lower for band in map(period_band, wanted) if band}

    def count(
        self,
        block: FigureBlock | None,
        columns: dict[int, pa.Array],
        kept: Mask,
        formats: ValueFormats,
    ) -> None:
        """Add the rows of a block, which are those `kept` of the part that has these columns."""
        if block is None:
            return
        rows = CheckedRows(block.file, block.lines)
        rows.bad |= block.unreadable
        labels = dict(block.labels)
        if self.times:
            cells = {role: columns[at].filter(kept) for role, at in self.times.items()}
            labels |= self._from_times(rows, cells, formats)
        for role, values in block.values.items():
            rows.reject(
                ~(values >= 0) & ~rows.bad,
                f"missing or negative {role}",
                lambda _, role=role: f"{block.columns[role]} is blank or negative",  # type: ignore[misc]
                "Give each event its amount.",
            )
        self.parsed.faults += rows.faults
        self.register.bad_rows += int(rows.bad.sum())
        good = ~rows.bad
        for kind in self.dated:
            wanted = labels[kind].where(
                {text for text in labels[kind].texts if self.register.admits(kind, text)}
            )
            if (lines := block.lines[good & ~wanted]).size:
                self.parsed.left_out.setdefault(block.file, []).append(lines)
            good &= wanted
        if good.any():
            self._columns = block.columns | self._names_of_times()
            self._add(block, labels, good)

    def blocks(self) -> list[FigureBlock]:
        """A row for each cell with events, on the line of the first of them."""
        if self._cells.empty:
            return []
        cells, kinds = self._cells, list(self._texts)
        labels = {
            kind: Labels(cells[at].to_numpy(np.int32), list(self._texts[kind]))
            for at, kind in enumerate(kinds)
        }
        roles = [role for role in cells if isinstance(role, str) and role != "line"]
        for text in labels["calendar"].used() if "calendar" in labels else ():
            if band := period_band(text):
                self.register.years.add(band.lower)
        block = FigureBlock(
            self.sheet.name,
            cells["line"].to_numpy(),
            labels,
            {role: cells[role].to_numpy(float) for role in roles},
            self._columns,
            np.zeros(len(cells), bool),
        )
        return [replace(block, register=self.register, lines_of=self._lines.of)]

    def _add(self, block: FigureBlock, labels: dict[str, Labels], good: Mask) -> None:
        keys: dict[int, np.ndarray] = {}
        for at, (kind, each) in enumerate(labels.items()):
            known = self._texts.setdefault(kind, {})
            for text in each.used(good):
                known.setdefault(text, len(known))
            keys[at] = each.looked_up(known, 0)[good]
        sums = {role: values[good] for role, values in block.values.items()}
        sums["events"] = np.ones(int(good.sum()))
        if "events_amount" in sums and self.register.squares_amounts:
            sums.setdefault("events_amount_squared", sums["events_amount"] ** 2)
        part = pd.DataFrame(keys).assign(**sums, line=block.lines[good])
        # Cells are numbered as they are first met, so the known ones keep their numbers.
        known_rows = len(self._cells)
        cells = pd.concat([self._cells, part] if known_rows else [part], ignore_index=True)
        grouped = cells.groupby(list(keys), sort=False)
        self._lines.add(block.lines[good], grouped.ngroup().to_numpy()[known_rows:])
        self._cells = grouped.agg(dict.fromkeys(sums, "sum") | {"line": "min"}).reset_index()

    def _names_of_times(self) -> dict[str, str]:
        roles = {"age": self.origin or "", "calendar": "exit"}
        return {kind: self.sheet.header[self.times[roles[kind]]] for kind in self.dated}

    def _from_times(
        self, rows: CheckedRows, cells: dict[str, pa.Array], formats: ValueFormats
    ) -> dict[str, Labels]:
        """The year of each event and the age at it, by the same clock as that of records."""
        time, header = self.parsed.wanted.time, self.sheet.header
        if formats.dated and (decimal := set(self.times.values()) - formats.dated):
            raise Refusal(
                f"{self.sheet.name}: {listing(header[at] for at in formats.dated)} holds dates, "
                f"but {listing(header[at] for at in decimal)} holds years. Write them in the same "
                "way, or give the age in a column."
            )
        on = clock(time.year if formats.dated else "decimal")

        def reject(where: Mask, reason: str, role: str, fault: str, mend: str = "") -> None:
            name = header[self.times[role]]
            rows.reject(
                where & ~rows.bad,
                reason,
                lambda row: f'{name} "{cell_text(cells[role], row)}" {fault}',
                mend,
            )

        def read(role: str) -> tuple[Instants, Mask]:
            found = (parse_dates if formats.dated else parse_numbers)(cells[role], formats)
            values = found.days if hasattr(found, "days") else np.nan_to_num(found.values)
            key, name = "date_order" if formats.dated else "decimal", header[self.times[role]]
            reject_mixed_formats(rows, key, formats, name, cells[role], found.unreadable)
            wild = (values < on.new_year(0)) | (values >= on.new_year(9999))
            reject(found.unreadable | wild, f"unreadable {role}", role, "is no date or year")
            return np.where(wild, 0, values), found.blank

        exits, undated = read("exit")
        reject(undated, "missing exit", "exit", "is blank", "Give each event its date.")
        years = on.year_place(exits) + FIRST_YEAR
        labels = {"calendar": _numbers_as_labels(years)}
        if formats.dated or (exits % 1).any():
            starts, ends = (on.new_years.take(years - FIRST_YEAR + n) for n in (0, 1))
            self.register.note_times((years + (exits - starts) / (ends - starts))[~rows.bad])
        elif self.origin:
            self.parsed.warn(
                f"{self.sheet.name}: the times are whole years, so an age may be a year too high. "
                "Give the dates, or the age in a column."
            )
        if not self.origin:
            return labels
        origins, unknown = read(self.origin)
        early = on.before(exits, origins) & ~unknown
        reject(early, f"exit before {self.origin}", "exit", f"is before the {self.origin}")
        lives = on.born_at(origins)
        if self.origin == "birth" and time.age_basis != "last":
            lives = on.born_earlier(origins, 6 if time.age_basis == "nearest" else 12)
        ages = np.where(unknown | rows.bad, -1, on.whole_age(lives, exits))
        too_old = f"is more than {OLDEST_AGE} years before the event"
        mend = "If it stands for an unknown date, leave it blank."
        reject(ages > OLDEST_AGE, "impossible age", self.origin, too_old, mend)
        return labels | {"age": _numbers_as_labels(ages)}


class _LinesOnDisk:
    """The line of every counted row, with the number of its cell."""

    def __init__(self) -> None:
        self._file = TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, lines: Integers, cells: Integers) -> None:
        self._file.write(np.column_stack([lines, cells]).astype(np.int64).tobytes())

    def of(self, cells: Integers) -> Iterator[Integers]:
        """The lines of these cells, some at a time."""
        self._file.seek(0)
        while raw := self._file.read(16 * _LINES_AT_ONCE):
            lines, of_line = np.frombuffer(raw, np.int64).reshape(-1, 2).T
            yield lines[np.isin(of_line, cells, kind="table")]


def _time_columns(sheet: Sheet, layout: Layout, wanted: FigureRoles) -> dict[str, int]:
    """The columns of times that stand in for the age and the year. A listed role comes first."""
    given, time = layout.columns, wanted.time
    origin, other = ("issue", "birth") if time.scale == "duration" else ("birth", "issue")
    if getattr(given, other):
        raise Refusal(
            f'{sheet.name}: with scale = "{time.scale}" the time of an event is counted from '
            f"{origin}, so take {other} out of columns."
        )

    def has_label(label: str) -> bool:
        return label in layout.labels or sheet.find(given.name_of(label)) is not None

    def is_used(role: str, label: str) -> bool:
        return bool(getattr(given, role)) or (not has_label(label) and sheet.find(role) is not None)

    if not (is_used(origin, "age") or has_label("age")):
        raise Refusal(
            f"{sheet.name} has no ages. Its columns are {listing(filter(None, sheet.header), 20)}. "
            f"Name age and calendar, or {origin} and exit, under the register's columns."
        )
    roles = [origin, "exit"] if is_used(origin, "age") else ["exit"] * is_used("exit", "calendar")
    if origin in roles and (time.step != "year" or time.age_changes != "birthday"):
        raise Refusal(
            f"{sheet.name}: a register's dates give whole years from {origin}, so step and "
            "age_changes under [time] cannot apply. Give the age in a column."
        )
    places = {}
    for role in roles:
        name = given.name_of(role)
        if (place := sheet.find(name)) is None:
            raise Refusal(
                f'{sheet.name} has no column "{name}". {suggest(name, filter(None, sheet.header))} '
                f"A register needs age and calendar, or {origin} and exit, under columns."
            )
        places[role] = place
    return places


def _note_limits(
    register: Register, column_set: ColumnSet, layout: Layout, dated: list[str]
) -> None:
    """Record the labels to which fixed labels and filters hold the register."""
    for kind, at in column_set.labels.items():
        if isinstance(at, str) and kind != "calendar":
            register.only.setdefault(kind, set()).add(at)
    kinds: dict[int | str | None, str] = {at: kind for kind, at in column_set.labels.items()}
    for filters, limits in ((layout.only, register.only), (layout.leave_out, register.leave_out)):
        for name, texts in filters.items():
            if filtered := name if name in dated else kinds.get(column_set.filters.get(name)):
                limits[filtered] = set(texts)


def _numbers_as_labels(numbers: Integers) -> Labels:
    codes, distinct = pd.factorize(numbers)
    return Labels(codes, [str(number) if number >= 0 else _UNSTATED for number in distinct])


def whole_ages(ages: Labels) -> Labels:
    """One label for each age, however it is written: 63.7 is 63, and a blank is not stated."""
    return ages.renamed(list(map(_whole_age, ages.texts)))


def _whole_age(text: str) -> str:
    if not text or is_unstated(text):
        return _UNSTATED
    if exact := re.fullmatch(r"(\d{1,3})[.,]\d+", text, re.ASCII):
        return str(int(exact[1]))
    band = age_band(text) or Band(0, math.inf)
    return str(band.lower) if band.upper is None else text
