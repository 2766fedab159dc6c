"""The later stages on a grid of 111 ages, 100 years, 20 causes and up to 50 groups."""

import sys
import tempfile
import time
from pathlib import Path

from measure import measure, print_table

from decrement.datasets.variables import INPUT_VARIABLES

GROUPS = (10, 50)
AGES, YEARS, CAUSES = 111, 100, 20


def main() -> None:
    rows = []
    for groups in GROUPS:
        with tempfile.TemporaryDirectory() as folder:
            measure(sys.executable, __file__, "write", folder, groups)
            cost = measure(sys.executable, __file__, "run", folder, groups)
        cells, seconds = AGES * YEARS * CAUSES * groups, list(map(float, cost.output.split()))
        figures = [*seconds, sum(seconds) / cells * 1e6]
        rows.append([f"{cells:,}", *(f"{x:.1f}" for x in figures), f"{cost.megabytes:,.0f}"])
    header = ["Cells", "Estimate, s", "Life table, s", "Seconds a million cells", "Peak MB"]
    print_table(header, rows)


def write(folder: Path, groups: int) -> None:
    """A checkpoint of Poisson counts under Makeham's law, as tabulation would leave it."""
    import numpy as np

    from decrement.datasets.netcdf import write_netcdf
    from decrement.datasets.table import chunked, described, empty_table

    random, age = np.random.default_rng(1), np.arange(AGES)
    table = empty_table(
        age=age,
        age_width=np.r_[np.ones(AGES - 1), np.inf],
        calendar=np.arange(1925, 1925 + YEARS),
        calendar_width=np.ones(YEARS),
        causes=[f"cause {n}" for n in range(CAUSES)],
        groups=[(f"group {n}",) for n in range(groups)],
        group_columns=["group"],
    )
    exposure = random.uniform(2e3, 4e3, (AGES, YEARS, groups))
    mean = (5e-4 + 2e-5 * 1.1**age)[:, None, None, None] * exposure[:, :, None] / CAUSES
    events = random.poisson(mean, (AGES, YEARS, CAUSES, groups)).astype(float)
    table = INPUT_VARIABLES.add_to(table, events=events, exposure=exposure)
    write_netcdf(chunked(described(table, kind="exposures", scale="age")), folder / "table.nc")


def run(folder: Path, groups: int) -> None:
    """Print the seconds of each stage, from its input's checkpoint to its own."""
    from decrement.config.loading import parse_study
    from decrement.datasets.netcdf import read_netcdf
    from decrement.datasets.reconciliation import Reconciliation
    from decrement.flows.checkpoints import Slot
    from decrement.flows.compute import on_threads
    from decrement.flows.stages import stages_of

    study = parse_study({"input": {"kind": "exposures"}, "life_table": {}}, folder)
    with on_threads(study.compute):
        checkpoint = Slot(folder, "tabulate", "0").save(
            read_netcdf(folder / "table.nc"), Reconciliation()
        )
        for stage, settings in stages_of(study)[1:]:
            started = time.perf_counter()
            given, reconciliation = checkpoint.open()
            slot = Slot(folder, stage.name, "0", checkpoint)
            checkpoint = slot.save(stage.apply(given, settings), reconciliation, given)
            print(time.perf_counter() - started)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        {"write": write, "run": run}[sys.argv[1]](Path(sys.argv[2]), int(sys.argv[3]))
