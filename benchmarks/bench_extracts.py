"""Records shaped like an insurer's extract, from CSV to a release, beside fread and pyears.

Births lie 20 to 70 years before entry, entries span 22 years, the mean stay is 10 years, and there
are three causes, amounts, and text ids in no order.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from bench_records import HERE, REPEATS, check_agreement, row, run
from measure import measure, print_table

FIRST_YEAR, END_YEAR = 2002, 2024
ROWS_AT_ONCE = 1_000_000
STUDY = f"""
[input]
path = "policies.csv"
kind = "records"
censored = "A"
columns = {{ group = "branch" }}
[causes]
death = "D"
lapse = "L"
surrender = "S"
[time]
start = {FIRST_YEAR}-01-01
end = {END_YEAR}-01-01
[publish]
formats = ["parquet", "html"]
"""


def records(ids: np.ndarray, groups: int, random: np.random.Generator) -> pa.Table:
    size = len(ids)
    opens, closes = (np.datetime64(f"{year}-01-01") for year in (FIRST_YEAR, END_YEAR))
    entry = opens + random.integers((closes - opens).astype(int) - 1, size=size)
    leaves = entry + 1 + random.exponential(10 * 365.25, size).astype(int)
    status = np.where(leaves < closes - 1, random.choice(4, size, p=[0, 0.1, 0.6, 0.3]), 0)
    columns = {
        "id": pc.binary_join_element_wise("PL", pa.array(ids).cast(pa.string()), ""),
        "birth": entry - random.integers(20 * 366, 70 * 365, size),
        "entry": entry,
        "exit": np.minimum(leaves, closes - 1),
        "status": pa.array([*"ADLS"]).take(status),
        "branch": pa.array([f"B{n:04}" for n in range(groups)]).take(
            random.integers(groups, size=size)
        ),
        "amount": random.lognormal(11.5, 1, size).astype(int),
    }
    return pa.table(columns)


def write(folder: Path, lives: int, groups: int) -> Path:
    random = np.random.default_rng(1)
    ids = 100_000_000 + random.permutation(lives)
    with open(folder / "policies.csv", "wb") as file:
        for first in range(0, lives, ROWS_AT_ONCE):
            options = pyarrow.csv.WriteOptions(include_header=not first, quoting_style="none")
            pyarrow.csv.write_csv(
                records(ids[first:][:ROWS_AT_ONCE], groups, random), file, options
            )
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lives", type=int, default=10_000_000)
    parser.add_argument("--groups", type=int, nargs="+", default=(100, 1000))
    options, rows = parser.parse_args(), []
    for groups in options.groups:
        with tempfile.TemporaryDirectory() as folder:
            study = write(Path(folder), options.lives, groups)
            files = study.with_name("policies.csv"), study.with_name("pyears.csv")
            pyears = measure("Rscript", HERE / "pyears.R", *files, "branch", FIRST_YEAR, END_YEAR)
            check_agreement(study, files[1], options.lives)
            ours = min((run(study) for _ in range(REPEATS)), key=lambda cost: cost.seconds)
        rows.append(row(options.lives, f"pyears, {groups:,} groups", pyears))
        rows.append(row(options.lives, f"decrement, {groups:,} groups", ours, pyears.seconds))
    print_table(["Records", "Work", "Seconds", "Peak MB", "Times pyears' speed"], rows)


if __name__ == "__main__":
    main()
