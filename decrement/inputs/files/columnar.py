"""Parquet files, and the copies in Parquet through which SAS and Stata files are read in parts."""

import json
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from decrement.config.source import Source
from decrement.errors import Refusal
from decrement.inputs.files.frames import PART_ROWS, numbered, parsable
from decrement.inputs.files.labels import as_text
from decrement.inputs.files.sheet import Part, Rows, Sheet
from decrement.inputs.files.unpacking import Content, Copy, damaged
from decrement.models.arrays import Array


@dataclass(frozen=True)
class RowGroups:
    """Some rows of neighbouring row groups of a Parquet file."""

    file: Content
    groups: tuple[int, ...]
    rows: range

    def read(self, columns: Sequence[int]) -> Rows:
        with _parquet(self.file) as parquet:
            schema = parquet.schema_arrow
            names = [schema.names[place] for place in columns]
            wanted, batches, start = sorted(set(names)), [], 0
            if self.rows and wanted:
                for batch in parquet.iter_batches(PART_ROWS, self.groups, wanted, False):
                    stop = min(self.rows.stop - start, len(batch))
                    if (skip := max(self.rows.start - start, 0)) < stop:
                        batches.append(batch.slice(skip, stop - skip))
                    if (start := start + len(batch)) >= self.rows.stop:
                        break
        table = pa.Table.from_batches(batches) if batches else schema.empty_table()
        cells = [_as_written(table[name].combine_chunks(), name, schema) for name in names]
        return numbered(cells, len(self.rows))


def _as_written(cells: pa.Array, name: str, schema: pa.Schema) -> pa.Array:
    """Pandas stores a period as a count from 1970, and an interval as its two ends."""
    metadata = schema.field(name).metadata or {}
    kind = getattr(
        cells.type, "extension_name", metadata.get(b"ARROW:extension:name", b"").decode()
    )
    if kind not in ("pandas.period", "pandas.interval"):
        return parsable(cells)
    is_extension = isinstance(cells.type, pa.ExtensionType)
    written = cells.type.__arrow_ext_serialize__() if is_extension else None
    facts = json.loads(written or metadata[b"ARROW:extension:metadata"])
    cells = cells.storage if is_extension else cells
    if kind == "pandas.period":
        coded = cells.dictionary_encode()
        periods = pd.PeriodIndex.from_ordinals(coded.dictionary.to_numpy(), freq=facts["freq"])
        return pa.array(map(str, periods), pa.string()).take(coded.indices)
    pairs = cells.to_pylist()
    texts = (pair and str(pd.Interval(**pair, closed=facts["closed"])) for pair in pairs)
    return pa.array(texts, pa.string())


def open_parquet(file: Content, source: Source) -> list[Sheet]:
    """A Parquet file, with small row groups joined into one part and huge ones split."""
    with _parquet(file) as parquet:
        header = parquet.schema_arrow.names
        sizes = [parquet.metadata.row_group(i).num_rows for i in range(parquet.num_row_groups)]
    parts: list[Part] = []
    first = count = 0
    for group, size in enumerate(sizes, start=1):
        count += size
        if count >= PART_ROWS or group == len(sizes):
            # A part decodes the rows before its own, so a group is split as little as will do.
            rows, step = range(count), 4 * PART_ROWS
            groups = tuple(range(first, group))
            parts += [RowGroups(file, groups, rows[i : i + step]) for i in rows[::step]]
            first, count = group, 0
    parts = parts or [RowGroups(file, (), range(0))]
    return [Sheet(file.name, header, parts, conventions={"decimal": "."})]


@contextmanager
def _parquet(file: Content) -> Iterator[Any]:
    import pyarrow.parquet as pq

    with file.open() as stream:
        try:
            # In nanoseconds, Spark's INT96 timestamps would wrap round after the year 2262.
            yield pq.ParquetFile(
                stream, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="ms"
            )
        except (pa.ArrowException, OSError) as error:
            raise damaged(file, error) from None


CHUNK_ROWS = 100_000
# SAS and Stata count from 1960. These are the seconds from then to the years 1, 1970 and 10000.
_FIRST_SECOND, _TO_1970, LAST_SECOND = -61_819_977_600, 315_619_200, 253_717_919_999

Reader = Callable[..., Iterator[pa.Table]]


@dataclass(frozen=True)
class WordedRows:
    """A part of the copy of a SAS or Stata file. A column with any word in it is read as text."""

    part: Part

    def read(self, columns: Sequence[int]) -> Rows:
        rows = self.part.read(columns)
        return replace(rows, columns=list(map(_as_one, rows.columns)))


def worded(values: pa.Array, words: pa.Array) -> pa.Array:
    """Numbers or dates, for some of which a label or the name of a missing value stands."""
    return pa.StructArray.from_arrays([values, words], ["value", "word"])


def instants(seconds: Array, words: pa.Array) -> pa.Array:
    """Seconds since 1960 as a `worded` column of timestamps."""
    if (wild := (seconds < _FIRST_SECOND) | (seconds > LAST_SECOND)).any():
        words = pc.coalesce(words, pc.if_else(wild, "outside the years 1 to 9999", None))
    blank = wild | np.isnan(seconds)
    ticks = np.floor(np.where(blank, 0, seconds)).astype(np.int64) - _TO_1970
    return worded(pa.array(ticks, pa.timestamp("s"), mask=blank), words)


def _as_one(cells: pa.Array) -> pa.Array:
    if not pa.types.is_struct(cells.type):
        return cells
    values, words = cells.flatten()
    if words.null_count == len(words):
        return values
    return pc.coalesce(words, as_text(values)) if words.null_count else words


def open_copy(file: Content, source: Source, reader: Reader, *arguments: Hashable) -> Sheet:
    """The chunks that `reader(stream, *arguments)` gives, by way of their copy in Parquet."""
    (sheet,) = open_parquet(Copy(file.name, file, _to_parquet, (reader, *arguments)), source)
    conventions = {**sheet.conventions, "date_numbers": "sas"}
    return replace(sheet, parts=[WordedRows(part) for part in sheet.parts], conventions=conventions)


def _to_parquet(file: Content, out: IO[bytes], reader: Reader, *arguments: Hashable) -> None:
    import pyarrow.parquet as pq

    tables = _tables(file, reader, arguments)
    if (first := next(tables, None)) is None:
        raise Refusal(f"{file.name} has no rows.")
    with pq.ParquetWriter(
        out, first.schema, use_dictionary=False, write_statistics=False
    ) as writer:
        for table in chain([first], tables):
            writer.write_table(table)


def _tables(file: Content, reader: Reader, arguments: Sequence[Hashable]) -> Iterator[pa.Table]:
    with file.open() as stream, warnings.catch_warnings(action="ignore"):
        try:
            yield from reader(stream, *arguments)
        except UnicodeError:
            raise Refusal(
                f"{file.name} holds text in an unknown encoding. Set encoding beside path."
            ) from None
        except Exception as error:  # pandas has no error of its own for a damaged file
            raise damaged(file, error) from None
