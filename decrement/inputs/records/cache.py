"""Keeps each input file's summary between runs, so that only new or changed files are read."""

import json
import shutil
import zipfile
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from decrement.datasets.reconciliation import Counts
from decrement.datasets.tally import Axes, SpellSums, Tally
from decrement.inputs.faults import Fault
from decrement.inputs.records.id_runs import IdRun
from decrement.inputs.records.summary import FileSummary, SheetFacts, Summary

_TALLIES = ("main", "select")


def store(kept: FileSummary, folder: Path) -> None:
    """Put a summary in its folder, whole or not at all."""
    summary = kept.summary
    arrays: dict[str, Any] = {f"fault {n}": fault.lines for n, fault in enumerate(summary.faults)}
    for which in _TALLIES:
        arrays |= {f"{which} {name}": x for name, x in getattr(summary.sums, which).sums.items()}
    record = {
        "sha256": kept.sha256,
        "sheets": {name: asdict(facts) for name, facts in kept.sheets.items()},
        "axes": {which: getattr(summary.sums, which).axes for which in _TALLIES},
        "years": summary.sums.years,
        "counts": asdict(summary.sums.counts),
        "faults": [vars(fault) | {"lines": None} for fault in summary.faults],
        "remarks": summary.remarks,
        "id_runs": [asdict(run) for run in summary.id_runs],
        "censors": summary.censors,
    }
    folder.mkdir(parents=True, exist_ok=True)
    np.savez(
        folder / "aside.npz", record=np.frombuffer(json.dumps(record).encode(), "u1"), **arrays
    )
    (folder / "aside.npz").replace(folder / "summary.npz")


def fetch(folder: Path) -> FileSummary | None:
    """The summary in a folder, or None if there is none or the archive's checksums fail."""
    try:
        with (folder / "summary.npz").open("rb") as file, np.load(file) as archive:
            arrays = dict(archive)
        record = json.loads(arrays["record"].tobytes())
    except (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile):
        return None
    sums = SpellSums(
        main=_tally("main", record["axes"], arrays),
        select=_tally("select", record["axes"], arrays),
        years=tuple(record["years"]),
        counts=Counts(**record["counts"]),
    )
    summary = Summary(
        sums,
        faults=[
            Fault(**fault | {"lines": arrays[f"fault {n}"]})
            for n, fault in enumerate(record["faults"])
        ],
        remarks=record["remarks"],
        id_runs=[IdRun(**run) for run in record["id_runs"]],
        censors=record["censors"],
    )
    sheets = {name: SheetFacts(**facts) for name, facts in record["sheets"].items()}
    return FileSummary(record["sha256"], summary, sheets)


def clear(cache: Path, keep: Iterable[Path] = ()) -> None:
    """Remove all from the cache but these folders."""
    for folder in set(cache.glob("*")) - set(keep):
        shutil.rmtree(folder, ignore_errors=True)


def _tally(which: str, all_axes: dict[str, Axes], arrays: dict[str, np.ndarray]) -> Tally:
    axes, prefix = all_axes[which], f"{which} "
    sums = {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}
    return Tally(axes | {"group": [tuple(group) for group in axes["group"]]}, sums)
