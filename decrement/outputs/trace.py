"""The file of a trace. It is personal data, so it is its owner's alone and outside any release."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from decrement.datasets.release_files import CHECKPOINTS, LATEST, RELEASES
from decrement.errors import Refusal
from decrement.outputs.formats.csv import csv_rows
from decrement.outputs.release.reading import is_release, list_releases


def check_trace_path(path: Path, out: Path) -> None:
    """Refuse a place where a trace must not go. `out` is the study's own output folder."""
    if path.suffix.lower() not in (".csv", ".parquet") or path.is_dir():
        raise Refusal(f"{path} cannot be the trace. Name a file that ends in .csv or .parquet.")
    own = [(out / name).resolve() for name in (RELEASES, LATEST, CHECKPOINTS)]
    place = path.parent.resolve()
    for folder in (place, *place.parents):
        holds_releases = folder.name == RELEASES and list_releases(folder.parent)
        if folder in own or holds_releases or is_release(folder):
            raise Refusal(
                f"{path} would lie among what a run writes, in {folder}. A trace is personal "
                "data, and never part of a release. Name a file elsewhere with --out."
            )


@contextmanager
def trace_writer(path: Path, schema: pa.Schema) -> Iterator[Callable[[pa.RecordBatch], object]]:
    """A function that writes rows. The file appears only when the block ends without an error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, aside = tempfile.mkstemp(prefix=f".{path.name[:40]}.", dir=path.parent)
    try:
        with open(descriptor, "wb") as file:
            if path.suffix.lower() == ".parquet":
                with pyarrow.parquet.ParquetWriter(file, schema, compression="zstd") as writer:
                    yield writer.write_batch
            else:
                pyarrow.csv.write_csv(schema.empty_table(), file)
                yield lambda rows: file.write(csv_rows(rows))
        os.replace(aside, path)
    finally:
        Path(aside).unlink(missing_ok=True)
