"""Splits plain rows with compiled code, which reads dates and whole numbers on its way.

Rows are plain if each is one line with all its fields, and no quoted field holds a quote. A typed
column prints as the very text that it was read from, so it means the same to every parser.
"""

import codecs
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa

from decrement.inputs.files import scanning
from decrement.inputs.files.scanning import BLANK, DATE, DONE, LENGTH, NOT_PLAIN, TEXT
from decrement.models.arrays import Integers

_SEPARATORS = ",;|\t"


def split_plain(
    data: bytes, separator: str, width: int, places: Sequence[int], typed: Collection[int]
) -> dict[int, pa.Array] | None:
    """The columns at these places, or None if a row is not plain.

    A column among `typed` is dates or whole numbers if all its filled cells are, and else bytes.
    """
    if separator not in _SEPARATORS or not data or data.startswith(codecs.BOM_UTF8):
        return None
    codes = np.frombuffer(data if data.endswith(b"\n") else data + b"\n", np.uint8)
    lines = scanning.count_lines(codes)
    if lines * width > len(codes):
        return None
    # The fields that are not wanted share the last row of values.
    slots, kinds = np.full(width, len(places), np.uint64), np.full(width, TEXT, np.uint8)
    slots[list(places)], kinds[list(typed)] = range(len(places)), DATE
    values = np.empty((len(places) + 1, lines), np.int64)
    while (misfit := scanning.scan(codes, ord(separator), kinds, slots, values)) != DONE:
        if misfit == NOT_PLAIN:
            return None
        kinds[misfit] += 1
    return {place: _column(codes, kinds[place], values[n]) for n, place in enumerate(places)}


def _column(codes: np.ndarray, kind: int, values: Integers) -> pa.Array:
    if kind == TEXT:
        offsets = np.empty(len(values) + 1, np.int32)
        characters = np.empty((values & LENGTH).sum(), np.uint8)
        scanning.gather(codes, values, offsets, characters)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(characters)]
        return pa.Array.from_buffers(pa.binary(), len(values), buffers)
    cells = values.astype(np.int32) if kind == DATE else values
    buffers = [pa.py_buffer(np.packbits(cells != BLANK, bitorder="little")), pa.py_buffer(cells)]
    return pa.Array.from_buffers(pa.date32() if kind == DATE else pa.int64(), len(cells), buffers)
