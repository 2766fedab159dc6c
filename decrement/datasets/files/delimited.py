"""Reading a range of bytes of a text file into columns."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from decrement.datasets.faults import Fault
from decrement.datasets.files import aligned, limits, quoting
from decrement.datasets.files.copies import Content
from decrement.datasets.files.encodings import ENCODING_MEND
from decrement.datasets.files.labels import SPACES, quotable, text_of
from decrement.datasets.files.layout import is_empty
from decrement.datasets.files.sheet import Rows, plain_name
from decrement.models.arrays import Integers

csv.field_size_limit(max(csv.field_size_limit(), 64 * limits.LINE_BYTES))


@dataclass(frozen=True)
class Dialect:
    """How the rows of a text file are written."""

    encoding: str
    separator: str
    """One character; a space stands for any run of spaces."""
    header: tuple[str, ...]
    width: int
    """Fields in a row. Those after the header's last are left by a closing separator."""
    spans: aligned.Spans = ()
    padded: bool = False
    """Whether spaces stand after the separators, and so before any opening quote."""


@dataclass(frozen=True)
class ByteRange:
    """The rows that start in a range of a file's bytes."""

    file: Content
    dialect: Dialect
    body: range
    start: int
    stop: int
    lines_before: int = 0

    def read(self, columns: Sequence[int]) -> Rows:
        name, separator = self.file.name, self.dialect.separator
        with self.file.open() as stream:
            start, stop = (
                quoting.row_start(stream, offset, self.body, separator, name)
                for offset in (self.start, self.stop)
            )
            data = quoting.read_range(stream, start, stop)
        quoting.check_line_lengths(data, name)
        return _Block(name, self.dialect, data, self.lines_before).rows(columns)


def split_row(text: str, separator: str) -> list[str]:
    """The trimmed cells of one row."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    return [text_of(cell) for cell in next(reader, [])]


class _Block:
    """Whole rows of text. Arrow splits them, and only the odd ones are looked at one by one."""

    def __init__(self, name: str, dialect: Dialect, data: bytes, lines_before: int) -> None:
        self.name, self.dialect, self.lines_before = name, dialect, lines_before
        self.data, self.separator = _as_delimited_utf8(data, dialect)
        self.faults: list[Fault] = []
        self.ends: Integers | None = None
        self.first_lines: Integers | None = None
        """The line on which each row starts, then the number of lines, if a row has several."""

    def rows(self, columns: Sequence[int]) -> Rows:
        named = len(self.dialect.header)
        places = list(dict.fromkeys([*columns, *range(named, self.dialect.width)])) or [0]
        cells, ragged = self._split(places)
        count = len(cells[places[0]]) + len(ragged)
        numbers = np.delete(np.arange(count), ragged) if ragged else np.arange(count)
        broken = self._broken_by_quotes(count) if b'"' in self.data else []
        self._report_ragged(sorted(set(ragged) - set(broken)))
        dropped = [
            np.flatnonzero(np.isin(numbers, broken)) if broken else [],
            [i for i in self._doubtful(cells) if self._is_no_data(self._cells(numbers[i]))],
        ]
        cells, numbers = _without(dropped, cells, numbers)
        dropped = [self._check(place, column, numbers) for place, column in cells.items()]
        cells, numbers = _without(dropped, cells, numbers)
        texts = [cells[place].view(pa.string()) for place in columns]
        line_count = count if self.first_lines is None else int(self.first_lines[-1])
        return Rows(texts, self._lines(numbers), self.lines_before + line_count, self.faults)

    def _split(self, places: list[int]) -> tuple[dict[int, pa.Array], list[int]]:
        """The columns as bytes, and the numbers of the rows with too few or too many fields."""
        if not self.data:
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
                table = pa.table([_as_latin1(column) for column in table], table.column_names)
        return {place: table[str(place)].combine_chunks() for place in places}, ragged

    def _read_csv(self, data: bytes, places: list[int], on_ragged: Any = None) -> pa.Table:
        names = list(map(str, places))
        return pyarrow.csv.read_csv(
            pa.py_buffer(data),
            read_options=pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=2 * limits.LINE_BYTES if b'"' not in data else len(data) + 1,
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
        self.ends = ends = quoting.line_ends(self.data)
        if len(ends) == count:  # so only the last row can be open
            last = self.data[ends[-2] if count > 1 else 0 :]
            quoted = quoting.quoted_at(last, np.array([len(last)]), self.separator)
            joined = []
        else:
            quoted = quoting.quoted_at(self.data, ends, self.separator)
            self.first_lines = np.r_[0, np.flatnonzero(~quoted[:-1]) + 1, len(ends)]
            several = np.flatnonzero(np.diff(self.first_lines) > 1).tolist()
            joined = [row for row in several if self._holds_whole_rows(row)]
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

    def _holds_whole_rows(self, row: int) -> bool:
        lines, mark = self._bytes(row).splitlines(), self.separator.encode()
        whole = sum(line.count(mark) == self.dialect.width - 1 for line in lines)
        return self.dialect.width > 1 and whole > 1 and 2 * whole > len(lines)

    def _report_ragged(self, rows: list[int]) -> None:
        if rows := [row for row in rows if not self._is_no_data(self._cells(row))]:
            found = len(self._cells(rows[0]))
            self._report(
                self._lines(np.array(rows)),
                "the row has more or fewer fields than the header",
                f"{found} field{'s' * (found != 1)} where there should be {self.dialect.width}, "
                f"in {self._quoted(rows[0])}",
                "Put quotes round a value that holds the separator; "
                "set footer_rows if these are notes below the table.",
            )

    def _doubtful(self, cells: dict[int, pa.Array]) -> list[int]:
        """The rows that may be blank or a repeated header, going by the columns at hand."""
        rows = None
        for place, column in cells.items():
            texts = (column if rows is None else column.take(rows)).view(pa.string())
            name = self.dialect.header[place] if place < len(self.dialect.header) else ""
            found = np.flatnonzero(_may_be(texts, name))
            rows = found if rows is None else rows[found]
        return [] if rows is None else rows.tolist()

    def _is_no_data(self, cells: list[str]) -> bool:
        header = self.dialect.header
        return is_empty(cells) or (
            len(cells) >= len(header)
            and all(plain_name(a) == plain_name(b) for a, b in zip(cells, header, strict=False))
        )

    def _check(self, place: int, column: pa.Array, numbers: Integers) -> Sequence[int]:
        """Report the cells that are not valid text, or that lie beyond the header."""
        if place >= len(self.dialect.header):
            filled = np.flatnonzero(pc.binary_length(column).to_numpy())
            bad = [i for i in filled if column[i].as_py().decode(errors="replace").strip(SPACES)]
            reason = "the row has a value beyond the header's last column"
            mend = "Put quotes round a value that holds the separator."
        else:
            bad = _invalid_texts(column)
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

    def _bytes(self, row: int) -> bytes:
        if self.ends is None:
            self.ends = quoting.line_ends(self.data)
        first, following = (
            (row, row + 1) if self.first_lines is None else self.first_lines[row : row + 2]
        )
        return self.data[self.ends[first - 1] if first else 0 : self.ends[following - 1]]

    def _cells(self, row: int) -> list[str]:
        return split_row(self._bytes(row).decode(errors="replace"), self.separator)

    def _quoted(self, row: int) -> str:
        return f'"{quotable(self._bytes(row)[:400].decode(errors="backslashreplace"))}"'


def _as_delimited_utf8(data: bytes, dialect: Dialect) -> tuple[bytes, str]:
    """The same lines as Arrow reads them. Bytes that cannot be decoded stay invalid."""
    if not dialect.encoding.startswith("utf-8") and not data.isascii():
        data = data.decode(dialect.encoding, "surrogateescape").encode(errors="surrogatepass")
    if dialect.separator == " ":
        lines = (line.decode(errors="surrogateescape") for line in data.splitlines())
        rows = ("\t".join(aligned.cells(line, dialect.width, dialect.spans)) for line in lines)
        return "".join(row + "\n" for row in rows).encode(errors="surrogateescape"), "\t"
    if dialect.padded and b' "' in data:
        mark = re.escape(dialect.separator.encode())
        data = re.sub(b"(" + mark + b') +"', rb'\1"', data)
    return data, dialect.separator


def _may_be(texts: pa.Array, name: str) -> np.ndarray:
    """Which texts may be blank or this name, going by their first byte and their length."""
    _, offsets, characters = texts.buffers()
    ends = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    if not characters:
        return np.ones(len(texts), dtype=bool)
    starts = np.zeros(256, dtype=bool)
    starts[[*(f"{name[:1].lower()}{name[:1].upper()}-={SPACES}").encode()]] = True
    maybe = starts[np.frombuffer(characters, np.uint8).take(ends[:-1], mode="clip")]
    maybe |= ends[1:] == ends[:-1]
    if maybe.any():
        words = r"[\s\pZ]*".join(
            re.sub(r"([^\w\x80-\U0010ffff])", r"\\\1", w) for w in name.split()
        )
        pattern = rf"(?i)^[{SPACES}]*(?:{words}|[-=]{{3,}})?[{SPACES}]*$"
        maybe[maybe] = pc.match_substring_regex(texts.filter(maybe), pattern).to_numpy(False)
    return maybe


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


def _as_latin1(column: pa.ChunkedArray) -> pa.Array:
    return pa.array([cell.decode().encode("latin-1") for cell in column.to_pylist()], pa.binary())
