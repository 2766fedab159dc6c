"""The writer of each format that `[publish] formats` can name."""

from collections.abc import Callable
from pathlib import Path

from decrement.datasets.writers.csv import write_csv
from decrement.datasets.writers.edition import Edition
from decrement.datasets.writers.hmd import write_hmd
from decrement.datasets.writers.parquet import write_parquet
from decrement.datasets.writers.workbook import write_workbook
from decrement.datasets.writers.xtbml import write_xtbml


def _write_report(edition: Edition, folder: Path) -> None:
    from decrement.datasets.report import write_report

    write_report(edition, folder)


# The formats that may refuse a study come first, so that a refusal is quick.
WRITERS: dict[str, Callable[[Edition, Path], object]] = {
    "hmd": write_hmd,
    "xlsx": write_workbook,
    "csv": write_csv,
    "parquet": write_parquet,
    "xtbml": write_xtbml,
    "html": _write_report,
}
