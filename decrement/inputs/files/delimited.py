"""Splitting rows of text into columns, and finding the rows that cannot be split."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from decrement.errors import Refusal, counted
from decrement.inputs.faults import Fault
from decrement.inputs.files import limits
from decrement.inputs.files.dialect import (
    Dialect,
    as_delimited_utf8,
    check_line_lengths,
    line_ends,
    quoted_at,
    read_range,
    row_start,
    split_row,
)
from decrement.inputs.files.encodings import ENCODING_MEND
from decrement.inputs.files.header import is_empty, is_reordered, reordered_faults
from decrement.inputs.files.labels import SPACES, quotable
from decrement.inputs.files.sheet import Part, Rows, Sheet, WrappedPart, folded_name
from decrement.inputs.files.unpacking import Content
from decrement.models.arrays import Integers, Mask

# With so many bytes for each worker, compiled code saves the time that it takes to load.
WORTH_COMPILING = 100 * limits.MEGABYTE


@dataclass(frozen=True)
class ByteRange:
    """The rows that start between two offsets in the `body` of a file."""

    file: Content
    dialect: Dialect
    body: range
    start: int
    stop: int
    lines_before: int = 0
    compiled: bool = False
    """Whether to try compiled code first, which may give a column a type; see `scanning`."""

    def read(self, columns: Sequence[int]) -> Rows:
        name, separator = self.file.name, self.dialect.separator
        with self.file.open() as stream:
            start = row_start(stream, self.start, self.body, separator, name)
            stop = row_start(stream, self.stop, self.body, separator, name)
            data = read_range(stream, start, stop)
            check_line_lengths(data, name)
            splitter = RowSplitter(name, self.dialect, data, self.lines_before)
            rows = splitter.rows(columns, self.compiled)
            if splitter.left_open:
                ahead = read_range(stream, stop, min(stop + limits.LINE_BYTES + 1, self.body.stop))
                splitter.check_field_lengths(splitter.left_open + ahead)
        return rows


def worth_compiling(sheets: Iterable[Sheet], workers: int) -> bool:
    """Whether the sheets hold so much text that compiled code would be through them sooner."""
    return text_bytes(part for sheet in sheets for part in sheet.parts) >= WORTH_COMPILING * workers


def text_bytes(parts: Iterable[Part]) -> int:
    """How much text these parts hold. Those of other formats hold none."""
    ranges = (part for part in map(_unwrapped, parts) if isinstance(part, ByteRange))
    return sum(part.stop - part.start for part in ranges)


def _unwrapped(part: Part) -> Part:
    return _unwrapped(part.part) if isinstance(part, WrappedPart) else part


def with_compiled_code(part: Part) -> Part:
    """The part, to be split by compiled code if it is text."""
    if isinstance(part, WrappedPart):
        return replace(part, part=with_compiled_code(part.part))
    return replace(part, compiled=True) if isinstance(part, ByteRange) else part


# A pattern of more names than this is slow to compile, so a wider header is sought only in order.
_FEW_NAMES = 500


class RowSplitter:
    """Whole rows of text. Arrow splits them, and only the odd ones are looked at one by one."""

    def __init__(self, name: str, dialect: Dialect, data: bytes, lines_before: int) -> None:
        self.name, self.dialect, self.lines_before = name, dialect, lines_before
        self.data, self.separator = as_delimited_utf8(data, dialect)
        self.faults: list[Fault] = []
        self.first_lines: Integers | None = None
        """The line on which each row starts, then the number of lines, if a row has several."""
        self.left_open = b""
        """The last row, if the data end within one of its quoted fields."""

    @cached_property
    def ends(self) -> Integers:
        return line_ends(self.data)

    def rows(self, columns: Sequence[int], compiled: bool) -> Rows:
        named = len(self.dialect.header)
        places = list(dict.fromkeys([*columns, *range(named, self.dialect.width)])) or [0]
        scanned = self._split_compiled(places) if compiled else None
        cells, ragged = (scanned, []) if scanned else self._split(places)
        count = len(cells[places[0]]) + len(ragged)
        numbers = np.delete(np.arange(count), ragged) if ragged else np.arange(count)
        broken = self._broken_by_quotes(count) if not scanned and b'"' in self.data else []
        doubtful = self._doubtful(cells)
        reordered = self._which(numbers[doubtful], is_reordered)
        self.faults += reordered_faults(self.name, self._lines(numbers[doubtful[reordered]]))
        self._report_ragged(np.setdiff1d(ragged, broken).astype(np.int64))
        dropped: list[Any] = [
            np.flatnonzero(np.isin(numbers, broken)) if broken else [],
            doubtful[reordered | self._which(numbers[doubtful], _is_no_data)],
        ]
        cells, numbers = _without(dropped, cells, numbers)
        dropped = [self._check(place, column, numbers) for place, column in cells.items()]
        cells, numbers = _without(dropped, cells, numbers)
        read = [cells[n].view(pa.string()) if _is_bytes(cells[n]) else cells[n] for n in columns]
        line_count = count if self.first_lines is None else int(self.first_lines[-1])
        return Rows(read, self._lines(numbers), self.lines_before + line_count, self.faults)

    def check_field_lengths(self, row: bytes) -> None:
        """Refuse a quoted field past the limit, unless it is rows that a stray quote has joined."""
        if len(row) <= limits.LINE_BYTES or self._holds_whole_rows(row):
            return
        cells = next(csv.reader(io.StringIO(row.decode("latin-1"), ""), delimiter=self.separator))
        if max(map(len, cells)) > limits.LINE_BYTES:
            raise Refusal(
                f"{self.name} has a quoted field longer than the limit of {limits.LINE_BYTES:,} "
                f'bytes, in the row "{quotable(row[:400].decode(errors="replace"))}". '
                "Shorten it, or close its quote."
            )

    def _split_compiled(self, places: list[int]) -> dict[int, pa.Array] | None:
        from decrement.inputs.files.scanning import split_compiled

        header = self.dialect.header
        typed = [place for place in places if place < len(header)]
        # A typed cell is taken as proof that its row is not the header again.
        if any(re.fullmatch(r"\d[-\d]*", name) for name in header):
            typed = []
        return split_compiled(self.data, self.separator, self.dialect.width, places, typed)

    def _split(self, places: list[int]) -> tuple[dict[int, pa.Array], list[int]]:
        """The columns as bytes, and the numbers of the rows with too few or too many fields."""
        if self.data in (b"", codecs.BOM_UTF8):
            return dict.fromkeys(places, pa.array([], pa.binary())), []
        ragged: list[int] = []

        def skip(row: Any) -> str:
            ragged.append(row.number - 1)
            return "skip"

        try:
            table = self._read_csv(self.data, places)
        except pa.ArrowInvalid:
            # Arrow decodes a ragged row to show it to `skip`, so it is given only valid text.
            encoding = "utf8" if _is_utf8(self.data) else "latin-1"
            table = self._read_csv(self.data.decode(encoding).encode(), places, skip)
            if encoding != "utf8":
                cells = ([c.decode().encode(encoding) for c in each.to_pylist()] for each in table)
                table = pa.table(list(cells), schema=table.schema)
        return {place: table[str(place)].combine_chunks() for place in places}, ragged

    def _read_csv(self, data: bytes, places: list[int], on_ragged: Any = None) -> pa.Table:
        names = list(map(str, places))
        return pyarrow.csv.read_csv(
            pa.py_buffer(data),
            read_options=pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=len(data) + 1,
                column_names=list(map(str, range(self.dialect.width))),
            ),
            parse_options=pyarrow.csv.ParseOptions(
                delimiter=self.separator, ignore_empty_lines=False, invalid_row_handler=on_ragged
            ),
            convert_options=pyarrow.csv.ConvertOptions(
                include_columns=names, column_types=dict.fromkeys(names, pa.binary())
            ),
        )

    def _broken_by_quotes(self, count: int) -> list[int]:
        """Find the rows of several lines, and report those that a stray quote has made."""
        ends = self.ends
        joined: list[int] = []
        if len(ends) == count:  # so only the last row can be open
            last = self.data[ends[-2] if count > 1 else 0 :]
            quoted = quoted_at(last, np.array([len(last)]), self.separator)
        else:
            quoted = quoted_at(self.data, ends, self.separator)
            self.first_lines = np.r_[0, np.flatnonzero(~quoted[:-1]) + 1, len(ends)]
            several = np.flatnonzero(np.diff(self.first_lines) > 1)
            texts = zip(several.tolist(), self._texts(several), strict=True)
            for row, text in texts:
                self.check_field_lengths(text)
                joined += [row] * self._holds_whole_rows(text)
        if quoted[-1]:
            (self.left_open,) = self._texts(np.array([count - 1]))
        broken = sorted({*joined, *([count - 1] if quoted[-1] else [])})
        if broken:
            lines = [self._lines(np.array([row, row + 1])) for row in broken]
            self._report(
                np.concatenate([np.arange(first, following) for first, following in lines]),
                "a quote is not closed",
                f"a quote is not closed in {self._quoted(broken[0])}",
                "Close it, or double it if it belongs to the text.",
            )
        return broken

    def _holds_whole_rows(self, text: bytes) -> bool:
        lines, mark = text.splitlines(), self.separator.encode()
        whole = sum(line.count(mark) == self.dialect.width - 1 for line in lines)
        return self.dialect.width > 1 and whole > 1 and 2 * whole > len(lines)

    def _report_ragged(self, rows: Integers) -> None:
        if (rows := rows[~self._which(rows, _is_no_data)]).size:
            found = len(self._cells(self._texts(rows[:1])[0]))
            self._report(
                self._lines(rows),
                "the row has more or fewer fields than the header",
                f"{counted(found, 'field')} where there should be {self.dialect.width}, "
                f"in {self._quoted(rows[0])}",
                "Put quotes round a value that holds the separator; "
                "set footer_rows if these are notes below the table.",
            )

    def _doubtful(self, cells: dict[int, pa.Array]) -> Integers:
        """The rows that may be blank or a repeated header, going by the columns at hand."""
        columns = {place: c.view(pa.string()) for place, c in cells.items() if _is_bytes(c)}
        rows, header = None, self.dialect.header
        if typed := [column for column in cells.values() if not _is_bytes(column)]:
            if not all(column.null_count for column in typed):
                return np.arange(0)
            blank = reduce(pc.and_, (column.is_null() for column in typed))
            rows = np.flatnonzero(blank.to_numpy(zero_copy_only=False))
        for test in (_start_as, _are_blank_or):  # the cheap test first, which leaves few rows
            for place, texts in columns.items():
                names = header if len(header) <= _FEW_NAMES else header[place : place + 1]
                found = np.flatnonzero(test(texts, rows, names))
                rows = found if rows is None else rows[found]
                if not rows.size:
                    return rows
        return np.arange(0) if rows is None else rows

    def _which(self, rows: Integers, test: Callable[[list[str], Sequence[str]], bool]) -> Mask:
        """Which rows pass a test of their cells against the header. Equal rows are split once."""
        texts = self._texts(rows)
        passes = {text: test(self._cells(text), self.dialect.header) for text in set(texts)}
        return np.array([passes[text] for text in texts], dtype=bool)

    def _check(self, place: int, column: pa.Array, numbers: Integers) -> Sequence[int]:
        """Report the cells that are not valid text, or that lie beyond the header."""
        if place >= len(self.dialect.header):
            filled = np.flatnonzero(pc.binary_length(column).to_numpy()).tolist()
            bad = [i for i in filled if column[i].as_py().decode(errors="replace").strip(SPACES)]
            reason = "the row has a value beyond the header's last column"
            mend = "Put quotes round a value that holds the separator."
        else:
            bad = _invalid_texts(column) if _is_bytes(column) else []
            reason = f"the row is not {self.dialect.encoding} text"
            mend = ENCODING_MEND
        if bad:
            example = f"{reason}: {self._quoted(numbers[bad[0]])}"
            self._report(self._lines(numbers[bad]), reason, example, mend)
        return bad

    def _report(self, lines: Integers, reason: str, example: str, mend: str) -> None:
        # A row is reported once, so that the counts of rows add up.
        for fault in self.faults:
            lines = np.setdiff1d(lines, fault.lines)
        if lines.size:
            self.faults.append(Fault(self.name, reason, example, lines, mend))

    def _lines(self, rows: Integers) -> Integers:
        lines = rows if self.first_lines is None else self.first_lines[rows]
        return lines + (self.lines_before + 1)

    def _texts(self, rows: Integers) -> list[bytes]:
        if not rows.size:
            return []
        lines = np.stack([rows, rows + 1])
        lines = lines if self.first_lines is None else self.first_lines[lines]
        starts, stops = np.where(lines > 0, self.ends[lines - 1], 0).tolist()
        return [self.data[start:stop] for start, stop in zip(starts, stops, strict=True)]

    def _cells(self, text: bytes) -> list[str]:
        return split_row(text.decode(errors="replace"), self.separator)

    def _quoted(self, row: int) -> str:
        (text,) = self._texts(np.array([row]))
        return f'"{quotable(text[:400].decode(errors="replace"))}"'


def _is_no_data(cells: list[str], header: Sequence[str]) -> bool:
    """Whether a row is blank, or the header again."""
    alike = (folded_name(a) == folded_name(b) for a, b in zip(cells, header, strict=False))
    return is_empty(cells) or (len(cells) >= len(header) and all(alike))


def _is_bytes(column: pa.Array) -> bool:
    return column.type == pa.binary()


def _start_as(texts: pa.Array, rows: Integers | None, names: Sequence[str]) -> Mask:
    """Which of the rows may be blank or one of the names, going by their first byte."""
    _, offsets, characters = texts.buffers()
    ends = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    first, following = (ends[:-1], ends[1:]) if rows is None else (ends[rows], ends[rows + 1])
    if not characters:
        return np.ones(len(first), dtype=bool)
    initials = "".join(name[:1] for name in names)
    starts = np.zeros(256, dtype=bool)
    starts[[*f"{initials.lower()}{initials.upper()}-={SPACES}".encode()]] = True
    maybe = starts[np.frombuffer(characters, np.uint8).take(first, mode="clip")]
    return maybe | (first == following)


def _are_blank_or(texts: pa.Array, rows: Integers | None, names: Sequence[str]) -> Mask:
    """Which of the rows are blank, a ruled line, or one of the names in any case or spacing."""
    escaped = (re.sub(r"([^\w\s\x80-\U0010ffff])", r"\\\1", name) for name in names)
    words = "|".join(r"[\s\pZ]*".join(name.split()) for name in escaped)
    pattern = rf"(?i)^[{SPACES}]*(?:{words}|[-=]{{3,}})?[{SPACES}]*$"
    some = texts if rows is None else texts.take(rows)
    return pc.match_substring_regex(some, pattern).to_numpy(zero_copy_only=False)


def _without(
    dropped: list[Any], cells: dict[int, pa.Array], numbers: Integers
) -> tuple[dict[int, pa.Array], Integers]:
    if not any(map(len, dropped)):
        return cells, numbers
    kept = np.ones(len(numbers), dtype=bool)
    kept[np.concatenate(dropped).astype(np.int64)] = False
    return {place: column.filter(kept) for place, column in cells.items()}, numbers[kept]


def _invalid_texts(column: pa.Array) -> list[int]:
    if (column.buffers()[2] or pa.py_buffer(b"")).to_pybytes().isascii():
        return []
    try:
        column.cast(pa.string())
    except pa.ArrowInvalid:
        return [i for i, cell in enumerate(column.to_pylist()) if not _is_utf8(cell)]
    return []


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
