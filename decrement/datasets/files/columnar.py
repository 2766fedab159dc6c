"""Parquet files and DataFrames, whose columns come with their types."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from decrement.config.refusal import Refusal
from decrement.config.source import Source
from decrement.datasets.files.find import InputFile
from decrement.datasets.files.labels import text_of
from decrement.datasets.files.sheet import HeldRows, Part, Rows, Sheet

PART_ROWS = 500_000


@dataclass(frozen=True)
class RowGroups:
    """Neighbouring row groups of a Parquet file."""

    file: InputFile
    groups: tuple[int, ...]

    def read(self, columns: Sequence[int]) -> Rows:
        import pyarrow.parquet as pq

        with self.file.open() as stream:
            parquet = pq.ParquetFile(stream)
            names = [parquet.schema_arrow.names[place] for place in columns]
            table = parquet.read_row_groups(self.groups, sorted(set(names)), use_threads=False)
        return numbered([table[name].combine_chunks() for name in names], table.num_rows)


def open_parquet(file: InputFile, source: Source) -> list[Sheet]:
    """A Parquet file, in parts of whole row groups."""
    import pyarrow.parquet as pq

    with file.open() as stream:
        parquet = pq.ParquetFile(stream)
    groups = tuple(range(parquet.num_row_groups))
    parts: list[Part] = [RowGroups(file, (group,)) for group in groups] or [RowGroups(file, ())]
    return [Sheet(file.name, parquet.schema_arrow.names, parts, customs={"decimal": "."})]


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
        parts.append(HeldRows(numbered([cells.slice(start, count) for cells in columns], count)))
    return [Sheet(file.name, list(map(text_of, frame.columns)), parts, customs={"decimal": "."})]


def numbered(columns: list[pa.Array], count: int) -> Rows:
    """Rows of a format that has no lines, so that the first row is line 1."""
    return Rows(columns, np.arange(1, count + 1), count)


def columns_of(frame: Any) -> list[pa.Array]:
    """A DataFrame's columns in Arrow."""
    columns = []
    for _, series in frame.items():
        try:
            cells = pa.array(series, from_pandas=True)
        except (pa.ArrowException, TypeError, OverflowError):
            cells = None
        if cells is None or isinstance(cells.type, pa.BaseExtensionType):
            cells = column_of(series.astype(object).where(series.notna(), None).tolist())
        columns.append(cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells)
    return columns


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
