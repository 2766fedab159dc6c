"""Expected deaths beside those of R's survival::pyears with a rate table, on simulated policies.

One table is R's survexp.us, by age, sex and year. The other is the simulation's own select table.
"""

import shutil
import tempfile
import warnings
from itertools import product
from pathlib import Path

import pandas as pd
from measure import measure, print_table

import decrement
from decrement.datasets.simulation import FIRST_DAY, LAST_DAY, write_cohort

LIVES = 100_000
# pyears counts 365.25 days to the year, and ends a spell as its exit day starts.
AS_PYEARS = {"year": "365.25", "exit_day": "excluded"}
TABLES = {"population": "population.csv", "select": "true_deaths.csv"}
GRIDS = {
    "single": ("age", {}),
    "wide": ("age", {"age": [20, 50, 70], "calendar": [2015, 2020, 2025]}),
    "duration": ("duration", {"calendar": [2015, 2025]}),
}
TOLERANCE = 1e-6


def main() -> None:
    if not shutil.which("Rscript"):
        raise SystemExit("R is needed: apt-get install r-cran-survival r-cran-data.table")
    warnings.simplefilter("ignore", decrement.TableWarning)
    rows, largest = [], 0.0
    with tempfile.TemporaryDirectory() as temporary:
        folder = write_cohort(Path(temporary), lives=LIVES, seed=1).parent
        version = measure("Rscript", Path(__file__).with_name("pyears_expected.R"), folder).output
        for table, grid in product(TABLES, GRIDS):
            their_file = folder / f"pyears-{table}-{grid}.csv"
            theirs = pd.read_csv(their_file, index_col=["age", "calendar", "group"]).expected
            alike, by_default = (expected(folder, table, grid, time) for time in (AS_PYEARS, {}))
            apart = alike.sub(theirs, fill_value=0).abs().max()
            totals = (f"{each.sum():,.4f}" for each in (theirs, alike, by_default))
            rows.append([table, grid, *totals, f"{apart:.0e}"])
            largest = max(largest, apart)
    print(f"{LIVES:,} policies; survival {version}\n")
    print_table(["Table", "Grid", "pyears", "Ours, alike", "Ours, by default", "In a cell"], rows)
    if largest > TOLERANCE:
        raise SystemExit("The two differ under the same conventions.")


def expected(folder: Path, table: str, grid: str, time: dict[str, str]) -> pd.Series:
    scale, edges = GRIDS[grid]
    study = {
        "input": {
            "path": str(folder / "policies.csv"),
            "kind": "records",
            "censored": ["A", "L"],
            "columns": {"group": "sex", "issue": "issue"},
        },
        "causes": {"death": ["D"]},
        "time": {"start": FIRST_DAY, "end": LAST_DAY, "scale": scale, **time},
        "grid": edges,
        "standard": {"table": str(folder / TABLES[table])},
    }
    release = decrement.open_release(decrement.run(study, folder / "out", direct=True))
    return release.expected_events_total.to_series()


if __name__ == "__main__":
    main()
