"""The commands that write, check and run studies."""

import shlex
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from decrement.cli.printing import complain, say, say_list
from decrement.cli.progress import Terminal, live_line
from decrement.config.refusal import Refusal

StudyPath = Annotated[
    Path, Argument(metavar="STUDY", help="A study file, or a folder with a study.toml.")
]


def example(
    name: Annotated[str | None, Argument(help="Left out, the examples are listed.")] = None,
    folder: Annotated[Path | None, Argument(metavar="[DIR]", help="By default ./NAME.")] = None,
) -> None:
    """List the bundled examples, or write one out."""
    from decrement.datasets.examples import list_examples, write_example

    if name is not None:
        _say_written(write_example(name, folder or Path(name)))
        return
    examples = list_examples()
    for known, title in examples.items():
        say(title, indent=known.ljust(max(map(len, examples)) + 2))
    say("\nTo write one out:\ndecrement example NAME [DIR]")


def check(
    study: StudyPath,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="As for run. The gates compare with its latest release."),
    ] = None,
) -> None:
    """Validate a study and its input; publish nothing.

    It runs every stage in memory, and says what a run would refuse or warn of.
    """
    from decrement.config.loading import load_study

    checked = load_study(study)
    say(checked.title, bold=True)
    with Terminal() as terminal:
        from decrement.cli.summary import say_account
        from decrement.flows.building import examine
        from decrement.flows.folder import output_folder
        from decrement.flows.publishing import foresee

        table, intake, notes = examine(checked, terminal)
    failed = foresee(table, intake.counts, checked, output_folder(study, out))
    say_account(intake, notes)
    say_list("Gates that a run would fail", failed, fg="yellow")
    say("\nThe study and its input are valid. Nothing was published.", fg="green")


def run(
    study: StudyPath,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Where releases and checkpoints go. By default out beside a study.toml, "
            "and NAME-out beside a NAME.toml.",
        ),
    ] = None,
    direct: Annotated[
        bool, Option("--direct", help="Run without Prefect, which saves its start-up.")
    ] = False,
) -> None:
    """Run a study and publish its table.

    The run is a Prefect flow, on the server that PREFECT_API_URL names or else on an embedded one.
    """
    from decrement.config.loading import load_study

    checked = load_study(study)
    say(checked.title, bold=True)

    from decrement.cli.summary import say_outcome
    from decrement.flows import running
    from decrement.flows.folder import output_folder
    from decrement.flows.outcome import Held

    try:
        with Terminal() as terminal:
            folder = output_folder(study, out)
            outcome = running.run(checked, folder, direct=direct, watcher=terminal)
    except Held as held:
        say_outcome(held.outcome)
        complain(str(held))
        raise typer.Exit(1) from None
    say_outcome(outcome)
    say(outcome.verdict, fg="green")


def init(
    file: Annotated[Path, Argument(metavar="FILE", help="A data file.")],
    out: Annotated[
        Path | None,
        Option(metavar="STUDY", help="The file to write. By default study.toml beside the data."),
    ] = None,
) -> None:
    """Draft a commented study file from a data file.

    The draft is printed as well as written. No study is overwritten.
    """
    from decrement.config.loading import STUDY_FILE, study_file
    from decrement.datasets.draft import draft_study

    study = study_file(out) if out else file.parent / STUDY_FILE
    # The shell leaves an empty file for `decrement init FILE > study.toml`.
    if study.exists() and study.stat().st_size:
        raise Refusal(f"{study} is already there. Name another file with --out.")
    draft = draft_study(file, study.parent)
    study.parent.mkdir(parents=True, exist_ok=True)
    study.write_text(draft, encoding="utf-8")
    say(draft.removesuffix("\n"), wrap=False)
    check_it = f"decrement check {shlex.quote(str(study))}"
    say(f"\nWrote {study}. Go through it, then run:\n{check_it}", stream=sys.stderr, bold=True)


def serve(
    studies: Annotated[list[Path], Argument(metavar="STUDY...", help="Studies with a [schedule].")],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="As for run. Several studies each get a folder in it."),
    ] = None,
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="For a server of its own; 0 is any.")
    ] = 4200,
) -> None:
    """Run studies on their schedules, until stopped.

    It uses the Prefect server that PREFECT_API_URL names, or else starts one on 127.0.0.1.
    """
    from decrement.flows.timetable import book

    bookings = book(studies, out)

    def ready(url: str) -> None:
        for booking in bookings:
            due = f"{booking.next_run(datetime.now(UTC)):%Y-%m-%d %H:%M}"
            plan = [f"next run {due} {booking.schedule.timezone}", f"publishes to {booking.out}"]
            say_list(booking.title, plan)
        say(f"\nServing with Prefect at {url.removesuffix('/api')}. Stop with Ctrl-C.")

    from decrement.flows.orchestration.serving import serve_studies

    with Terminal() as terminal:
        serve_studies(bookings, port, terminal, ready)


def simulate(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to write.")] = Path("simulated"),
    lives: Annotated[int, Option(metavar="N", help="How many records.")] = 100_000,
    seed: Annotated[int, Option(metavar="N", help="One seed always gives the same lives.")] = 1,
    file_format: Annotated[
        Literal["csv", "parquet"], Option("--format", help="The format of the records.")
    ] = "csv",
) -> None:
    """Write a cohort from known laws, with its study file."""
    from decrement.datasets.simulation import write_cohort

    written = 0
    with live_line("simulate") as advance:

        def progress(block: int) -> None:
            nonlocal written
            written += block
            advance(written, written / lives)

        study = write_cohort(
            folder, lives=lives, seed=seed, file_format=file_format, progress=progress
        )
    _say_written(study)


def _say_written(study: Path) -> None:
    say(f"Wrote {study} and its data. To run it:")
    say(f"decrement run {shlex.quote(str(study))} --direct", bold=True)
