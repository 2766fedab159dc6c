"""Tidy Parquet files."""

import os
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from decrement.outputs.data_package import tidy_files
from decrement.outputs.publication import Publication

RESOURCE = {"mediatype": "application/vnd.apache.parquet"}


def write(publication: Publication, folder: Path) -> None:
    """One file for each tidy table. Each column carries its meaning and units."""
    for tidy in tidy_files(publication):
        schema = pa.schema(
            pa.field(c.name, c.type, metadata={"long_name": c.meaning, "units": c.units})
            for c in tidy.columns
        )
        # Figures seldom repeat, and readers pick rows by their labels.
        options = {"use_dictionary": tidy.labels, "write_statistics": tidy.labels}
        with (
            # A Python file would have the writer wait for the interpreter at every page.
            pa.OSFile(os.fsencode(folder.absolute() / f"{tidy.name}.parquet"), "wb") as file,
            pyarrow.parquet.ParquetWriter(file, schema, **options) as writer,
        ):
            for batch in tidy.batches():
                writer.write(batch)
