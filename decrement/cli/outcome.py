"""Prints the summary with which a run, a check or a trace ends."""

from decrement.cli.printing import say, say_list, say_table
from decrement.cli.tables import say_preview
from decrement.datasets.reconciliation import Note, Reconciliation
from decrement.flows.outcome import Outcome, detections, rows_set_aside
from decrement.outputs.text import counts_table


def say_reconciliation(reconciliation: Reconciliation, notes: list[Note]) -> None:
    """Print what was detected, where the rows went, and the notes."""
    say_list("Detected", detections(reconciliation))
    say()
    say_table(counts_table(reconciliation.counts))
    say_list("Set aside", rows_set_aside(reconciliation), fg="yellow")
    say_list("Warnings", (note.text for note in notes if note.warning), fg="yellow")
    say_list("Findings", (note.text for note in notes if not note.warning))


def say_outcome(outcome: Outcome) -> None:
    """Print a run's reconciliation, and a few rows of its table."""
    say_reconciliation(outcome.reconciliation, outcome.notes)
    say_preview(outcome.table)
    say()
