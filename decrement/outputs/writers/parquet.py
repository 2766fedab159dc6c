"""Tidy Parquet files."""

from pathlib import Path

import pyarrow as pa

from decrement.outputs.publication import Publication
from decrement.outputs.writers.tidy import tidy_tables


def write_parquet(publication: Publication, folder: Path) -> None:
    """One file for each tidy table. Each column carries its meaning and units."""
    import pyarrow.parquet

    for tidy in tidy_tables(publication):
        schema = pa.schema(
            pa.field(c.name, c.type, metadata={"long_name": c.meaning, "units": c.units})
            for c in tidy.columns
        )
        with (
            open(folder / f"{tidy.name}.parquet", "wb") as file,
            pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=tidy.labels) as writer,
        ):
            for batch in tidy.batches():
                writer.write(batch)
