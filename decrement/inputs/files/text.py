"""Opening a text file: its encoding, separator, header and footer."""

import codecs
import csv
import re
from collections import Counter
from itertools import pairwise
from operator import methodcaller

from decrement.config.source import Source
from decrement.errors import Refusal
from decrement.inputs.files import header, limits
from decrement.inputs.files.delimited import ByteRange
from decrement.inputs.files.dialect import (
    Dialect,
    Spans,
    check_line_lengths,
    header_spans,
    loose_cells,
    read_range,
    row_start,
    split_row,
)
from decrement.inputs.files.encodings import ENCODING_MEND, detect_encoding, keeps_ascii, transcode
from decrement.inputs.files.header import SAMPLE_ROWS, Header, is_figure
from decrement.inputs.files.labels import SPACES, text_of
from decrement.inputs.files.sheet import Part, Sheet
from decrement.inputs.files.unpacking import Content, Copy, first_bytes

PART_BYTES = 8 * limits.MEGABYTE

_SAMPLE_BYTES = 4 * limits.LINE_BYTES
# How much of each end of a file is looked at for its title and its footer.
_END_BYTES = 1 << 17
_FEW_LINES = 12
# The first part is read once more to infer the formats, so it is short.
_FIRST_PART_BYTES = limits.MEGABYTE
_SEPARATOR_LINES = 150
_SEPARATORS = "\t;|, "
_CONVENTIONS = {",": {"decimal": ".", "thousands": ","}, " ": {"decimal": "."}}
_SEPARATOR_NAMES = {"\t": "tab", " ": "spaces"}


def open_text(file: Content, source: Source) -> list[Sheet]:
    """A delimited or aligned text file, in parts that are ranges of its bytes."""
    sample = first_bytes(file, _SAMPLE_BYTES)
    encoding = read_as = source.encoding or detect_encoding(sample)
    if not keeps_ascii(encoding):
        file, read_as = Copy(file.name, file, transcode, (encoding,)), "utf-8"
        sample = first_bytes(file, _SAMPLE_BYTES)
    if sample.startswith(codecs.BOM_UTF8) or read_as == "utf-8-sig":
        read_as = "utf-8"
    _check_is_text(sample, file.name)
    start = len(codecs.BOM_UTF8) if sample.startswith(codecs.BOM_UTF8) else 0
    raw = _first_lines(sample[start:], source.title_rows or 0, whole=len(sample) < _SAMPLE_BYTES)
    lines = [line.decode(read_as, errors="replace") for line in raw]
    separator = _separator(lines, source)

    rows, following = _rows(lines, separator)
    head = header.find_header(rows, source, file.name)
    if 2 * sum("\ufffd" in name for name in head.names) > len(head.names):
        raise Refusal(f"{file.name}: the header is not {encoding} text. {ENCODING_MEND}")
    first = following[head.last_row] if head.named else head.title_rows
    dialect = _dialect(read_as, separator, head, lines, rows[first:], first)
    if not head.named:
        _check_names(dialect, rows[first:], file.name)
    body = range(start + sum(map(len, raw[:first])), file.size())
    body, footer = _without_footer(file, dialect, body, source)
    detected = header.detected_keys(
        source,
        encoding=encoding,
        separator=_SEPARATOR_NAMES.get(separator, separator),
        title_rows=head.title_rows,
        footer_rows=len(footer),
    )
    title = rows[: head.title_rows]
    if separator == " ":
        title = [[text_of(line)] if line.strip() else [] for line in lines[: head.title_rows]]
    parts, notes = _parts(file, dialect, body, first), [line for line in footer if line]
    conventions = _CONVENTIONS.get(separator, {})
    names = list(dialect.header)
    # Aligned units may leave columns blank, and so are placed by the header's names.
    units = head.units
    if units and dialect.spans and len(units) != len(names):
        units = tuple(lines[head.last_row][start:stop].strip() for start, stop in dialect.spans)
    return [Sheet(file.name, names, parts, title, notes, detected, "", conventions, units)]


def _check_is_text(sample: bytes, name: str) -> None:
    start = sample[:4096]
    # An export may pad its text with NULs or hold a stray control byte, but not many kinds of them.
    controls = re.findall(rb"[\0-\x08\x0e-\x1f]", start)
    if start.startswith(b"\0") or (len(set(controls)) > 3 and 20 * len(controls) > len(start)):
        raise Refusal(
            f"{name} is not text, nor in any other format that can be read. Save it as CSV, "
            "xlsx or Parquet; if it is text in UTF-16 or UTF-32, set encoding beside path."
        )
    if re.match(rb"(?i)(\xef\xbb\xbf)?\s*(<(\?xml|!doctype|html|table)|\[?\s*\{\s*\")", sample):
        raise Refusal(f"{name} is a web page, XML or JSON, not a table. Save it as CSV or xlsx.")
    check_line_lengths(sample, name)


def _first_lines(sample: bytes, title_rows: int, whole: bool) -> list[bytes]:
    """Enough whole lines to find the separator and header by: fewer if they are long."""
    lines = sample[:_END_BYTES].splitlines(keepends=True)
    if len(sample) > _END_BYTES and len(lines) <= title_rows + _FEW_LINES:
        lines = sample.splitlines(keepends=True)
        return (lines if whole else lines[:-1])[: title_rows + _FEW_LINES]
    whole &= len(sample) <= _END_BYTES
    return (lines if whole else lines[:-1])[: title_rows + SAMPLE_ROWS]


def _separator(lines: list[str], source: Source) -> str:
    if source.separator:
        marks = {name: mark for mark, name in _SEPARATOR_NAMES.items()}
        return marks.get(source.separator, source.separator)
    if lines and (declared := re.fullmatch(r'(?i)"?sep=([\t,;|:^~])"?\1*\s*', lines[0])):
        return declared[1]  # Excel's first line, such as sep=;
    lines = lines[source.title_rows or 0 :][:_SEPARATOR_LINES]
    fits = {mark: _fit(_rows(lines, mark)[0]) for mark in _SEPARATORS}
    # Dates and labels hold spaces too, so these count only where little else does.
    if any(2 * fits[mark][1] > fits[" "][1] for mark in "\t;|"):
        del fits[" "]
    best = max(fits, key=fits.__getitem__)
    return best if fits[best][1] else ","


def _fit(rows: list[list[str]]) -> tuple[float, int]:
    """How well a separator cuts the rows: into figures, and into equally many cells."""
    rows = [row for row in rows if len(row) > 1 and any(row)]
    figures: Counter[int] = Counter()
    for row in rows:
        figures[len(row)] += sum(_is_one_figure(cell) for cell in row[:50])
    counts = Counter(map(len, rows))
    # Half a point for a row, so that a header that is cut as its rows are can tip the scale.
    fits = ((figures[n] / min(n, 50) + count / 2, count) for n, count in counts.items())
    return max(fits, default=(0, 0))


def _is_one_figure(cell: str) -> bool:
    return is_figure(cell) and not re.search(r"\t|  |,$|,.*,.*[-/]|[-/].*,", cell)


def _rows(
    lines: list[str], separator: str, width: int | None = None
) -> tuple[list[list[str]], list[int]]:
    """The cells of the row that starts on each line, and the line that follows that row."""
    following = list(range(1, len(lines) + 1))
    if separator == " ":
        cells = loose_cells([line.rstrip("\r\n") for line in lines], width)
        return list(map(_unquoted, cells)), following
    rows: list[list[str]] = [[] for _ in lines]
    reader, first = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    trimmed = methodcaller("strip", SPACES) if all(map(str.isascii, lines)) else text_of
    for row in reader:
        rows[first] = list(map(trimmed, row[: limits.COLUMNS + 1]))
        following[first] = first = reader.line_num
    return rows, following


def _unquoted(cells: list[str]) -> list[str]:
    return split_row("\t".join(cells), "\t")


def _dialect(
    encoding: str, separator: str, head: Header, lines: list[str], rows: list[list[str]], first: int
) -> Dialect:
    names = head.names
    if separator == " ":
        spans: Spans = ()
        if head.named:
            line, *below = (line.rstrip("\r\n") for line in lines[head.title_rows :])
            spans = header_spans(line, below)
            names = _unquoted([line[start:stop] for start, stop in spans])
        if _has_row_names(names, lines[first:], rows):
            names, spans = ["", *names], ()
        return Dialect(encoding, separator, tuple(names), len(names), spans)
    if _has_row_names(names, lines[first:], rows):
        names = ["", *names]
    rows = [row for row in rows if any(row) and len(row) > 1]
    usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else len(names)
    rows = [row for row in rows if len(row) == usual]
    # A separator may close each row, the header, or both.
    while len(names) > 1 and not names[-1] and not _mostly_filled(rows, len(names) - 1):
        names = names[:-1]
    closed = usual > len(names) and not _mostly_filled(rows, len(names))
    below = [line for line in lines[first:] if separator in line]
    padded = 2 * sum(line.count(f"{separator} ") > (usual - 1) / 2 for line in below) > len(below)
    width = usual if closed else len(names)
    return Dialect(encoding, separator, tuple(names), width, padded=padded)


def _has_row_names(names: list[str], lines: list[str], rows: list[list[str]]) -> bool:
    """Whether R has numbered the rows, in quotes and with no name above the numbers."""
    first_is_one = bool(lines) and lines[0].startswith('"1"') and bool(rows[0][-1])
    numbered = all(re.match(r'"\d+"', line) for line in lines if line.strip())
    return first_is_one and numbered and all(len(row) == len(names) + 1 for row in rows if row)


def _mostly_filled(rows: list[list[str]], place: int) -> bool:
    """Whether rows have values from this column on, and not just by a slip here and there."""
    return 10 * sum(any(row[place:]) for row in rows) > len(rows)


def _check_names(dialect: Dialect, rows: list[list[str]], name: str) -> None:
    widths = Counter(len(row) for row in rows if any(row))
    if widths and dialect.width not in widths:
        raise Refusal(
            f"{name} has {widths.most_common(1)[0][0]} columns, but column_names lists "
            f"{len(dialect.header)}. Name every column, from left to right."
        )


def _without_footer(
    file: Content, dialect: Dialect, body: range, source: Source
) -> tuple[range, list[str]]:
    """The bytes of the rows alone, and the lines of the footer."""
    with file.open() as stream:
        start = body.stop - _END_BYTES
        start = row_start(stream, start, body, dialect.separator, file.name)
        tail = read_range(stream, start, body.stop)
    check_line_lengths(tail, file.name)
    raw = tail.rstrip(b"\x1a").splitlines(keepends=True)  # DOS ends a file with Ctrl-Z
    lines = [line.decode(dialect.encoding, errors="replace") for line in raw]
    rows, following = _rows(lines, dialect.separator, dialect.width)
    last = max((end for row, end in zip(rows, following, strict=True) if any(row)), default=0)
    keep = last - header.count_footer(rows[:last], dialect.header, source)
    if source.footer_rows is None:
        # Rows that a stray quote has run together look like one long note.
        whole = [line.count(dialect.separator) == dialect.width - 1 for line in lines]
        runs = [i for i in range(keep, last) if any(whole[i + 1 : following[i]])]
        keep = following[runs[-1]] if runs else keep and following[keep - 1]
    footer = [dialect.separator.join(filter(None, row)) for row in rows[keep:last]]
    return range(body.start, start + sum(map(len, raw[:keep]))), footer


def _parts(file: Content, dialect: Dialect, body: range, lines_before: int) -> list[Part]:
    rest = body[_FIRST_PART_BYTES:] if len(body) > 2 * _FIRST_PART_BYTES else body
    # A file of a few megabytes is still shared by two workers.
    count = max(1 + (len(rest) > 2 * _FIRST_PART_BYTES), -(-len(rest) // PART_BYTES))
    edges = [rest.start + len(rest) * i // count for i in range(count + 1)]
    edges = [body.start] * (rest.start > body.start) + edges
    return [
        ByteRange(file, dialect, body, start, stop, 0 if i else lines_before)
        for i, (start, stop) in enumerate(pairwise(edges))
    ]
