"""Tables in memory: pandas and Polars frames, and anything that gives an Arrow stream."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from decrement.errors import Refusal
from decrement.inputs.files.labels import quotable, text_of
from decrement.inputs.files.sheet import Part, Rows, Sheet
from decrement.models.arrays import Mask

PART_ROWS = 350_000

_NOT_A_TIME = np.iinfo(np.int64).min
# Arrow cannot pick or filter the cells of these types, in which Polars gives its text.
_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


@dataclass(frozen=True)
class TableRows:
    """Some rows of an Arrow table, and their lines if it was read from a file that has lines."""

    table: pa.Table
    lines: Sequence[int] | None = None

    def read(self, columns: Sequence[int]) -> Rows:
        cells = [parsable(_whole(self.table.column(place))) for place in columns]
        if self.lines is None:
            return numbered(cells, len(self.table))
        return Rows(cells, np.array(self.lines, np.int64), max(self.lines, default=0))


def collected(name: str, data: Any) -> pd.DataFrame | pa.Table | xr.Dataset:
    """A pandas DataFrame or a Dataset as it is, and any other frame or stream as an Arrow table."""
    if isinstance(data, pd.DataFrame | pa.Table | xr.Dataset):
        return data
    if hasattr(type(data), "collect"):
        data = data.collect()
    try:
        return pa.RecordBatchReader.from_stream(data).read_all()
    except (pa.ArrowException, TypeError) as error:
        raise Refusal(
            f"{name} cannot be read as a table ({quotable(str(error), 120)}). "
            "Give a pandas or Polars DataFrame, or an Arrow table."
        ) from None


def frame_sheet(name: str, frame: pd.DataFrame | pa.Table) -> Sheet:
    """A frame as a sheet, whose parts share its memory."""
    table = as_arrow(frame)
    starts = range(0, max(len(table), 1), PART_ROWS)
    parts: list[Part] = [TableRows(table.slice(start, PART_ROWS)) for start in starts]
    return Sheet(name, list(map(text_of, table.column_names)), parts, conventions={"decimal": "."})


def content_hash(data: pd.DataFrame | pa.Table | xr.Dataset) -> str:
    """The SHA-256 of all that can be read from a frame or a Dataset: names, types and values."""
    digest = hashlib.sha256()
    if isinstance(data, xr.Dataset):
        for name, each in sorted(data.variables.items()):
            digest.update(repr((name, each.dims, each.shape, each.dtype, each.attrs)).encode())
            digest.update(pd.util.hash_array(each.to_numpy().ravel()).tobytes())
        return digest.hexdigest()
    table = as_arrow(data)
    digest.update(table.schema.serialize())
    for batch in table.to_batches(PART_ROWS):
        # A stream holds the labels of categories too, which a batch alone does not.
        with pa.ipc.new_stream(written := pa.BufferOutputStream(), batch.schema) as stream:
            stream.write_batch(batch)
        digest.update(written.getvalue())
    return digest.hexdigest()


def numbered(columns: list[pa.Array], count: int) -> Rows:
    """Rows of a format that has no lines, so that the first row is line 1."""
    return Rows(columns, np.arange(1, count + 1), count)


def as_arrow(frame: pd.DataFrame | pa.Table) -> pa.Table:
    """A frame in Arrow. The named levels of a pandas index count as columns."""
    if isinstance(frame, pa.Table):
        return frame
    if levels := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(levels)
    columns = []
    for _, series in frame.items():
        try:
            cells = _in_arrow(series)
        except (pa.ArrowException, TypeError, OverflowError):
            cells = None
        if cells is None or isinstance(cells.type, pa.BaseExtensionType):
            cells = column_of(series.astype(object).where(series.notna(), None).tolist())
        columns.append(cells)
    return pa.Table.from_arrays(columns, list(map(text_of, frame.columns)))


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
    if not isinstance(cells, pa.ChunkedArray):
        return cells
    return cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()


def parsable(cells: pa.Array) -> pa.Array:
    """The same cells in one of the types that the parsers take."""
    kind = cells.type
    if pa.types.is_run_end_encoded(kind):
        return parsable(pc.run_end_decode(cells))
    if isinstance(kind, pa.BaseExtensionType):
        return column_of(cells.to_pylist())
    if pa.types.is_dictionary(kind) and kind.value_type in _VIEWS:
        labels = parsable(cells.dictionary)
        return pa.DictionaryArray.from_arrays(cells.indices, labels, safe=False)
    return cells.cast(_VIEWS[kind]) if kind in _VIEWS else cells


def column_of(cells: Sequence[object]) -> pa.Array:
    """Cells of any types as booleans, numbers, text, or a union that keeps the last two apart."""
    if bool in map(type, cells) and all(type(c) is bool or not text_of(c) for c in cells):
        return pa.array([cell if type(cell) is bool else None for cell in cells], pa.bool_())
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
