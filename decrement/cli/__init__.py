"""The `decrement` command: argument parsing and printing, and nothing else.

Each command imports what it needs when it runs, so that --help is quick.
"""

import sys
from typing import Annotated, Any

import typer
from typer.core import TyperArgument

from decrement.cli import process, releases, studies
from decrement.cli.printing import complain, say
from decrement.errors import Refusal

FAILED, REFUSED = 1, 2


def _keep_help_of_arguments() -> None:
    """Typer 0.20 sets an argument's help before Click's constructor, which from 8.5 clears it."""
    construct = TyperArgument.__init__

    def construct_with_help(self: TyperArgument, **keywords: Any) -> None:
        construct(self, **keywords)
        self.help = self.help or keywords.get("help")

    TyperArgument.__init__ = construct_with_help  # type: ignore[method-assign]


_keep_help_of_arguments()

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="""\b
To try it:
  decrement example flchain
  decrement run flchain/study.toml --direct

Exit status: 0 done, 2 the study or its input was refused, 1 anything else.""",
)

for command in (
    studies.example,
    studies.init,
    studies.check,
    studies.run,
    studies.trace,
    studies.serve,
    studies.simulate,
    releases.show,
    releases.diff,
    releases.verify,
    releases.accept,
    releases.prune,
):
    app.command()(command)


def _say_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"decrement {version('decrement')}")
        raise typer.Exit


@app.callback()
def _decrement(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_say_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """From cohort records and exposure tables to published decrement tables."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with 0 if it is done, 2 if it is refused and 1 otherwise."""
    process.set_up()
    try:
        app(arguments, prog_name="decrement")
    except Refusal as refusal:
        complain(str(refusal))
        sys.exit(REFUSED)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        complain(f"{where}{error.strerror or error}")
        sys.exit(FAILED)
    except MemoryError:
        complain("There is not enough memory. Use fewer groups or causes, or a coarser [grid].")
        sys.exit(FAILED)


def program() -> None:
    """`main` as the whole of a process."""
    process.run_and_leave(main)
