"""Opening a file of any format as sheets."""

import numpy as np
import pyarrow as pa
import pyarrow.csv

from decrement.config.source import Source
from decrement.datasets.files.columnar import open_frame, open_parquet
from decrement.datasets.files.find import InputFile
from decrement.datasets.files.sheet import HeldRows, Rows, Sheet, read_whole

__all__ = ["open_sheets", "read_whole"]


def open_sheets(file: InputFile, source: Source) -> list[Sheet]:
    """The tables in a file."""
    if file.data is not None:
        return open_frame(file)
    with file.open() as stream:
        data = stream.read()
    if data.startswith(b"PAR1"):
        return open_parquet(file, source)
    header = pyarrow.csv.open_csv(pa.py_buffer(data)).schema.names
    as_text = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(header, pa.string()))
    table = pyarrow.csv.read_csv(pa.py_buffer(data), convert_options=as_text)
    columns = [column.combine_chunks() for column in table.columns]
    rows = Rows(columns, np.arange(len(table)) + 2, len(table) + 1)
    return [Sheet(file.name, header, [HeldRows(rows)], customs={"decimal": "."})]
