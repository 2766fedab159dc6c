"""The writer of each format that `[publish] formats` can name."""

from collections.abc import Callable
from pathlib import Path

from decrement.outputs.publication import Publication
from decrement.outputs.writers.csv import write_csv
from decrement.outputs.writers.hmd import write_hmd
from decrement.outputs.writers.parquet import write_parquet
from decrement.outputs.writers.workbook import write_workbook
from decrement.outputs.writers.xtbml import write_xtbml


def _write_report(publication: Publication, folder: Path) -> None:
    from decrement.outputs.report import write_report

    write_report(publication, folder)


# The formats that may refuse a study come first, so that a refusal is quick.
WRITERS: dict[str, Callable[[Publication, Path], object]] = {
    "hmd": write_hmd,
    "xlsx": write_workbook,
    "csv": write_csv,
    "parquet": write_parquet,
    "xtbml": write_xtbml,
    "html": _write_report,
}
