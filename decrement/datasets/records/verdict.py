"""What the accounts of all files come to: a refusal, or the intake that the release reports."""

from collections.abc import Mapping, Sequence
from datetime import date

from decrement.config.refusal import Refusal, listing
from decrement.config.study import Study
from decrement.datasets.faults import SET_ASIDE_HINT, Fault, refusal, set_aside
from decrement.datasets.intake import Intake
from decrement.datasets.notes import Note
from decrement.datasets.records.account import Account
from decrement.datasets.records.reading import UNKNOWN_CODE
from decrement.datasets.records.shelf import SheetFacts

_STAGE = "tabulate"


def refuse_unlike(sheets: Mapping[str, SheetFacts]) -> None:
    """Refuse sheets whose sums would not add up to one table."""
    (first, model), *others = sheets.items()
    for name, facts in others:
        if odd := {*facts.roles, *facts.group_columns} ^ {*model.roles, *model.group_columns}:
            raise Refusal(
                f"Only one of {first} and {name} has {listing(sorted(odd))}. "
                "Give all files the same columns."
            )
        if facts.dated != model.dated:
            raise Refusal(
                f"One of {first} and {name} has dates, and the other decimal years. "
                "Write the times of all files in the same way."
            )


def refuse_faults(faults: Sequence[Fault], study: Study) -> None:
    """Refuse bad rows, unless the study sets them aside."""
    unknown = [fault for fault in faults if fault.reason == UNKNOWN_CODE]
    if faults and study.input.on_bad_row == "refuse":
        raise refusal(faults, SET_ASIDE_HINT if len(unknown) < len(faults) else "")
    if unknown:
        raise refusal(unknown, "")


def intake_of(account: Account, sheets: Mapping[str, SheetFacts]) -> Intake:
    """The counts, the rows set aside, what was detected and what to warn of."""
    warnings = [
        f"{text} ({rows:,} row{'s' * (rows > 1)})." for text, rows in account.remarks.items()
    ]
    if unused := sorted({column for facts in sheets.values() for column in facts.unused}):
        warnings.append(f"Other columns fix the spells, so {listing(unused)} is not used.")
    if account.years and account.years[1] > date.today().year:
        warnings.append(
            f"Spells run on into the future, to {account.years[1]}. If their exit stands for "
            '"still in force", set end under [time].'
        )
    return Intake(
        account.counts,
        set_aside(account.faults),
        {name: facts.detected for name, facts in sheets.items()},
        [Note(_STAGE, text, warning=True) for text in warnings],
    )
