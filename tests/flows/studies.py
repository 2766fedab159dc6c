"""Small studies on disk, and runs of them in other processes."""

import io
import multiprocessing
import signal
import sys
import time

import numpy as np

from decrement.cli import main
from decrement.flows.progress import ProgressListener
from decrement.outputs.release.reading import open_release

INPUT = '[input]\npath = "cells.csv"\nkind = "exposures"\n'
STAGES = '[graduate]\n[life_table]\n[stationary]\n[publish]\nformats = ["csv"]\n'
CSV_ONLY = '[publish]\nformats = ["csv"]\n'


def write_cells(folder, scale=1):
    """Ages 60 to 79 for two groups, with 100 * scale events in each cell: 4,000 * scale in all."""
    rows = [
        f"{age},{group},{100 * scale},{10_000 * 0.9 ** (age - 60):.1f}\n"
        for age in range(60, 80)
        for group in "FM"
    ]
    aside = folder / "cells.new"
    aside.write_text("age,group,events,exposure\n" + "".join(rows))
    aside.replace(folder / "cells.csv")


def write_study(folder, sections=CSV_ONLY, title="Test"):
    folder.mkdir(exist_ok=True)
    if not (folder / "cells.csv").exists():
        write_cells(folder)
    (folder / "study.toml").write_text(f'title = "{title}"\n{INPUT}{sections}', encoding="utf-8")
    return folder / "study.toml"


def write_records(folder, files=3, rows=300, sections=CSV_ONLY):
    random = np.random.default_rng(7)
    for file in range(files):
        entry = random.uniform(40, 70, rows)
        spells = zip(entry, entry + random.exponential(3, rows), strict=True)
        lines = [
            f"{file * rows + n},{start:.3f},{end:.3f},{'ADL'[n % 3]}\n"
            for n, (start, end) in enumerate(spells)
        ]
        (folder / f"part-{file:02}.csv").write_text(
            "id,entry_age,exit_age,status\n" + "".join(lines)
        )
    study = '[input]\npath = "part-*.csv"\nkind = "records"\ncensored = ["A"]\n'
    (folder / "study.toml").write_text(study + sections)
    return folder / "study.toml"


def events(out):
    return float(open_release(out)["events"].sum())


class Diary(ProgressListener):
    """Notes the stages that did their work, as against those that reused it."""

    def __init__(self):
        self.done = []

    def finished(self, stage, reused):
        if not reused:
            self.done.append(stage)


def start_command(*arguments, largest_file=None):
    """The `decrement` command in a new process, forked from one that has done the imports."""
    context = multiprocessing.get_context("forkserver")
    stages = ("estimate", "graduate", "life_table", "stationary")
    context.set_forkserver_preload(
        [
            __name__,
            "decrement.flows.runner",
            "decrement.inputs.cells",
            *(f"decrement.transforms.{stage}" for stage in stages),
        ]
    )
    started = context.Event()
    process = context.Process(target=_command, args=([*map(str, arguments)], largest_file, started))
    process.start()
    assert started.wait(300)
    return process


def exit_status(process):
    process.join(300)
    process.kill()
    return process.exitcode


def wait_for(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(1)
    return found


def _command(arguments, largest_file, started):
    if largest_file is not None:
        import resource

        # The limit would also hit the files in which pytest captures output.
        sys.stdout = sys.stderr = io.StringIO()
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    started.set()
    try:
        main(arguments)
    except Exception:
        # A status of its own tells an error that escaped from one that was reported.
        sys.exit(70)
