"""What is printed when a run or a check ends."""

from decrement.cli.printing import say, say_list, say_table
from decrement.cli.tables import say_preview
from decrement.datasets.intake import Intake
from decrement.datasets.notes import Note
from decrement.flows.outcome import Outcome, detections, reconciliation, rows_set_aside


def say_account(intake: Intake, notes: list[Note]) -> None:
    """Print what was detected, where the rows went, and the notes."""
    say_list("Detected", detections(intake))
    say()
    say_table(reconciliation(intake.counts))
    say_list("Set aside", rows_set_aside(intake), fg="yellow")
    say_list("Warnings", (note.text for note in notes if note.warning), fg="yellow")
    say_list("Findings", (note.text for note in notes if not note.warning))


def say_outcome(outcome: Outcome) -> None:
    """Print the account of a run and a few rows of its table."""
    say_account(outcome.intake, outcome.notes)
    say_preview(outcome.table)
    say()
