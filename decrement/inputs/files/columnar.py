"""Parquet, SAS and Stata files, whose columns come with their types.

Pandas reads SAS and Stata files only from the start, so they are first copied to Parquet.
"""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import pandas as pd
import pyarrow as pa

from decrement.config.source import Source
from decrement.errors import Refusal
from decrement.inputs.files.encodings import detect_encoding
from decrement.inputs.files.frames import PART_ROWS, as_arrow, numbered
from decrement.inputs.files.labels import text_of
from decrement.inputs.files.sheet import Part, Rows, Sheet
from decrement.inputs.files.unpacking import Content, Copy, damaged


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
        return numbered([table[name].combine_chunks() for name in names], len(self.rows))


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
            yield pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
        except (pa.ArrowException, OSError) as error:
            raise damaged(file, error) from None


CHUNK_ROWS = 100_000
# A transport file is padded with spaces to a whole number of punched cards.
_CARD = 80

Reader = Callable[[IO[bytes], str | None], Iterator[Any]]


def _open(reader: Reader, file: Content, source: Source) -> list[Sheet]:
    """A SAS or Stata file, by way of its copy in Parquet."""
    (sheet,) = open_parquet(Copy(file.name, file, _to_parquet, (reader, source.encoding)), source)
    return [replace(sheet, conventions={**sheet.conventions, "date_numbers": "sas"})]


def _to_parquet(file: Content, out: IO[bytes], reader: Reader, encoding: str | None) -> None:
    import pyarrow.parquet as pq

    tables = _tables(file, reader, encoding)
    if (first := next(tables, None)) is None:
        raise Refusal(f"{file.name} has no rows.")
    fields = [f.with_type(pa.string()) if f.type == pa.null() else f for f in first.schema]
    with pq.ParquetWriter(out, schema := pa.schema(fields)) as writer:
        writer.write_table(first.cast(schema))
        for table in tables:
            writer.write_table(table.cast(schema))


def _tables(file: Content, reader: Reader, encoding: str | None) -> Iterator[pa.Table]:
    with file.open() as stream, warnings.catch_warnings(action="ignore"):
        try:
            for frame in reader(stream, encoding):
                yield as_arrow(frame)
        except UnicodeError:
            raise Refusal(
                f"{file.name} holds text in an unknown encoding. Set encoding beside path."
            ) from None
        except Exception as error:  # pandas has no error of its own for a damaged file
            raise damaged(file, error) from None


def _stata_chunks(stream: IO[bytes], encoding: str | None) -> Iterator[Any]:
    """A value that has a label is read as its label, as Stata exports it."""
    with pd.read_stata(stream, iterator=True) as reader:
        labels = reader.value_labels().values()
    # Two codes with one label would become one, so then the codes are read.
    distinct = all(len(set(each.values())) == len(each) for each in labels)
    stream.seek(0)
    with pd.read_stata(stream, chunksize=CHUNK_ROWS, convert_categoricals=distinct) as chunks:
        for frame in chunks:
            for name in frame.select_dtypes("category"):
                frame[name] = [text_of(cell) for cell in frame[name].astype(object)]
            yield frame


def _sas_chunks(stream: IO[bytes], encoding: str | None) -> Iterator[Any]:
    reader: Any = pd.read_sas(
        stream, format="sas7bdat", encoding=encoding or "infer", chunksize=CHUNK_ROWS
    )
    rows = 0
    for frame in reader:
        rows += len(frame)
        yield frame
    if rows != reader.row_count:
        raise EOFError(f"{rows:,} rows of {reader.row_count:,}")


def _transport_rows(stream: IO[bytes], start: int, length: int) -> int:
    """The number of rows. Pandas takes blank text in the last rows for padding, and drops them."""
    size = stream.seek(0, io.SEEK_END) - start
    rows = size // length
    stream.seek(start + max(size - _CARD, 0))
    padding = _CARD - len(stream.read(_CARD).rstrip(b" "))
    stream.seek(start)
    if size % _CARD or size - rows * length > padding:
        raise EOFError("the last row is not whole")
    return min(rows, -((min(padding, _CARD - 1) - size) // length))


def _transport_chunks(stream: IO[bytes], encoding: str | None) -> Iterator[Any]:
    """The dates of a SAS transport file are plain counts of days."""
    reader: Any = pd.read_sas(stream, format="xport", encoding="latin-1", chunksize=CHUNK_ROWS)
    reader.nobs = _transport_rows(stream, reader.record_start, reader.record_length)
    for frame in reader:
        for name, column in frame.items():
            if column.dtype == float:
                frame[name] = column.mask(column.abs() < 1e-78, 0)  # pandas reads 0 as 5.4e-79
            elif not (text := "\n".join(column.unique())).isascii():
                encoding = encoding or detect_encoding(text.encode("latin-1"))
                frame[name] = column.str.encode("latin-1").str.decode(encoding)
        yield frame


open_stata = partial(_open, _stata_chunks)
open_sas = partial(_open, _sas_chunks)
open_sas_transport = partial(_open, _transport_chunks)
