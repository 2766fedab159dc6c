"""The commands that write, check and run studies."""

import shlex
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from decrement.cli.printing import Terminal, complain, live_line, say, say_list
from decrement.cli.process import import_array_libraries
from decrement.errors import Held, Refusal, counted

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

    It runs every stage in a temporary folder, and says what a run would refuse or warn of.
    """
    from decrement.config.loading import load_study

    checked = load_study(study)
    say(checked.title, bold=True)
    with Terminal() as terminal:
        import_array_libraries()

        from decrement.cli.outcome import say_reconciliation
        from decrement.flows import runner
        from decrement.flows.publishing import output_folder

        publication, failed = runner.check(checked, output_folder(study, out), terminal)
    say_reconciliation(publication.reconciliation, publication.notes)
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
    if not direct:
        from decrement.flows.orchestration.launch import launch_ahead

        launch_ahead()
    import_array_libraries()

    from decrement.cli.outcome import say_outcome
    from decrement.flows import runner
    from decrement.flows.publishing import output_folder

    try:
        with Terminal() as terminal:
            folder = output_folder(study, out)
            outcome = runner.run(checked, folder, direct=direct, listener=terminal)
    except Held as held:
        say_outcome(held.outcome)
        complain(str(held))
        raise typer.Exit(1) from None
    say_outcome(outcome)
    say(outcome.message, fg="green")


def trace(
    study: StudyPath,
    out: Annotated[Path, Option(metavar="FILE", help="The .csv or .parquet file to write.")],
    ids: Annotated[
        list[str] | None,
        Option("--id", metavar="ID", help="Only the records with this id. It may be repeated."),
    ] = None,
) -> None:
    """Write what each record adds to each cell, for an audit.

    The file holds personal data. Only its owner can read it, and it is never part of a release.
    """
    from decrement.config.loading import load_study

    checked = load_study(study)
    say(checked.title, bold=True)
    with Terminal() as terminal:
        from decrement.cli.outcome import say_reconciliation
        from decrement.flows import trace as tracing
        from decrement.flows.publishing import output_folder

        found = tracing.trace(checked, out.expanduser(), ids or [], output_folder(study), terminal)
    say_reconciliation(found.reconciliation, found.reconciliation.notes)
    sums = [
        f"{name}: {total:,.4f}"
        + (f" (the table has {found.table[name]:,.4f})" if name in found.table else "")
        for name, total in found.sums.items()
    ]
    say_list("The trace adds up to", sums)
    say_list(
        "Ids that are outside the window, left out or set aside", found.ids_in_no_cell, fg="yellow"
    )
    rows = counted(found.rows, "row")
    say(f"\nWrote {rows} to {out}. It holds personal data; only you can read it.", fg="green")


def init(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Data files, or their folder.")],
    out: Annotated[
        Path | None,
        Option(metavar="STUDY", help="The file to write. By default study.toml beside the data."),
    ] = None,
) -> None:
    """Draft a commented study file from data files.

    Policies are joined to their claims, and deaths to their population.
    The draft is printed as well as written. No study is overwritten.
    """
    from decrement.config.loading import STUDY_FILE, study_file
    from decrement.inputs.draft.study import draft_study

    beside = files[0] if files[0].is_dir() else files[0].parent
    study = study_file(out) if out else beside / STUDY_FILE
    # The shell leaves an empty file for `decrement init FILE > study.toml`.
    if study.exists() and study.stat().st_size:
        raise Refusal(f"{study} is already there. Name another file with --out.")
    draft = draft_study(files, study.parent)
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

    It uses the Prefect server that PREFECT_API_URL names, or else starts one on 127.0.0.1 that
    asks for a secret.
    """
    began = datetime.now(UTC)

    from decrement.flows.schedule import ScheduledStudy, schedule_studies

    scheduled = schedule_studies(studies, out)

    from decrement.flows.orchestration.deployments import next_run
    from decrement.flows.orchestration.server import Server
    from decrement.flows.orchestration.serving import serve_studies

    def ready(server: Server, repeated: list[ScheduledStudy]) -> None:
        for each in scheduled:
            due = f"{next_run(each.schedule, datetime.now(UTC)):%Y-%m-%d %H:%M}"
            plan = [f"next run {due} {each.schedule.timezone}", f"publishes to {each.out}"]
            again = ["its last run was cut short, and is repeated now"] * (each in repeated)
            say_list(each.title, again + plan)
        say(f"\nServing with Prefect at {server.url.removesuffix('/api')}. Stop with Ctrl-C.")
        if server.secret_file:
            show = f"cat {shlex.quote(str(server.secret_file))}"
            say("To open the interface, go to that address and give the password that this prints:")
            say(show, indent="  ", wrap=False)
            say("To point Prefect's own command at it:")
            say(f"export PREFECT_API_URL={server.url}", indent="  ", wrap=False)
            say(f'export PREFECT_API_AUTH_STRING="$({show})"', indent="  ", wrap=False)

    with Terminal() as terminal:
        serve_studies(scheduled, port, began, terminal, ready)


def simulate(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to write.")] = Path("simulated"),
    lives: Annotated[int, Option(metavar="N", help="How many records.")] = 100_000,
    seed: Annotated[int, Option(metavar="N", help="One seed always gives the same lives.")] = 1,
    file_format: Annotated[
        Literal["csv", "parquet"], Option("--format", help="The format of the records.")
    ] = "csv",
    plain: Annotated[
        bool,
        Option("--plain", help="No issue dates or selection, and lapses at a constant force."),
    ] = False,
) -> None:
    """Write a cohort from known laws, with its study file.

    Some policies are issued before observation starts. Mortality is lighter in the first two policy
    years. Lapses fall on anniversaries, with a shock on the tenth. The study file states these
    laws, and sets the experience against them.
    """
    from decrement.datasets.simulation import write_cohort

    with live_line("simulate") as show:
        study = write_cohort(
            folder, lives=lives, seed=seed, file_format=file_format, plain=plain, progress=show
        )
    _say_written(study)


def _say_written(study: Path) -> None:
    say(f"Wrote {study} and its data. To run it:")
    say(f"decrement run {shlex.quote(str(study))} --direct", bold=True)
