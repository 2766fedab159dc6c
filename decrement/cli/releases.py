"""The commands that read, compare and keep releases."""

import math
import re
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from decrement.cli.printing import Terminal, complain, say, say_list, say_table
from decrement.errors import Refusal

ReleasePath = Annotated[
    Path, Argument(metavar="DIR", help="An output folder, for its latest release, or a release.")
]


def show(
    path: ReleasePath,
    variable: Annotated[
        list[str] | None, Option("--variable", "-v", metavar="NAME", help="A column to print.")
    ] = None,
    year: Annotated[
        list[int] | None, Option(metavar="N", help="By default the last, and all of a forecast.")
    ] = None,
    cause: Annotated[list[str] | None, Option(help="By default the first.")] = None,
    group: Annotated[
        list[str] | None,
        Option(
            help='A group, or some of its labels, such as "North / F". By default the widest '
            "total, or else the first."
        ),
    ] = None,
    ages: Annotated[str, Option(metavar="RANGE", help="Such as 65, 60-69 or 90+.")] = "0+",
    everything: Annotated[
        bool, Option("--all", help="Print every year, cause and group that is not narrowed.")
    ] = False,
    life_table: Annotated[
        bool, Option("--life-table", help="Print the columns of the life table.")
    ] = False,
    by: Annotated[
        str | None,
        Option(metavar="NAME", help="Print actual over expected in this breakdown, such as sex."),
    ] = None,
    names: Annotated[bool, Option("--list", help="List the variables instead.")] = False,
) -> None:
    """Print a table from a release.

    --variable, --year, --cause and --group may each be given more than once.
    """
    from decrement.cli import picking, tables
    from decrement.outputs.release.reading import open_release

    table = open_release(path)
    if life_table and "ex" not in table:
        raise Refusal("The release has no life table. Add [life_table] to its study.")
    say(table.attrs["title"], bold=True)
    say(f"release {table.attrs['release']}", dim=True)
    if names:
        tables.say_variables(table)
        return
    variables = [*(picking.LIFE_TABLE_COLUMNS if life_table else ()), *(variable or ())]
    if by is not None:
        table = picking.in_breakdown(table, by)
        variables = variables or [name for name in picking.RATIO_COLUMNS if name in table]
    labels: dict[str, list[Any] | None] = {"calendar": year, "cause": cause, "group": group}
    tables.say_cells(table, variables, labels, _age_range(ages), everything)


def diff(
    before: Annotated[Path, Argument(metavar="A", help="A release, or an output folder.")],
    after: Annotated[
        Path | None,
        Argument(metavar="[B]", help="Left out, A is compared with the release before it."),
    ] = None,
    cells: Annotated[int, Option(min=1, metavar="N", help="Cells to name for each variable.")] = 3,
    held: Annotated[
        bool,
        Option("--held", help="In place of B, the newest release beside A: one that a gate held."),
    ] = False,
) -> None:
    """Say what changed between two releases: the headline figures, why, and in which cells."""
    from decrement.flows.publishing import release_before
    from decrement.outputs.attribution import ReleasePair
    from decrement.outputs.difference import difference, headline_tables
    from decrement.outputs.release.reading import locate_release, open_release, read_manifest

    if held and after:
        raise Refusal("Give either B or --held.")
    old = locate_release(before)
    after = _newest_after(old) if held else after
    old, new = (old, locate_release(after)) if after else (release_before(old), old)
    both = open_release(old), read_manifest(old), open_release(new), read_manifest(new)
    found = difference(*both, most=cells)
    say(f"From {old.name} to {new.name}", bold=True)
    for heading, rows in headline_tables(ReleasePair(*both)).items() if found else ():
        say()
        say(heading, bold=True)
        say_table(rows)
    for heading, lines in found.sections().items():
        say_list(heading, lines)
    if not found:
        say("Nothing changed: the inputs, the settings and every cell are the same.")


def verify(path: ReleasePath) -> None:
    """Check a release against its manifest."""
    from decrement.outputs.release.reading import verify_release

    if faults := verify_release(path):
        complain("\n".join([f"The release at {path} is damaged.", *faults]))
        raise typer.Exit(1)
    say(f"The release at {path} is whole: every file matches its manifest.", fg="green")


def accept(
    path: Annotated[
        Path, Argument(metavar="DIR", help="A release, or an output folder for its newest.")
    ],
) -> None:
    """Make a release the latest, even if a gate held it."""
    from decrement.flows import publishing

    with Terminal() as terminal:
        release = publishing.accept(path, terminal)
    say(f"{release.name} is now the latest release.", fg="green")


def prune(
    out: Annotated[Path, Argument(metavar="DIR", help="An output folder.")],
    keep: Annotated[int, Option(metavar="N", help="How many of the newest releases to keep.")],
) -> None:
    """Remove old releases. The latest always stays."""
    from decrement.flows import publishing

    with Terminal() as terminal:
        removed = publishing.prune(out, keep, terminal)
    say("\n".join(f"Removed {release}" for release in removed) or "There is nothing to remove.")


def _newest_after(release: Path) -> Path:
    from decrement.outputs.release.reading import list_releases

    later = [each for each in list_releases(release.parent.parent) if each.name > release.name]
    if not later:
        raise Refusal(f"No release is newer than {release.name}. Leave out --held.")
    return later[-1]


def _age_range(text: str) -> tuple[float, float]:
    found = re.fullmatch(r"(\d+)(?:-(\d+)|(\+))?", text.replace(" ", ""))
    if not found:
        raise Refusal(f'--ages cannot be "{text}". Write it as 65, 60-69 or 90+.')
    first, last, is_open = found.groups()
    return float(first), math.inf if is_open else float(last or first)
