"""Splitting regular rows of text with compiled code. Importing this module loads numba.

Rows are regular if each is one line with all its fields, and no quoted field holds a quote. Dates
and whole numbers are read on the way. Such a column prints as the very text that it was read from,
so it means the same to every parser.

No index is checked: every loop stops at a line feed, and the data must end with one. Indices are
unsigned, since numba would otherwise test each of them for counting from the end.
"""

import codecs
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
from numba import types
from numpy import int32, int64, uint8, uint64
from numpy.typing import NDArray

from decrement.models.arrays import Integers
from decrement.models.compiling import compiled, filled, given, inlined

# What a field is read as. Each is tried if the one before does not fit.
DATE, WHOLE, TEXT = range(3)
# The value of an empty date or whole number.
BLANK = -(2**31)
# What `scan` gives, unless it is the place of a field that is not of its kind.
DONE, IRREGULAR = -1, -2
# The value of a text is its start, shifted by so many bits, plus its length.
_LENGTH_BITS = 32
LENGTH = (1 << _LENGTH_BITS) - 1

_QUOTE, _CR, _LF, _DASH, _ZERO = b'"\r\n-0'
_MOST_DIGITS = 18
_DATE_BYTES = len("yyyy-mm-dd")
# Each byte as a digit. Any other gives more than a part of a date can be.
_DIGITS = np.full(256, 10_000, np.int64)
_DIGITS[_ZERO : _ZERO + 10] = range(10)
# The calendar repeats after 400 years. These are the first days of the months from the year 0 on.
_CYCLE_MONTHS, _CYCLE_DAYS = 4_800, 146_097
_MONTHS = (np.datetime64("0000-01") + np.arange(_CYCLE_MONTHS + 1)).astype("M8[D]").astype(np.int32)

_Bytes = NDArray[uint8]


@inlined
def _day(data: _Bytes, at: int) -> int:
    """The day since 1970 that is written here as yyyy-mm-dd, or `BLANK` if there is none."""
    year = 100 * _pair(data, at) + _pair(data, at + 2)
    month, day = _pair(data, at + 5), _pair(data, at + 8)
    dashed = (data[uint64(at + 4)] == _DASH) & (data[uint64(at + 7)] == _DASH)
    value = BLANK
    if dashed and 1 <= year <= 9999 and 1 <= month <= 12:
        cycles, place = divmod(uint64(12 * year + month - 1), uint64(_CYCLE_MONTHS))
        first, following = _MONTHS[place], _MONTHS[place + uint64(1)]
        if 1 <= day <= following - first:
            value = int(int64(cycles) * _CYCLE_DAYS + first + day - 1)
    return value


@inlined
def _pair(data: _Bytes, at: int) -> int:
    return 10 * _DIGITS[data[uint64(at)]] + _DIGITS[data[uint64(at + 1)]]


@inlined
def _whole(data: _Bytes, start: int) -> tuple[int, int]:
    """The whole number that starts here, and its end. One with a leading zero may be a code."""
    value, at = 0, start
    while _ZERO <= data[uint64(at)] <= _ZERO + 9:
        value, at = 10 * value + _DIGITS[data[uint64(at)]], at + 1
    most = 1 if data[uint64(start)] == _ZERO else _MOST_DIGITS
    return (value, at) if 0 < at - start <= most else (BLANK, start)


@inlined
def _text(data: _Bytes, start: int, stop: int) -> tuple[int, int]:
    at, byte = start, data[uint64(start)]
    while byte != stop and byte != _LF and byte != _CR:
        at += 1
        byte = data[uint64(at)]
    return (start << _LENGTH_BITS) + at - start, at


@compiled(given(uint8))
def count_lines(data: _Bytes) -> int:
    """How many line feeds there are."""
    lines = int32(0)  # so that eight bytes are counted at once
    for at in range(len(data)):
        lines = int32(lines + int32(data[uint64(at)] == _LF))
    return int(lines)


@compiled(given(uint8), types.int64, given(uint8), given(uint64), filled(int64, 2))
def scan(
    data: _Bytes, separator: int, kinds: _Bytes, slots: NDArray[uint64], values: NDArray[int64]
) -> int:
    """Put the value of each field in the row of its slot, and the column of its line."""
    at, last = 0, len(kinds) - 1
    for line in range(values.shape[1]):
        for field in range(last + 1):
            quoted = data[uint64(at)] == _QUOTE
            start, stop, kind = at + quoted, _QUOTE if quoted else separator, kinds[uint64(field)]
            if kind == TEXT:
                value, at = _text(data, start, stop)
            elif kind == WHOLE:
                value, at = _whole(data, start)
            elif start + _DATE_BYTES < len(data):
                value = _day(data, start)
                at = start + _DATE_BYTES * (value != BLANK)
            else:
                value, at = BLANK, start
            values[slots[uint64(field)], uint64(line)] = value

            byte = data[uint64(at)]
            if byte != stop and byte != _LF and byte != _CR:
                return field
            if quoted and byte != _QUOTE:
                return IRREGULAR
            at += quoted
            at += field == last and data[uint64(at)] == _CR
            if data[uint64(at)] != (_LF if field == last else separator):
                return IRREGULAR
            at += 1
    return DONE


@compiled(given(uint8), given(int64), filled(int32), filled(uint8))
def gather(data: _Bytes, values: NDArray[int64], offsets: NDArray[int32], texts: _Bytes) -> None:
    """Put the texts of one field one after another, as Arrow keeps them."""
    at = offsets[0] = 0
    for line in range(len(values)):
        start = values[line] >> _LENGTH_BITS
        for place in range(start, start + (values[line] & LENGTH)):
            texts[uint64(at)] = data[uint64(place)]
            at += 1
        offsets[uint64(line + 1)] = at


_SEPARATORS = ",;|\t"


def split_compiled(
    data: bytes, separator: str, width: int, places: Sequence[int], typed: Collection[int]
) -> dict[int, pa.Array] | None:
    """The columns at these places, or None if a row is irregular.

    A column among `typed` is dates or whole numbers if all its filled cells are, and else bytes.
    """
    if separator not in _SEPARATORS or not data or data.startswith(codecs.BOM_UTF8):
        return None
    codes = np.frombuffer(data if data.endswith(b"\n") else data + b"\n", np.uint8)
    lines = count_lines(codes)
    if lines * width > len(codes):
        return None
    # The fields that are not wanted share the last row of values.
    slots, kinds = np.full(width, len(places), np.uint64), np.full(width, TEXT, np.uint8)
    slots[list(places)], kinds[list(typed)] = range(len(places)), DATE
    values = np.empty((len(places) + 1, lines), np.int64)
    while (misfit := scan(codes, ord(separator), kinds, slots, values)) != DONE:
        if misfit == IRREGULAR:
            return None
        kinds[misfit] += 1
    return {place: _column(codes, kinds[place], values[n]) for n, place in enumerate(places)}


def _column(codes: np.ndarray, kind: int, values: Integers) -> pa.Array:
    if kind == TEXT:
        offsets = np.empty(len(values) + 1, np.int32)
        characters = np.empty((values & LENGTH).sum(), np.uint8)
        gather(codes, values, offsets, characters)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(characters)]
        return pa.Array.from_buffers(pa.binary(), len(values), buffers)
    cells = values.astype(np.int32) if kind == DATE else values
    buffers = [pa.py_buffer(np.packbits(cells != BLANK, bitorder="little")), pa.py_buffer(cells)]
    return pa.Array.from_buffers(pa.date32() if kind == DATE else pa.int64(), len(cells), buffers)
