"""From spells that share a key and some time, to the lines and ids at fault."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from decrement.inputs.faults import Fault
from decrement.inputs.files.labels import parse_labels, quotable
from decrement.inputs.files.sheet import Sheet
from decrement.inputs.records.id_runs import IdRun, Suspects
from decrement.models.arrays import Integers
from decrement.models.overlap import overlapping


@dataclass(frozen=True)
class Overlaps:
    """Every spell that overlaps another of its `id`: which of two is right cannot be guessed."""

    faults: list[Fault] = field(default_factory=list)
    lines: dict[tuple[str, int], Integers] = field(default_factory=dict)
    """For each sheet and part, the lines counted from the start of that part."""


def confirm(
    found: Sequence[Suspects], runs: Sequence[IdRun], sheets: Mapping[str, Sheet], id_column: str
) -> Overlaps:
    """Read the suspects' ids again, so that two ids with one key are not taken for one life."""
    spells = pd.concat([pd.DataFrame(vars(suspects)) for suspects in found], ignore_index=True)
    spells = spells.sort_values(["run", "line"], ignore_index=True)
    spells["id"] = np.concatenate(
        [
            _ids(runs[run], sheets[runs[run].sheet], id_column, lines.to_numpy())
            for run, lines in spells.groupby("run")["line"]
        ]
    )
    start, end = spells["start"].to_numpy(), spells["end"].to_numpy()
    spells = spells[overlapping(pd.factorize(spells["id"])[0], start, end, runs[0].tolerance)]
    spells["sheet"] = np.array([run.sheet for run in runs], object)[spells["run"]]
    spells["file_line"] = spells["line"] + np.array([r.lines_before for r in runs])[spells["run"]]
    return Overlaps(
        [_fault(here, spells) for _, here in spells.groupby("sheet")],
        {
            (runs[run].sheet, runs[run].part): lines.to_numpy()
            for run, lines in spells.groupby("run")["line"]
        },
    )


def _ids(run: IdRun, sheet: Sheet, id_column: str, lines: Integers) -> np.ndarray:
    place = sheet.find(id_column)
    assert place is not None
    rows = sheet.parts[run.part].read([place])
    labels = parse_labels(rows.columns[0].take(np.searchsorted(rows.lines, lines)))
    return np.array(labels.texts, object)[labels.codes]


def _fault(here: pd.DataFrame, everywhere: pd.DataFrame) -> Fault:
    first = here.iloc[0]
    others = everywhere[everywhere["id"] == first["id"]].drop(first.name)
    shared = np.minimum(others["end"], first["end"]) - np.maximum(others["start"], first["start"])
    other = others.loc[shared.idxmax()]
    where = "" if other["sheet"] == first["sheet"] else f" of {other['sheet']}"
    one_day = shared.max() == 1 and first["end"] - first["start"] > 1
    return Fault(
        first["sheet"],
        "overlapping spells",
        f'this spell of id "{quotable(first["id"])}" overlaps the one on line '
        f"{other['file_line']}{where}",
        here["file_line"].to_numpy(),
        'A life can be observed only once at a time; to count each of its policies, set id = "" '
        "under [input.columns]."
        + ' If a spell starts on the day that the last one ends, set exit_day = "excluded" under '
        "[time]." * bool(one_day),
    )
