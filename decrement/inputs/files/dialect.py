"""How the rows of a text file are written: separators, aligned columns and quotes.

A quoted field may hold line ends, so finding a row's start means knowing whether a place is within
quotes. Only a run of an odd number of quotes matters. At the start of a field it opens or closes a
quoted field. Anywhere else it leaves the reader outside one, whatever came before: it either closes
the field or is ordinary text. So the state at any place follows from the last such run before it.
"""

import csv
import io
import itertools
import re
from collections import Counter
from dataclasses import dataclass
from typing import IO

import numpy as np

from decrement.errors import Refusal
from decrement.inputs.files import limits
from decrement.inputs.files.header import is_figure
from decrement.inputs.files.labels import text_of
from decrement.models.arrays import Integers, Mask

Spans = tuple[tuple[int, int], ...]

# A word runs to the next space that is not within quotes, and a phrase to the next wider gap.
_WORD = re.compile(r'"(?:[^"]|"")*"(?![^ \t])|[^ \t]+')
_PHRASE = re.compile(f"(?:{_WORD.pattern})(?: (?:{_WORD.pattern}))*")


def loose_cells(lines: list[str], width: int | None = None) -> list[list[str]]:
    """The cells of lines among which may be titles or notes, whose sentences stay whole."""
    cuts = [(_PHRASE.findall(line), _WORD.findall(line)) for line in lines]
    if width is None:
        widths = Counter(len(p if len(p) > 1 else w) for p, w in cuts if any(map(is_figure, w)))
        width = max(widths, key=widths.__getitem__, default=0)
    return [
        by_word
        if len(by_phrase) != width
        and (len(by_word) == width or 2 * sum(map(_is_value, by_word)) >= len(by_word))
        else by_phrase
        for by_phrase, by_word in cuts
    ]


def header_spans(line: str, rows: list[str]) -> Spans:
    """Where the names of a header stand. A name may hold single spaces if the rows agree."""
    by_word, by_phrase = ([m.span() for m in cell.finditer(line)] for cell in (_WORD, _PHRASE))
    fit_phrases = sum(len(_PHRASE.findall(row)) == len(by_phrase) for row in rows)
    fit_words = sum(len(_WORD.findall(row)) == len(by_word) for row in rows)
    return tuple(by_phrase if len(by_phrase) > 1 and fit_phrases > fit_words else by_word)


def _aligned_cells(line: str, width: int, spans: Spans) -> list[str]:
    """A line's cells: `width` of them, if they can be told. They keep their quotes."""
    phrases = _PHRASE.findall(line)
    if len(phrases) == width:
        return phrases
    return _under(line, spans) or _WORD.findall(line)


def _is_value(word: str) -> bool:
    return word.startswith('"') or is_figure(word)


def _under(line: str, spans: Spans) -> list[str] | None:
    """The cells by the names above them, so that one may be blank, if each is under just one."""
    placed = [""] * len(spans)
    for phrase in _PHRASE.finditer(line):
        start, stop = phrase.span()
        above = [i for i, (left, right) in enumerate(spans) if start < right and left < stop]
        flush = len(above) == 1 and (start == spans[above[0]][0] or stop == spans[above[0]][1])
        if not flush or placed[above[0]]:
            return None
        placed[above[0]] = phrase[0]
    # One word alone is more likely a row cut short than a row of blanks.
    return placed if len(placed) - placed.count("") > 1 else None


csv.field_size_limit(max(csv.field_size_limit(), 64 * limits.LINE_BYTES))


@dataclass(frozen=True)
class Dialect:
    """All that a worker must know to split any part of the file."""

    encoding: str
    separator: str
    """One character; a space stands for any run of spaces."""
    header: tuple[str, ...]
    width: int
    """Fields in a row. Those after the header's last are left by a closing separator."""
    spans: Spans = ()
    padded: bool = False
    """Whether spaces stand after the separators, and so before any opening quote."""


def split_row(text: str, separator: str) -> list[str]:
    """The trimmed cells of one row."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    return [text_of(cell) for cell in next(reader, [])]


def as_delimited_utf8(data: bytes, dialect: Dialect) -> tuple[bytes, str]:
    """The same lines as Arrow reads them. Bytes that cannot be decoded stay invalid."""
    if not dialect.encoding.startswith("utf-8") and not data.isascii():
        data = data.decode(dialect.encoding, "replace").encode().replace("\ufffd".encode(), b"\xff")
    if dialect.separator == " ":
        lines = (line.decode(errors="surrogateescape") for line in data.splitlines())
        rows = ("\t".join(_aligned_cells(line, dialect.width, dialect.spans)) for line in lines)
        return "".join(row + "\n" for row in rows).encode(errors="surrogateescape"), "\t"
    if dialect.padded and b' "' in data:
        mark = re.escape(dialect.separator.encode())
        data = re.sub(b"(" + mark + b') +"', rb'\1"', data)
    return data, dialect.separator


_QUOTE, _CR, _LF = b'"\r\n'
_LINE_END = re.compile(rb"\r\n?|\n")
_SHORT_READ = 1 << 16


def line_ends(data: bytes) -> Integers:
    """The offset just after each line. The last line needs no line end."""
    codes = np.frombuffer(data, np.uint8)
    ends = codes == _LF
    if b"\r" in data:
        ends[:-1] |= (codes[:-1] == _CR) & ~ends[1:]
    ends[-1:] = True
    return np.flatnonzero(ends) + 1


def quoted_at(data: bytes, places: Integers, separator: str, quoted: bool = False) -> Mask:
    """Whether each offset lies within a quoted field, if the data's start is `quoted` or not."""
    runs, toggles = _odd_runs(data, separator)
    flips = np.cumsum(np.r_[quoted, toggles])
    last_reset = np.maximum.accumulate(np.where(np.r_[False, ~toggles], flips, 0))
    return ((flips - last_reset) % 2 == 1)[np.searchsorted(runs, places)]


def check_line_lengths(data: bytes, name: str) -> None:
    """Refuse data that holds a line longer than the limit."""
    start = 0
    while (stop := start + limits.LINE_BYTES + 1) <= len(data):
        last = data.rfind(b"\n", start, stop)
        start = 1 + (last if last >= 0 else data.rfind(b"\r", start, stop))
        if not start:
            raise Refusal(
                f"{name} has a line longer than the limit of {limits.LINE_BYTES:,} bytes. "
                "A table has one row a line; check that this is the right file."
            )


def row_start(stream: IO[bytes], offset: int, body: range, separator: str, name: str) -> int:
    """The start of the first row after this offset. Neighbouring parts both ask, and so agree."""
    if offset not in body[1:]:
        return min(max(offset, body.start), body.stop)
    line = _line_start(stream, offset, body, name)
    if not _is_quoted(stream, line, body, separator, name):
        return line
    ahead = read_range(stream, line, min(line + limits.LINE_BYTES, body.stop))
    ends = line_ends(ahead)
    ends = ends if line + len(ahead) == body.stop else ends[:-1]
    closed = ends[~quoted_at(ahead, ends, separator, quoted=True)]
    # A quote that is never closed is reported by the part that holds it.
    return line + int(closed[0]) if closed.size else line


def read_range(stream: IO[bytes], start: int, stop: int) -> bytes:
    """The bytes between two offsets."""
    stream.seek(start)
    return stream.read(max(stop - start, 0))


def _odd_runs(data: bytes, separator: str) -> tuple[Integers, Mask]:
    """Where the odd runs of quotes start, and which of them start a field."""
    codes = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(codes == _QUOTE)
    firsts = np.flatnonzero(np.diff(quotes, prepend=-2) > 1)
    runs = quotes[firsts[np.diff(firsts, append=len(quotes)) % 2 == 1]]
    before = codes[runs - 1]
    return runs, (runs == 0) | (before == ord(separator)) | (before == _LF) | (before == _CR)


def _line_start(stream: IO[bytes], offset: int, body: range, name: str) -> int:
    for size in (_SHORT_READ, limits.LINE_BYTES + 2):
        ahead = read_range(stream, offset, min(offset + size, body.stop))
        if (end := _LINE_END.search(ahead)) and end.end() < size:
            return offset + end.end()
    check_line_lengths(ahead[: limits.LINE_BYTES + 1], name)
    return offset + len(ahead)


def _is_quoted(stream: IO[bytes], line: int, body: range, separator: str, name: str) -> bool:
    """Whether a line starts within a quoted field, by looking back no further than needed."""
    quoted, stop = False, line
    for size in itertools.chain([_SHORT_READ], itertools.repeat(2 * limits.LINE_BYTES + 4)):
        start = body.start
        if stop - size > start:
            start = _line_start(stream, stop - size, body, name)
        block = read_range(stream, min(start, stop), stop)
        runs, toggles = _odd_runs(block, separator) if b'"' in block else ((), np.zeros(0, bool))
        if len(runs):
            quoted ^= bool(quoted_at(block, np.array([len(block)]), separator)[0])
        # No field is longer than a line may be, so a long stretch with no quote is outside one.
        if start == body.start or not toggles.all() or (not len(runs) and size > _SHORT_READ):
            break
        stop = min(start, stop)
    return quoted
