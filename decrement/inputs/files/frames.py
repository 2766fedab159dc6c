"""DataFrames and other tables in memory, whose columns come with their types."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from decrement.errors import Refusal
from decrement.inputs.files.find import InputFile
from decrement.inputs.files.labels import text_of
from decrement.inputs.files.sheet import Part, Rows, Sheet
from decrement.models.arrays import Mask

PART_ROWS = 350_000

_NOT_A_TIME = np.iinfo(np.int64).min


@dataclass(frozen=True)
class FrameRows:
    """Some rows of a DataFrame or of a Dataset's cells."""

    columns: list[pa.Array]
    count: int

    def read(self, columns: Sequence[int]) -> Rows:
        return numbered([self.columns[place] for place in columns], self.count)


def open_frame(file: InputFile) -> list[Sheet]:
    """A DataFrame. The named levels of its index count as columns."""
    frame = file.data
    if not hasattr(frame, "iloc") or frame.ndim != 2:
        raise Refusal(f"A {file.name} cannot be read as rows. Give a pandas DataFrame.")
    if levels := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(levels)
    columns = columns_of(frame)
    parts: list[Part] = []
    for start in range(0, max(len(frame), 1), PART_ROWS):
        count = min(PART_ROWS, len(frame) - start)
        parts.append(FrameRows([cells.slice(start, count) for cells in columns], count))
    return [
        Sheet(file.name, list(map(text_of, frame.columns)), parts, conventions={"decimal": "."})
    ]


def numbered(columns: list[pa.Array], count: int) -> Rows:
    """Rows of a format that has no lines, so that the first row is line 1."""
    return Rows(columns, np.arange(1, count + 1), count)


def columns_of(frame: Any) -> list[pa.Array]:
    """A DataFrame's columns in Arrow."""
    columns = []
    for _, series in frame.items():
        try:
            cells = _in_arrow(series)
        except (pa.ArrowException, TypeError, OverflowError):
            cells = None
        if cells is None or isinstance(cells.type, pa.BaseExtensionType):
            cells = column_of(series.astype(object).where(series.notna(), None).tolist())
        columns.append(cells)
    return columns


def _in_arrow(series: Any) -> pa.Array:
    """Arrow would go through dates and categories one at a time, to find the missing ones."""

    def viewed(values: np.ndarray, kind: pa.DataType, given: Mask) -> pa.Array:
        parts = np.packbits(given, bitorder="little"), np.ascontiguousarray(values)
        return pa.Array.from_buffers(kind, len(values), list(map(pa.py_buffer, parts)))

    if isinstance(series.dtype, np.dtype) and series.dtype.kind == "M":
        ticks = series.to_numpy().view(np.int64)
        return viewed(ticks, pa.from_numpy_dtype(series.dtype), ticks != _NOT_A_TIME)
    if series.dtype == "category":
        categories = series.cat.categories
        if categories.inferred_type in ("interval", "period"):
            categories = categories.map(str)
        labels = _whole(pa.array(categories))
        codes = series.array.codes
        places = viewed(codes, pa.from_numpy_dtype(codes.dtype), codes >= 0)
        return pa.DictionaryArray.from_arrays(places, labels, safe=False)
    return _whole(pa.array(series, from_pandas=True))


def _whole(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def column_of(cells: Sequence[object]) -> pa.Array:
    """Cells of any types as numbers, as text, or as a union that keeps the two apart."""
    numbers = [
        float(cell) if isinstance(cell, int | float) and not isinstance(cell, bool) else None
        for cell in cells
    ]
    texts = [text_of(c) if n is None else "" for c, n in zip(cells, numbers, strict=True)]
    typed, written = pa.array(numbers, pa.float64()), pa.array(texts, pa.string())
    if typed.null_count == len(typed):
        return written
    if not any(texts):
        return typed
    return pa.UnionArray.from_sparse(typed.is_null().cast(pa.int8()), [typed, written])
