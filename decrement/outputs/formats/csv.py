"""Tidy CSV files."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from decrement.outputs.data_package import tidy_files
from decrement.outputs.publication import Publication
from decrement.outputs.text import csv_text

RESOURCE = {
    "mediatype": "text/csv",
    "encoding": "utf-8",
    "dialect": {"delimiter": ",", "lineTerminator": "\n"},
    "description": "A label that a spreadsheet would run as a formula, such as one that "
    "starts with an equals sign, has an apostrophe put before it.",
}
# Turning numbers into text is most of the work, so threads each take so many rows.
ROWS_AT_ONCE = 20_000


def write(publication: Publication, folder: Path) -> None:
    """One UTF-8 file for each tidy table, with numbers in full and missing values empty."""
    with ThreadPoolExecutor(publication.study.compute.worker_count) as threads:
        for tidy in tidy_files(publication):
            with open(folder / f"{tidy.name}.csv", "wb") as file:
                pyarrow.csv.write_csv(tidy.schema.empty_table(), file)
                for batch in tidy.batches():
                    starts = range(0, len(batch), ROWS_AT_ONCE)
                    slices = (batch.slice(start, ROWS_AT_ONCE) for start in starts)
                    file.writelines(threads.map(csv_rows, slices))


def csv_rows(rows: pa.RecordBatch) -> pa.Buffer:
    """The rows as text with no header, and with no label that would run as a formula."""
    text, columns = pa.BufferOutputStream(), list(map(_without_formulas, rows.columns))
    options = pyarrow.csv.WriteOptions(include_header=False)
    pyarrow.csv.write_csv(pa.record_batch(columns, schema=rows.schema), text, options)
    return text.getvalue()


def _without_formulas(column: pa.Array) -> pa.Array:
    if column.type != pa.string():
        return column
    coded = column.dictionary_encode()
    labels = [csv_text(label) for label in coded.dictionary.to_pylist()]
    return pa.array(labels, pa.string()).take(coded.indices)
