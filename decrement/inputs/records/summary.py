"""All that is kept of records once they are read: their sums, faults and warnings.

The summary of each large file, or bundle of small ones, is kept until a file of it changes.
"""

import json
import zipfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from decrement.config.study import Tabulation
from decrement.datasets.reconciliation import Counts, Note, Reconciliation
from decrement.datasets.tally import STRATUM, Axes, SpellSums, Tally, add_sums
from decrement.errors import Refusal, counted, listing
from decrement.inputs.causes import CATCH_ALL
from decrement.inputs.faults import Fault, merge_faults, set_aside
from decrement.inputs.files.folders import folder_columns
from decrement.inputs.files.labels import lookalike_warnings
from decrement.inputs.files.sheet import Sheet
from decrement.inputs.plausibility.dates import Sign, merge_signs, sign_warnings
from decrement.inputs.plausibility.keys import idle_keys_of_records
from decrement.inputs.records.columns import RecordColumns
from decrement.inputs.records.overlaps import IdRun
from decrement.inputs.selection import Selection
from decrement.inputs.working_files import create_working_file

_STAGE = "tabulate"
_TALLIES = ("main", "select", "strata", "late")


@dataclass(frozen=True)
class Summary:
    """The sums, faults and warnings of some consecutive lines of records.

    Parts of a file are read apart, so the line numbers in `faults` count from the first of these
    lines. `merge_summaries` adds the `line_count` of the parts before.
    """

    sums: SpellSums = field(default_factory=SpellSums)
    faults: list[Fault] = field(default_factory=list)
    warnings: dict[str, int] = field(default_factory=dict)
    """Things to warn of, each with the number of rows that it concerns."""
    id_runs: list[IdRun] = field(default_factory=list)
    line_count: int = 0
    censors: bool = False
    """Whether any row has one of the study's `censored` codes."""
    signs: list[Sign] = field(default_factory=list)
    """What the review of plausibility has counted. Their lines count as those of `faults` do."""
    selection: Selection = field(default_factory=Selection)
    rows_left_out: int = 0
    """Those that `only` and `leave_out` pass over."""
    good_rows: int = 0
    """Those that became spells."""


@dataclass(frozen=True)
class SheetDescription:
    """What was found out about a sheet before its rows were read."""

    detected: dict[str, str]
    roles: list[str]
    group_columns: list[str]
    dated: bool
    unused: list[str]


@dataclass(frozen=True)
class BundleSummary:
    """The summary of one version of some files that are read together."""

    sha256: dict[str, str]
    """By the name of each file."""
    summary: Summary
    sheets: dict[str, SheetDescription]
    used: list[str]
    """The files that have good rows, unless the window sees none of all these."""
    as_one: bool = False
    """Whether the files were read as one, so that their lines are not known."""


def describe_sheet(sheet: Sheet, columns: RecordColumns) -> SheetDescription:
    """What is kept of a sheet and its columns."""
    return SheetDescription(
        sheet.detected | columns.formats.detected,
        sorted(columns.places),
        list(columns.group_names),
        columns.dated,
        columns.unused,
    )


def merge_summaries(summaries: Sequence[Summary]) -> Summary:
    """The summary of several stretches of lines that follow one another."""
    if len(summaries) == 1:
        return summaries[0]
    faults, runs, before = [], [], 0
    signs: list[Sign] = []
    selection = Selection()
    for summary in summaries:
        selection.add(summary.selection)
        faults += [replace(fault, lines=fault.lines + before) for fault in summary.faults]
        runs += [replace(run, lines_before=run.lines_before + before) for run in summary.id_runs]
        signs += [replace(sign, line=sign.line + before) for sign in summary.signs]
        before += summary.line_count
    return Summary(
        add_sums([summary.sums for summary in summaries]),
        merge_faults(faults),
        dict(sum((Counter(summary.warnings) for summary in summaries), Counter())),
        runs,
        before,
        any(summary.censors for summary in summaries),
        signs=merge_signs(signs),
        selection=selection,
        rows_left_out=sum(summary.rows_left_out for summary in summaries),
        good_rows=sum(summary.good_rows for summary in summaries),
    )


def refuse_unlike_sheets(sheets: Mapping[str, SheetDescription]) -> None:
    """Refuse sheets whose sums would not add up to one table."""
    (first, model), *others = sheets.items()
    for name, description in others:
        if odd := {*description.roles, *description.group_columns} ^ {
            *model.roles,
            *model.group_columns,
        }:
            raise Refusal(
                f"Only one of {first} and {name} has {listing(sorted(odd))}. "
                "Give all files the same columns."
            )
        if description.dated != model.dated:
            raise Refusal(
                f"One of {first} and {name} has dates, and the other decimal years. "
                "Write the times of all files in the same way."
            )


def reconcile_records(
    summary: Summary, sheets: Mapping[str, SheetDescription], settings: Tabulation
) -> Reconciliation:
    """The counts, the rows set aside, what was detected and what to warn of."""
    summary.selection.require_all_met(settings.input)
    notes = []
    if left_out := summary.rows_left_out:
        if left_out == summary.sums.counts.rows_read:
            raise Refusal("only and leave_out under [input] pass over every row. Widen them.")
        text = f"only and leave_out pass over {counted(left_out, 'row')} of the records"
        notes.append(
            Note(_STAGE, f"{text}. Such rows and their events count as outside the window.")
        )
    warnings = [f"{text} ({counted(rows, 'row')})." for text, rows in summary.warnings.items()]
    if unused := sorted(
        {column for description in sheets.values() for column in description.unused}
    ):
        warnings.append(f"Other columns fix the spells, so {listing(unused)} is not used.")
    if summary.sums.years and summary.sums.years[1] > date.today().year:
        warnings.append(
            f"Spells run on into the future, to {summary.sums.years[1]}. If their exit stands for "
            '"still in force", set end under [time].'
        )
    warnings += _label_warnings(summary, settings) + sign_warnings(summary.signs)
    for description in list(sheets.values())[:1]:
        warnings += idle_keys_of_records(settings, description.roles, description.dated)
    return Reconciliation(
        summary.sums.counts,
        set_aside(summary.faults),
        {name: description.detected for name, description in sheets.items()},
        [*notes, *(Note(_STAGE, text, warning=True) for text in warnings)],
    )


def _label_warnings(summary: Summary, settings: Tabulation) -> list[str]:
    """Signs that a code or a group is misspelt, in the study or in the file."""
    causes, groups = summary.sums.labels("cause"), summary.sums.labels("group")
    warnings = list(lookalike_warnings(causes, groups))
    takes_any_code = not settings.causes or any(
        CATCH_ALL in codes for codes in settings.causes.values()
    )
    if settings.input.censored and takes_any_code and causes and not summary.censors:
        warnings.append(
            f"No row has the status {listing(settings.input.censored)}, so every status that is "
            "not blank counts as an event. Check censored under [input]."
        )
    return warnings


def copies_among(hashes: Mapping[str, str]) -> list[Note]:
    """A warning for each file that has the hash of another, as a glob may well pick up."""
    firsts: dict[str, str] = {}
    return [
        Note(_STAGE, f"{name} is a copy of {first}, so its rows count twice.", warning=True)
        for name, sha256 in hashes.items()
        if (first := firsts.setdefault(f"{sha256} {folder_columns(name)}", name)) != name
    ]


def store_summary(kept: BundleSummary, folder: Path, room: int) -> None:
    """Write a summary to its folder in the cache. A write that is cut short leaves none.

    The examples of its faults are left out, since they quote rows. If its arrays need more
    than `room` bytes, only a mark is left that the files were read.
    """
    summary = kept.summary
    arrays: dict[str, Any] = {f"fault {n}": fault.lines for n, fault in enumerate(summary.faults)}
    for which in _TALLIES:
        arrays |= {f"{which} {name}": x for name, x in getattr(summary.sums, which).sums.items()}
    record = {
        "sha256": kept.sha256,
        "used": kept.used,
        "as_one": kept.as_one,
        "sheets": {name: asdict(description) for name, description in kept.sheets.items()},
        "axes": {which: getattr(summary.sums, which).axes for which in _TALLIES},
        "evidence": list(summary.sums.evidence.items()),
        "years": summary.sums.years,
        "counts": asdict(summary.sums.counts),
        "faults": [
            vars(fault) | {"lines": None, "example": fault.reason} for fault in summary.faults
        ],
        "warnings": summary.warnings,
        "id_runs": [asdict(run) for run in summary.id_runs],
        "censors": summary.censors,
        "labels_met": {name: sorted(texts) for name, texts in summary.selection.met.items()},
        "rows_left_out": summary.rows_left_out,
        "signs": [asdict(sign) for sign in summary.signs],
    }
    if sum(values.nbytes for values in arrays.values()) > room:
        record, arrays = {}, {}
    with create_working_file(str(folder / "aside.npz")) as file:
        np.savez(file, record=np.frombuffer(json.dumps(record).encode(), "u1"), **arrays)
    (folder / "aside.npz").replace(folder / "summary.npz")


def load_summary(folder: Path, with_tallies: bool = True) -> BundleSummary | None:
    """The summary in a folder, or None if there is none or the archive's checksums fail."""
    try:
        with (folder / "summary.npz").open("rb") as file, np.load(file) as archive:
            wanted = (name for name in archive if with_tallies or not name.startswith(_TALLIES))
            arrays = {name: archive[name] for name in wanted}
        if not (record := json.loads(arrays["record"].tobytes())):
            return None
    except (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile):
        return None
    sums = SpellSums(
        main=_tally("main", record["axes"], arrays),
        select=_tally("select", record["axes"], arrays),
        strata=_tally("strata", record["axes"], arrays),
        late=_tally("late", record["axes"], arrays),
        evidence=Counter({tuple(seen): weight for seen, weight in record["evidence"]}),
        years=tuple(record["years"]),
        counts=Counts(**record["counts"]),
    )
    summary = Summary(
        sums,
        faults=[
            Fault(**fault | {"lines": arrays[f"fault {n}"]})
            for n, fault in enumerate(record["faults"])
        ],
        warnings=record["warnings"],
        id_runs=[IdRun(**run) for run in record["id_runs"]],
        censors=record["censors"],
        selection=Selection({name: set(texts) for name, texts in record["labels_met"].items()}),
        rows_left_out=record["rows_left_out"],
        signs=[Sign(**sign) for sign in record["signs"]],
    )
    sheets = {
        name: SheetDescription(**description) for name, description in record["sheets"].items()
    }
    return BundleSummary(record["sha256"], summary, sheets, record["used"], record["as_one"])


def _tally(which: str, all_axes: dict[str, Axes], arrays: dict[str, np.ndarray]) -> Tally:
    axes, prefix = all_axes[which], f"{which} "
    sums = {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}
    tuples = {dim: list(map(tuple, axes[dim])) for dim in ("group", STRATUM) if dim in axes}
    return Tally(axes | tuples, sums)
