"""The writer of each format that `[publish] formats` can name."""

from collections.abc import Callable
from pathlib import Path

from decrement.datasets.writers.csv import write_csv
from decrement.datasets.writers.edition import Edition
from decrement.datasets.writers.parquet import write_parquet

WRITERS: dict[str, Callable[[Edition, Path], object]] = {
    "csv": write_csv,
    "parquet": write_parquet,
}
