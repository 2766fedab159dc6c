"""The fixed cost of the command, each time beside the least that its libraries would take.

The study has 1,000 simulated records. The peer of a run in Prefect is a flow of three tasks that do
nothing, on Prefect's own temporary server. Both keep one database, which is built beforehand.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

from bench_extracts import write
from measure import measure, print_table

REPEATS = 3
DECREMENT = (sys.executable, "-m", "decrement")
EMPTY_FLOW = """
from prefect import flow, task

@task
def stage():
    pass

@flow
def run():
    for _ in range(3):
        stage()

run()
"""


def least_seconds(out: Path, *commands: tuple[object, ...]) -> list[float]:
    """Each command's best time. They take turns, and each starts with no output folder."""
    times = []
    for _ in range(REPEATS):
        for command in commands:
            shutil.rmtree(out, ignore_errors=True)
            times.append(measure(*command).seconds)
    return [min(times[place :: len(commands)]) for place in range(len(commands))]


def main() -> None:
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(
            PREFECT_HOME=f"{folder}/prefect",
            PREFECT_LOGGING_LEVEL="CRITICAL",
            PREFECT_LOGGING_INTERNAL_LEVEL="CRITICAL",
            PREFECT_SERVER_LOGGING_LEVEL="CRITICAL",
            PREFECT_SERVER_ANALYTICS_ENABLED="false",
            PREFECT_SERVER_ALLOW_EPHEMERAL_MODE="true",
            PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS="300",
            DO_NOT_TRACK="1",
        )
        study = write(Path(folder), lives=1000, groups=4)
        first = measure(*DECREMENT, "run", study).seconds
        rows = []
        for work, arguments, peer, program in (
            ("--help", ["--help"], "import xarray", "import xarray"),
            ("run --direct", ["run", study, "--direct"], "import xarray", "import xarray"),
            ("run", ["run", study], "an empty Prefect flow", EMPTY_FLOW),
        ):
            commands = (*DECREMENT, *arguments), (sys.executable, "-c", program)
            ours, theirs = least_seconds(study.with_name("out"), *commands)
            rows.append([work, f"{ours:.2f}", peer, f"{theirs:.2f}", f"{ours / theirs:.2f}"])
    rows.append(["run, building Prefect's database", f"{first:.2f}", "", "", ""])
    print_table(["decrement", "Seconds", "Peer", "Seconds", "Times the peer's time"], rows)


if __name__ == "__main__":
    main()
