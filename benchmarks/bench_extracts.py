"""Records shaped like an insurer's extract, from CSV to a release, beside fread and pyears.

Births lie 20 to 70 years before entry, entries span 22 years, the mean stay is 10 years, and there
are three causes, amounts, and text ids in no order. decrement checks every row and every id,
tabulates each cause by lives and amounts, estimates and publishes. pyears tabulates one kind of
event by lives.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from measure import Cost, measure, print_table

HERE = Path(__file__).parent
DECREMENT = Path(sys.executable).with_name("decrement")
REPEATS, SHORT_REPEATS = 3, 9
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
SELECT = '[standard]\ntable = "select.csv"\ncauses = ["death"]\n'
CLUSTER = '[compute]\nscheduler = "cluster"\n'
# pyears counts 365.25 days to the year, and ends a spell as its exit day starts.
AS_PYEARS = 'year = "365.25"\nexit_day = "excluded"\n'
COMPARE = """
import sys, pandas, decrement
ours = decrement.open_release(sys.argv[1])[["exposure", "events"]].sum("cause").to_dataframe()
theirs = pandas.read_csv(sys.argv[2], index_col=["age", "calendar", "group"])
print(*ours[theirs.columns].sub(theirs, fill_value=0).abs().max())
"""
NOT_COMPILED = """
from decrement.cli import process, program
process.set_up()
process.import_array_libraries()
from decrement.inputs.files import delimited
from decrement.models.lexis import tabulation
delimited.WORTH_COMPILING = tabulation._BINS_WORTH_COMPILING = float("inf")
program()
"""
HEADER = ["Records", "Shape", "Peer", "decrement", "Times as fast", "Floor"]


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


def write(folder: Path, lives: int, groups: int, without: tuple[str, ...] = ()) -> Path:
    random = np.random.default_rng(1)
    ids = 100_000_000 + random.permutation(lives)
    with open(folder / "policies.csv", "wb") as file:
        for first in range(0, lives, ROWS_AT_ONCE):
            options = pyarrow.csv.WriteOptions(include_header=not first, quoting_style="none")
            rows = records(ids[first:][:ROWS_AT_ONCE], groups, random)
            pyarrow.csv.write_csv(rows.drop_columns(list(without)), file, options)
    select = [
        f"{age},{duration},{2e-4 * 1.08 ** (age + duration - 20) * (1 - 0.8**duration / 2):.6f}\n"
        for age in range(15, 76)
        for duration in range(25)
    ]
    (folder / "select.csv").write_text("".join(["issue_age,duration,q_independent\n", *select]))
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


@contextmanager
def extract(lives: int, groups: int, without: tuple[str, ...] = ()) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        # In a process of its own, since a child's peak memory is at least its parent's.
        with ProcessPoolExecutor(1) as pool:
            study = pool.submit(write, Path(folder), lives, groups, without).result()
        yield study


def variant(study: Path, text: str) -> Path:
    (other := study.with_name("variant.toml")).write_text(text)
    return other


def run(study: Path, repeats: int = REPEATS, program: tuple = (DECREMENT,)) -> Cost:
    """The quickest of some runs, each from nothing, with the highest memory of them."""
    costs, out = [], study.with_name("out")
    for _ in range(repeats):
        shutil.rmtree(out, ignore_errors=True)
        costs.append(measure(*program, "run", study, "--direct", "--out", out))
    return Cost(min(c.seconds for c in costs), max(c.megabytes for c in costs), "")


def peer(study: Path) -> Cost:
    """What pyears takes. Its table must equal ours under its conventions."""
    records, table = study.with_name("policies.csv"), study.with_name("pyears.csv")
    command = "Rscript", HERE / "pyears.R", records, table, "branch", FIRST_YEAR, END_YEAR
    cost = measure(*command)
    run(variant(study, STUDY.replace("[time]\n", f"[time]\n{AS_PYEARS}")), 1)
    compared = measure(sys.executable, "-c", COMPARE, study.with_name("out"), table)
    exposure, events = map(float, compared.output.split())
    print(f"The cells differ by at most {exposure:.1e} years and {events:g} events.", flush=True)
    if exposure > 1e-6 or events:
        raise SystemExit("The two tables differ, so their times cannot be compared.")
    return cost


def row(lives: int, shape: str, theirs: Cost, ours: Cost, floor: tuple = ()) -> list[str]:
    """The floor is the least ratio, and perhaps the most memory in GB."""
    ratio, verdict = theirs.seconds / ours.seconds, ""
    if floor:
        met = ratio >= floor[0] and all(ours.megabytes <= 1000 * most for most in floor[1:])
        limits = ", ".join([f"{floor[0]:g} times", *(f"{most:g} GB" for most in floor[1:])])
        verdict = f"{limits}: {'met' if met else 'MISSED'}"
    return [
        f"{lives:,}",
        shape,
        shown(theirs),
        shown(ours),
        f"{ratio:.2g}" if ratio >= 2 else f"{ratio:.2f}",
        verdict,
    ]


def shown(cost: Cost) -> str:
    return f"{cost.seconds:.1f} s" + f", {cost.megabytes:,.0f} MB" * bool(cost.megabytes)


def hundred_groups(lives: int, huge: bool) -> Iterator[list[str]]:
    with extract(lives, 100) as study:
        theirs, ours = peer(study), run(study)
        yield row(lives, "100 groups", theirs, ours, (5, 1))
        with tempfile.TemporaryDirectory() as nothing_compiled:
            kept, os.environ["NUMBA_CACHE_DIR"] = os.environ["NUMBA_CACHE_DIR"], nothing_compiled
            yield row(lives, "the same, first run after installing", theirs, run(study, 1))
            os.environ["NUMBA_CACHE_DIR"] = kept
        # The workers' memory is not counted in that of the command.
        seconds = run(variant(study, STUDY + CLUSTER)).seconds
        yield row(lives, "the same on a local cluster", theirs, Cost(seconds, 0, ""))
        select = variant(study, STUDY + SELECT)
        run(select, 1)
        yield row(lives, "the same against a select standard", theirs, run(select), (2.5, 1.5))
    if huge:
        with extract(10 * lives, 100) as study:
            cost = run(study, 1)
        met = (ratio := cost.seconds / ours.seconds) <= 12 and cost.megabytes <= 1500
        verdict = f"12 times the time (it is {ratio:.1f}), 1.5 GB: {'met' if met else 'MISSED'}"
        yield [f"{10 * lives:,}", "100 groups", "", shown(cost), "", verdict]


def thousand_groups(lives: int, huge: bool) -> Iterator[list[str]]:
    with extract(lives, 1000) as study:
        yield row(lives, "1,000 groups", peer(study), run(study), (2, 2))


def four_groups(lives: int, huge: bool) -> Iterator[list[str]]:
    with extract(lives, 4, ("id", "amount")) as study:
        yield row(lives, "4 groups, no ids or amounts", peer(study), run(study))


def few_records(lives: int, huge: bool) -> Iterator[list[str]]:
    with extract(few := lives // 100, 4) as study:
        # Such short runs vary a lot, so the two programs take turns.
        turns = [(peer(study), run(study, 1)) for _ in range(SHORT_REPEATS)]
        theirs, ours = (
            min(each, key=lambda cost: cost.seconds) for each in zip(*turns, strict=True)
        )
        yield row(few, "4 groups", theirs, ours, (1,))
        header, *lines = study.with_name("policies.csv").read_text().splitlines(keepends=True)
        for n in range(1000):
            study.with_name(f"part-{n:03}.csv").write_text("".join([header, *lines[n::1000]]))
        cost = run(variant(study, STUDY.replace("policies.csv", "part-*.csv")))
        kept = sum(each.stat().st_size for each in study.parent.glob("out/checkpoints/**/*"))
        yield row(
            few, f"the same in 1,000 files ({kept / 1e6:.0f} MB of checkpoints)", theirs, cost
        )


def without_compiled_code(lives: int, huge: bool) -> Iterator[list[str]]:
    """Here the peer is decrement itself, with NumPy and pyarrow alone."""
    for groups, without, more in ((4, ("id", "amount"), ""), (100, (), ""), (100, (), SELECT)):
        with extract(lives, groups, without) as study:
            run(study := variant(study, STUDY + more), 1)
            plain = run(study, 1 if more else REPEATS, (sys.executable, "-c", NOT_COMPILED))
            shape = f"{groups} groups{', a select standard' * bool(more)}: no numba as the peer"
            yield row(lives, shape, plain, run(study))


SHAPES = {
    "100": hundred_groups,
    "1000": thousand_groups,
    "4": four_groups,
    "few": few_records,
    "numba": without_compiled_code,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lives", type=int, default=10_000_000)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=SHAPES)
    parser.add_argument(
        "--huge", action="store_true", help="add ten times the lives (9 GB of disk)"
    )
    options = parser.parse_args()
    if not shutil.which("Rscript"):
        raise SystemExit("R is needed: apt-get install r-cran-survival r-cran-data.table")
    with tempfile.TemporaryDirectory() as compiled:
        os.environ["NUMBA_CACHE_DIR"] = compiled
        rows = [row for name in options.shapes for row in SHAPES[name](options.lives, options.huge)]
    print_table(HEADER, rows)


if __name__ == "__main__":
    main()
