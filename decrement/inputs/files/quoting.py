"""Where the rows of a text file start, given that a quoted field may hold line ends.

Only a run of an odd number of quotes matters. At the start of a field it opens or closes a quoted
field. Anywhere else it leaves the reader outside one, whatever came before: it either closes the
field or is plain text. So the state at any place follows from the last such run before it.
"""

import itertools
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from decrement.errors import Refusal
from decrement.inputs.files import limits
from decrement.models.arrays import Integers, Mask

_QUOTE, _CR, _LF = b'"\r\n'
_LINE_END = re.compile(rb"\r\n?|\n")
_GLANCE = 1 << 16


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
    for reach in (_GLANCE, limits.LINE_BYTES + 2):
        ahead = read_range(stream, offset, min(offset + reach, body.stop))
        if (end := _LINE_END.search(ahead)) and end.end() < reach:
            return offset + end.end()
    check_line_lengths(ahead[: limits.LINE_BYTES + 1], name)
    return offset + len(ahead)


def _is_quoted(stream: IO[bytes], line: int, body: range, separator: str, name: str) -> bool:
    """Whether a line starts within a quoted field, by looking back no further than needed."""
    quoted, stop = False, line
    for reach in _reaches():
        start = body.start
        if stop - reach > start:
            start = _line_start(stream, stop - reach, body, name)
        block = read_range(stream, min(start, stop), stop)
        runs, toggles = _odd_runs(block, separator) if b'"' in block else ((), np.zeros(0, bool))
        if len(runs):
            quoted ^= bool(quoted_at(block, np.array([len(block)]), separator)[0])
        # No field is longer than a line may be, so a long stretch with no quote is outside one.
        if start == body.start or not toggles.all() or (not len(runs) and reach > _GLANCE):
            break
        stop = min(start, stop)
    return quoted


def _reaches() -> Iterator[int]:
    return itertools.chain([_GLANCE], itertools.repeat(2 * limits.LINE_BYTES + 4))
