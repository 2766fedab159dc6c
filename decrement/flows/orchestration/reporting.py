"""What a run shows in Prefect's interface: its log and its summary."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.logging.handlers import PrefectConsoleHandler

from decrement.errors import Held, Refusal, Unreachable
from decrement.flows.escaping import in_markdown, visible
from decrement.flows.outcome import Outcome, detections, rows_set_aside
from decrement.flows.progress import ProgressListener
from decrement.outputs.text import counts_table

_SUMMARY_KEY = "decrement-summary"


class Logged(ProgressListener):
    """Writes a run's progress to its log, and passes it on."""

    def __init__(self, listener: ProgressListener) -> None:
        self._listener = listener

    def waiting(self, out: Path) -> None:
        log(f"Another run is using {out}. Waiting for it to finish.")
        self._listener.waiting(out)

    def started(self, stage: str) -> None:
        self._listener.started(stage)

    def read(self, rows: int, share: float) -> None:
        self._listener.read(rows, share)

    def finished(self, stage: str, reused: bool) -> None:
        log(f"{stage}: {'unchanged since an earlier run' if reused else 'done'}")
        self._listener.finished(stage, reused)


def log(text: str, level: int = logging.INFO) -> None:
    """Add to the log of the current flow or task."""
    get_run_logger().log(level, "%s", "\n".join(map(visible, text.split("\n"))))


def report(title: str, outcome: Outcome) -> None:
    """Log a run's warnings and what became of its release, and attach its summary."""
    warnings = [note.text for note in outcome.notes if note.warning]
    for warning in warnings:
        log(warning, logging.WARNING)
    log(outcome.message, logging.ERROR if outcome.failed_gates else logging.INFO)
    header, *rows = counts_table(outcome.reconciliation.counts)
    rule = ["---", *["---:"] * (len(header) - 1)]
    _attach(
        title,
        outcome.message,
        "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows)),
        _section("Set aside", rows_set_aside(outcome.reconciliation)),
        _section("Warnings", warnings),
        _section("Findings", (note.text for note in outcome.notes if not note.warning)),
        _section("Detected", detections(outcome.reconciliation)),
    )


def report_failure(error: Exception) -> None:
    """Attach the reason why a run published nothing."""
    _attach("Refused" if isinstance(error, Refusal) else "Failed", str(error))


@contextmanager
def quiet_console() -> Iterator[None]:
    """Keep Prefect's log off the terminal, where the listener speaks. The server still gets it."""
    consoles = [each for each in logging.root.handlers if isinstance(each, PrefectConsoleHandler)]

    def nothing(record: logging.LogRecord) -> bool:
        return False

    for console in consoles:
        console.addFilter(nothing)
    try:
        yield
    finally:
        for console in consoles:
            console.removeFilter(nothing)


def _attach(heading: str, text: str, *blocks: str) -> None:
    page = [f"# {in_markdown(heading)}", *map(in_markdown, text.split("\n")), *blocks]
    create_markdown_artifact("\n\n".join(filter(None, page)), key=_SUMMARY_KEY)


def _section(heading: str, items: Iterable[str]) -> str:
    lines = "\n".join(f"- {in_markdown(item)}" for item in items)
    return f"## {heading}\n\n{lines}" if lines else ""


def _without_traceback(record: logging.LogRecord) -> bool:
    """These errors say all there is to say, and a traceback would make them look like bugs."""
    if record.exc_info and isinstance(record.exc_info[1], Refusal | Held | Unreachable):
        record.exc_info = None
    return True


for _name in ("prefect.flow_runs", "prefect.task_runs", "prefect.engine"):
    logging.getLogger(_name).addFilter(_without_traceback)
