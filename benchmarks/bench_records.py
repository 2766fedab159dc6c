"""Tabulation beside R's survival::pyears and beside parsing alone, on simulated records.

decrement does more here than pyears: it checks every row and every id, and tabulates each cause,
the amounts and the movements. pyears gets one kind of event, by lives only.
"""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

from measure import Cost, measure, print_table

HERE = Path(__file__).parent
DECREMENT = Path(sys.executable).with_name("decrement")
SIZES = (100_000, 1_000_000, 10_000_000)
HUGE = 100_000_000
REPEATS = 3
# pyears counts 365.25 days to the year, and ends a spell as its exit day starts.
AS_PYEARS = 'year = "365.25"\nexit_day = "excluded"\n'

PARSE = "import sys, pyarrow.csv; pyarrow.csv.read_csv(sys.argv[1])"
IN_MEMORY = """
import sys, time, tomllib, pathlib, pandas, pyarrow.csv, decrement
study = pathlib.Path(sys.argv[1])
keys = tomllib.loads(study.read_text())
records = pyarrow.csv.read_csv(study.with_name(keys["input"].pop("path")))
records = records.drop_columns(sys.argv[2:])
frame = records.to_pandas(date_as_object=False, strings_to_categorical=True)
del keys["title"], records
keys |= keys.pop("input")
decrement.tabulate(frame.head(1000), **keys)
started = time.perf_counter()
decrement.tabulate(frame, **keys)
print(time.perf_counter() - started)
"""
COMPARE = """
import sys, pandas, decrement
ours = decrement.open_release(sys.argv[1])[["exposure", "events"]].sum("cause").to_dataframe()
theirs = pandas.read_csv(sys.argv[2], index_col=["age", "calendar", "group"])
print(*ours[theirs.columns].sub(theirs, fill_value=0).abs().max())
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--huge", action="store_true", help="add 100 million records (9 GB)")
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    options = parser.parse_args()
    if not shutil.which("Rscript"):
        raise SystemExit("R is needed: apt-get install r-cran-survival r-cran-data.table")
    rows = []
    with tempfile.TemporaryDirectory() as compiled:
        os.environ["NUMBA_CACHE_DIR"] = compiled
        for lives in options.sizes:
            with tempfile.TemporaryDirectory() as folder:
                rows += beside_peers(simulate(Path(folder), lives), lives)
        if options.huge:
            with tempfile.TemporaryDirectory() as folder:
                cost = run(simulate(Path(folder), HUGE))
                rows.append(row(HUGE, "decrement, CSV to release", cost))
    print_table(["Records", "Work", "Seconds", "Peak MB", "Times pyears' speed"], rows)

    help_ = best(DECREMENT, "--help").seconds
    xarray = best(sys.executable, "-c", "import xarray").seconds
    print(f"decrement --help: {help_:.2f} s; import xarray: {xarray:.2f} s\n")


def simulate(folder: Path, lives: int) -> Path:
    measure(DECREMENT, "simulate", folder, "--lives", lives, "--seed", 1, "--plain")
    return folder / "study.toml"


def beside_peers(study: Path, lives: int) -> list[list[str]]:
    records, their_table = study.with_name("policies.csv"), study.with_name("pyears.csv")
    pyears = measure("Rscript", HERE / "pyears.R", records, their_table, "sex", 2015, 2025)
    # With no compiled code kept, a run is the first of a new installation.
    shutil.rmtree(os.environ["NUMBA_CACHE_DIR"], ignore_errors=True)
    first = run(study)
    check_agreement(study, their_table, lives)
    pyears_alone = float(pyears.output)
    ours = min((run(study) for _ in range(REPEATS)), key=lambda cost: cost.seconds)
    rows = [
        row(lives, "pyarrow, parsing alone", best(sys.executable, "-c", PARSE, records)),
        row(lives, "pyears, CSV to table", pyears),
        row(lives, "decrement, CSV to release", ours, pyears.seconds),
        row(lives, "decrement, the first run after installing", first, pyears.seconds),
        row(lives, "pyears, in memory", pyears_alone),
    ]
    for work, dropped in (("in memory", ["id", "amount"]), ("in memory, with ids and amounts", [])):
        times = [measure(sys.executable, "-c", IN_MEMORY, study, *dropped) for _ in range(REPEATS)]
        seconds = min(float(cost.output) for cost in times)
        rows.append(row(lives, f"decrement, {work}", seconds, pyears_alone))
    return rows


def check_agreement(study: Path, their_table: Path, lives: int) -> None:
    alike = study.with_name("as-pyears.toml")
    alike.write_text(study.read_text().replace("[time]\n", f"[time]\n{AS_PYEARS}"))
    run(alike)
    compared = measure(sys.executable, "-c", COMPARE, study.with_name("out"), their_table)
    exposure, events = map(float, compared.output.split())
    print(f"{lives:,} records: the cells differ by at most {exposure:.1e} years, {events:g} events")
    if exposure > 1e-6 or events:
        raise SystemExit("The two tables differ, so their times cannot be compared.")


def run(study: Path) -> Cost:
    shutil.rmtree(study.with_name("out"), ignore_errors=True)
    return measure(DECREMENT, "run", study, "--direct", "--out", study.with_name("out"))


def best(*command: object) -> Cost:
    return min((measure(*command) for _ in range(REPEATS)), key=lambda cost: cost.seconds)


def row(lives: int, work: str, cost: Cost | float, peer: float | None = None) -> list[str]:
    seconds = cost.seconds if isinstance(cost, Cost) else cost
    memory = f"{cost.megabytes:,.0f}" if isinstance(cost, Cost) else ""
    return [f"{lives:,}", work, f"{seconds:.2f}", memory, f"{peer / seconds:.1f}" if peer else ""]


if __name__ == "__main__":
    main()
