"""Progress: a line for each finished stage and, on a terminal, a live one for the stage at work."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from decrement.cli.printing import say
from decrement.flows.progress import ProgressListener

# Is told the rows done so far, and their share of the whole.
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
