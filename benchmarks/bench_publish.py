"""Each format beside its library's own writer, and the memory of `check` beside that of `run`.

The table is that of bench_extracts.py: 72 ages, 22 years and 3 causes, by lives and by amounts.
pyarrow starts from the finished rows in memory. We start from the checkpoints, and make the rows.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import xlsxwriter
from bench_extracts import write
from measure import measure, print_table

from decrement.config.loading import load_study
from decrement.flows.compute import on_threads
from decrement.flows.progress import ProgressListener
from decrement.flows.runner import Run
from decrement.outputs.formats import csv, parquet, xlsx
from decrement.outputs.publication import Publication, redacted
from decrement.outputs.release.writing import write_release
from decrement.outputs.tidy import tidy_tables

REPEATS = 2
# XlsxWriter would take minutes over the whole table.
ROWS_FOR_XLSXWRITER = 20_000


def seconds(work: Callable[[], object], repeats: int = REPEATS) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def cell_by_cell(rows: pa.Table, path: Path) -> None:
    options = {"constant_memory": True, "nan_inf_to_errors": True}
    with xlsxwriter.Workbook(path, options) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows.to_pylist()):
            sheet.write_row(number, 0, row.values())


def compare_formats(publication: Publication, folder: Path) -> None:
    rows = pa.Table.from_batches(tidy_tables(publication)[0].batches())
    few, peer = rows.slice(0, ROWS_FOR_XLSXWRITER), folder / "peer"
    lines = []
    for module, name, work, given, repeats in (
        (csv, "pyarrow", pyarrow.csv.write_csv, rows, REPEATS),
        (parquet, "pyarrow", pyarrow.parquet.write_table, rows, REPEATS),
        (xlsx, f"XlsxWriter, on {len(few):,} rows", cell_by_cell, few, 1),
    ):
        ours = seconds(lambda module=module: module.write(publication, folder), repeats)
        theirs = seconds(lambda work=work, given=given: work(given, peer), repeats)
        ratio = (ours / len(rows)) / (theirs / len(given))
        form = module.__name__.rpartition(".")[2]
        lines.append([form, f"{ours:.2f}", name, f"{theirs:.2f}", f"{ratio:.2f}"])
    print(f"{len(rows):,} rows of {rows.num_columns} columns\n")
    print_table(["Format", "Seconds", "Peer", "Its seconds", "Our time a row, over its"], lines)


def time_publishing(study: Path, with_formats: bool) -> None:
    """Print the seconds that a release takes, from the checkpoints of an earlier run."""
    run = Run(load_study(study), study.with_name("out"), ProgressListener())
    with on_threads(run.study.compute), tempfile.TemporaryDirectory() as folder:
        last = run.stages()
        print(seconds(lambda: write_release(run.publication(last), Path(folder)), repeats=1))
        if with_formats:
            compare_formats(redacted(run.publication(last)), Path(folder))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lives", type=int, default=1_000_000)
    parser.add_argument("--groups", type=int, nargs="+", default=(100, 1000))
    parser.add_argument("--time", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--formats", action="store_true", help=argparse.SUPPRESS)
    options, rows = parser.parse_args(), []
    if options.time:
        time_publishing(options.time, options.formats)
        return
    for groups in options.groups:
        with tempfile.TemporaryDirectory() as folder:
            study = write(Path(folder), options.lives, groups)
            check = measure(sys.executable, "-m", "decrement", "check", study)
            run = measure(sys.executable, "-m", "decrement", "run", study, "--direct")
            # In a process of its own, since a child's peak memory starts from its parent's.
            formats = ["--formats"] * (groups == options.groups[0])
            timed = measure(sys.executable, __file__, "--time", study, *formats)
        publishing, _, compared = timed.output.partition("\n")
        print(compared, end="")
        peaks = (f"{each.megabytes:,.0f}" for each in (run, check))
        rows.append([f"{groups:,}", f"{float(publishing):.1f}", *peaks])
    header = ["Groups", "Seconds to publish netCDF, Parquet and the report"]
    print_table([*header, "Peak MB of run", "Peak MB of check"], rows)


if __name__ == "__main__":
    main()
