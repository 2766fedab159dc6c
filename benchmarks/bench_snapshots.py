"""Ten yearly snapshots with their claims, beside as many plain records.

A tenth of the amounts change from one snapshot to the next, and each policy that ends is replaced.
"""

import argparse
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from measure import measure, print_table

DECREMENT = Path(sys.executable).with_name("decrement")
YEARS = range(2010, 2020)
ROWS_FOR_A_CLAIM = 100
STUDY = """
[input]
path = "{}-*.csv"
kind = "records"
columns = {{ group = ["sex"]{} }}

[causes]
death = ["D"]
lapse = ["L"]

[time]
start = 2010-01-01
end = 2019-12-31
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--write", type=Path, help="only write the files, to this folder")
    options = parser.parse_args()
    if options.write:
        write(options.write, options.rows // len(YEARS))
        return
    with tempfile.TemporaryDirectory() as folder:
        # In a process of its own, since a child's peak memory is at least its parent's.
        measure(sys.executable, __file__, "--rows", options.rows, "--write", folder)
        rows = [[name, *timed(Path(folder), name)] for name in ("records", "snapshots")]
    print_table(["Input", "Seconds", "CPU seconds", "Peak MB"], rows)


def timed(folder: Path, name: str) -> list[str]:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    cost = measure(DECREMENT, "run", folder / f"{name}.toml", "--direct", "--out", folder / name)
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return [f"{cost.seconds:.1f}", f"{cpu:.1f}", f"{cost.megabytes:.0f}"]


def write(folder: Path, size: int) -> None:
    """The snapshots and claims; and as records, each of their rows with an id of its own."""
    random, claims = np.random.default_rng(1), []
    policy, amount = np.arange(size), random.integers(10, 500, size) * 1000
    birth = np.datetime64("1930-01-01") + random.integers(0, 18_000, size)
    entry = np.datetime64("2000-01-01") + random.integers(0, 3650, size)
    sex = random.choice(["F", "M"], size)
    for n, year in enumerate(YEARS):
        day, ends = np.datetime64(f"{year}-01-01"), random.permutation(size)
        ends = ends[: size // ROWS_FOR_A_CLAIM]
        exit_, status = np.full(size, day + 364), np.full(size, "")
        exit_[ends] = day + random.integers(0, 365, len(ends))
        status[ends] = random.choice(["D", "L"], len(ends))
        held = {"birth": birth, "entry": entry, "sex": sex, "amount": amount}
        save(folder / f"snapshots-{year}.csv", day=np.full(size, day), id=policy, **held)
        own = np.arange(size) + n * size
        save(folder / f"records-{year}.csv", id=own, **held, exit=exit_, status=status)
        claims.append((policy[ends], exit_[ends], status[ends]))
        policy[ends], entry[ends] = policy.max() + 1 + np.arange(len(ends)), exit_[ends]
        amount = amount + 1000 * (random.random(size) < 0.1)
    ids, exits, codes = map(np.concatenate, zip(*claims, strict=True))
    save(folder / "claims.csv", id=ids, exit=exits, status=codes)
    (folder / "records.toml").write_text(STUDY.format("records", ""))
    terminations = '\n[terminations]\npath = "claims.csv"\n'
    (folder / "snapshots.toml").write_text(
        STUDY.format("snapshots", ', as_at = "day"') + terminations
    )


def save(path: Path, **columns: np.ndarray) -> None:
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))


if __name__ == "__main__":
    main()
