"""What the accounts of all files come to: a refusal, or the intake that the release reports."""

from collections.abc import Mapping
from datetime import date

from decrement.config.refusal import Refusal, counted, listing
from decrement.config.study import Study
from decrement.datasets.causes import CATCH_ALL
from decrement.datasets.faults import set_aside
from decrement.datasets.files.labels import lookalike_warnings
from decrement.datasets.intake import Intake
from decrement.datasets.notes import Note
from decrement.datasets.records.account import Account
from decrement.datasets.records.shelf import FileAccount, SheetFacts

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


def intake_of(account: Account, sheets: Mapping[str, SheetFacts], study: Study) -> Intake:
    """The counts, the rows set aside, what was detected and what to warn of."""
    warnings = [f"{text} ({counted(rows, 'row')})." for text, rows in account.remarks.items()]
    if unused := sorted({column for facts in sheets.values() for column in facts.unused}):
        warnings.append(f"Other columns fix the spells, so {listing(unused)} is not used.")
    if account.years and account.years[1] > date.today().year:
        warnings.append(
            f"Spells run on into the future, to {account.years[1]}. If their exit stands for "
            '"still in force", set end under [time].'
        )
    warnings += _label_warnings(account, study)
    return Intake(
        account.counts,
        set_aside(account.faults),
        {name: facts.detected for name, facts in sheets.items()},
        [Note(_STAGE, text, warning=True) for text in warnings],
    )


def _label_warnings(account: Account, study: Study) -> list[str]:
    """Signs that a code or a group is misspelt, in the study or in the file."""
    causes, groups = (
        sorted({*account.tally.axes[dim], *account.select.axes[dim]}) for dim in ("cause", "group")
    )
    columns = [causes, *zip(*groups, strict=True)]
    warnings = [text for labels in columns for text in lookalike_warnings(labels)]
    takes_any_code = not study.causes or any(CATCH_ALL in codes for codes in study.causes.values())
    if study.input.censored and takes_any_code and causes and not account.censors:
        warnings.append(
            f"No row has the status {listing(study.input.censored)}, so every status that is not "
            "blank counts as an event. Check censored under [input]."
        )
    return warnings


def copies_among(files: Mapping[str, FileAccount]) -> list[Note]:
    """A warning for each file that is byte for byte another, as a glob may well pick up."""
    firsts: dict[str, str] = {}
    return [
        Note(_STAGE, f"{name} is a copy of {first}, so its rows count twice.", warning=True)
        for name, file in files.items()
        if file.account.counts.rows_used and (first := firsts.setdefault(file.sha256, name)) != name
    ]
