"""SAS and Stata files, which pandas reads in chunks and from the start only."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import IO, Any

import pyarrow as pa

from decrement.config.refusal import Refusal
from decrement.config.source import Source
from decrement.datasets.files.archives import damaged
from decrement.datasets.files.columnar import columns_of, open_parquet
from decrement.datasets.files.copies import Content, Copy
from decrement.datasets.files.encodings import detect_encoding
from decrement.datasets.files.labels import text_of
from decrement.datasets.files.sheet import Sheet

CHUNK_ROWS = 100_000

Reader = Callable[[IO[bytes], str | None], Iterator[Any]]


def open_stata(file: Content, source: Source) -> list[Sheet]:
    """A Stata file. A value that has a label is read as its label, as Stata exports it."""
    return _open(file, source, _stata_chunks)


def open_sas(file: Content, source: Source) -> list[Sheet]:
    """A SAS data set."""
    return _open(file, source, _sas_chunks)


def open_sas_transport(file: Content, source: Source) -> list[Sheet]:
    """A SAS transport file, whose dates are plain counts of days."""
    return _open(file, source, _transport_chunks)


def _open(file: Content, source: Source, reader: Reader) -> list[Sheet]:
    (sheet,) = open_parquet(Copy(file.name, file, _to_parquet, (reader, source.encoding)), source)
    return [replace(sheet, customs={**sheet.customs, "date_numbers": "sas"})]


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
                yield pa.table(columns_of(frame), list(map(text_of, frame.columns)))
        except UnicodeError:
            raise Refusal(
                f"{file.name} holds text in an unknown encoding. Set encoding beside path."
            ) from None
        except Exception as error:  # pandas has no error of its own for a damaged file
            raise damaged(file, error) from None


def _stata_chunks(stream: IO[bytes], encoding: str | None) -> Iterator[Any]:
    import pandas as pd

    with pd.read_stata(stream, chunksize=CHUNK_ROWS) as chunks:
        for frame in chunks:
            for name in frame.select_dtypes("category"):
                frame[name] = [text_of(cell) for cell in frame[name].astype(object)]
            yield frame


def _sas_chunks(stream: IO[bytes], encoding: str | None) -> Iterator[Any]:
    import pandas as pd

    yield from pd.read_sas(
        stream, format="sas7bdat", encoding=encoding or "infer", chunksize=CHUNK_ROWS
    )


def _transport_chunks(stream: IO[bytes], encoding: str | None) -> Iterator[Any]:
    import pandas as pd

    for frame in pd.read_sas(stream, format="xport", encoding="latin-1", chunksize=CHUNK_ROWS):
        for name, column in frame.items():
            if column.dtype == float:
                frame[name] = column.mask(column.abs() < 1e-78, 0)  # pandas reads 0 as 5.4e-79
            elif not (text := "\n".join(column.unique())).isascii():
                encoding = encoding or detect_encoding(text.encode("latin-1"))
                frame[name] = column.str.encode("latin-1").str.decode(encoding)
        yield frame
