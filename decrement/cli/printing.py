"""Prints prose, tables and progress.

Labels come from users' files, so their control codes are spelt out and never reach the terminal.
"""

import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from os import environ
from pathlib import Path
from typing import Any, TextIO

import typer
from rich.cells import cell_len

from decrement.flows.escaping import visible
from decrement.flows.progress import ProgressListener

_WIDEST_PROSE = 100


def say(
    text: str = "",
    *,
    indent: str = "",
    wrap: bool = True,
    stream: TextIO | None = None,
    **style: Any,
) -> None:
    """Print prose. On a terminal it is wrapped between words; elsewhere its lines stay whole."""
    stream = stream or sys.stdout
    for line in text.split("\n"):
        pieces = [indent + visible(line)]
        # A command stays on one line, so that it can be copied.
        if wrap and stream.isatty() and line and not line.startswith("decrement "):
            pieces = textwrap.wrap(
                visible(line),
                min(shutil.get_terminal_size().columns, _WIDEST_PROSE),
                initial_indent=indent,
                subsequent_indent=" " * (len(indent) or 2),
                break_long_words=False,
                break_on_hyphens=False,
            )
        _write("\n".join(pieces), stream, style)


def complain(text: str) -> None:
    """Print to standard error."""
    say(text, stream=sys.stderr, fg="red")


def say_list(heading: str, items: Iterable[str], **style: Any) -> None:
    """Print a heading and its items, or nothing if there are none."""
    if items := list(items):
        say()
        say(heading, bold=True, **style)
        for item in items:
            say(item.replace("\n", " "), indent="- ")


def say_table(rows: Sequence[Sequence[str]], *, labels: int = 1) -> None:
    """Print a header and rows in columns: the first `labels` to the left, numbers to the right."""
    cells = [[visible(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for number, row in enumerate(cells):
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = [
            cell + gap if place < labels else gap + cell
            for place, (cell, gap) in enumerate(zip(row, gaps, strict=True))
        ]
        _write("  ".join(padded).rstrip(), sys.stdout, {} if number else {"dim": True})


def _write(text: str, stream: TextIO, style: dict[str, Any]) -> None:
    if style and stream.isatty() and not environ.get("NO_COLOR"):
        text = typer.style(text, **style)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


# Called with the rows done so far, and their share of the whole.
Advance = Callable[[int, float], None]


@contextmanager
def live_line(label: str) -> Iterator[Advance]:
    """A spinner that becomes a bar once it is told of rows. It is silent off a terminal."""
    if not sys.stderr.isatty():
        yield lambda rows, share: None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

    label_column = TextColumn("{task.description:<10}", markup=False)
    display = Progress(SpinnerColumn(), label_column, console=Console(stderr=True), transient=True)
    task, began = display.add_task(label, total=1), time.monotonic()
    bar = BarColumn(bar_width=24), TextColumn("{task.percentage:3.0f}%  {task.fields[pace]}")

    def advance(rows: int, share: float) -> None:
        pace = rows / max(time.monotonic() - began, 1e-3)
        display.update(task, completed=share, pace=f"{rows:,} rows, {pace:,.0f} rows/s")
        display.columns = (*display.columns[:2], *bar)

    with display:
        yield advance


class Terminal(ProgressListener, ExitStack):
    """Shows a run's progress. Leaving it as a context clears the live line."""

    def waiting(self, out: Path) -> None:
        self.close()
        say(f"Another run is using {out}. Waiting for it to finish.")

    def started(self, stage: str) -> None:
        self.close()
        self._began = time.monotonic()
        self._advance = self.enter_context(live_line(stage))

    def read(self, rows: int, share: float) -> None:
        self._advance(rows, share)

    def finished(self, stage: str, reused: bool) -> None:
        self.close()
        took = "unchanged" if reused else f"{time.monotonic() - self._began:.1f} s"
        say(f"{stage:<11}{took:>9}", indent="  ", dim=reused)
