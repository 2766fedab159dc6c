"""Tidy CSV files."""

from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from decrement.datasets.writers.edition import Edition
from decrement.datasets.writers.text import csv_text
from decrement.datasets.writers.tidy import tidy_tables


def write_csv(edition: Edition, folder: Path) -> None:
    """One UTF-8 file for each tidy table, with numbers in full and missing values empty."""
    for tidy in tidy_tables(edition.table):
        with (
            open(folder / f"{tidy.name}.csv", "wb") as file,
            pyarrow.csv.CSVWriter(file, tidy.schema) as writer,
        ):
            for batch in tidy.batches():
                columns = [_without_formulas(column) for column in batch.columns]
                writer.write(pa.record_batch(columns, schema=batch.schema))


def _without_formulas(column: pa.Array) -> pa.Array:
    if column.type != pa.string():
        return column
    coded = column.dictionary_encode()
    labels = [csv_text(label) for label in coded.dictionary.to_pylist()]
    return pa.array(labels, pa.string()).take(coded.indices)
