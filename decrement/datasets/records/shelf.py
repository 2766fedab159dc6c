"""Keeps each input file's account between runs, so that only new or changed files are read."""

import json
import shutil
import zipfile
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from decrement.datasets.faults import Fault
from decrement.datasets.intake import Counts
from decrement.datasets.records.account import Account
from decrement.datasets.records.id_runs import IdRun
from decrement.datasets.records.tally import Axes, Tally

_TALLIES = ("tally", "select")


@dataclass(frozen=True)
class SheetFacts:
    """What was found out about a sheet before its rows were read."""

    detected: dict[str, str]
    roles: list[str]
    group_columns: list[str]
    dated: bool
    unused: list[str]


@dataclass(frozen=True)
class FileAccount:
    """The account of one version of a file."""

    sha256: str
    account: Account
    sheets: dict[str, SheetFacts]


def store(kept: FileAccount, folder: Path) -> None:
    """Put an account in its folder, whole or not at all."""
    account = kept.account
    arrays: dict[str, Any] = {f"fault {n}": fault.lines for n, fault in enumerate(account.faults)}
    for which in _TALLIES:
        arrays |= {f"{which} {name}": x for name, x in getattr(account, which).sums.items()}
    record = {
        "sha256": kept.sha256,
        "sheets": {name: asdict(facts) for name, facts in kept.sheets.items()},
        "axes": {which: getattr(account, which).axes for which in _TALLIES},
        "years": account.years,
        "counts": asdict(account.counts),
        "faults": [vars(fault) | {"lines": None} for fault in account.faults],
        "remarks": account.remarks,
        "id_runs": [asdict(run) for run in account.id_runs],
        "censors": account.censors,
    }
    folder.mkdir(parents=True, exist_ok=True)
    np.savez(
        folder / "aside.npz", record=np.frombuffer(json.dumps(record).encode(), "u1"), **arrays
    )
    (folder / "aside.npz").replace(folder / "account.npz")


def fetch(folder: Path) -> FileAccount | None:
    """The account in a folder, or None if there is none or the archive's checksums fail."""
    try:
        with (folder / "account.npz").open("rb") as file, np.load(file) as archive:
            arrays = dict(archive)
        record = json.loads(arrays["record"].tobytes())
    except (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile):
        return None
    account = Account(
        tally=_tally("tally", record["axes"], arrays),
        select=_tally("select", record["axes"], arrays),
        years=tuple(record["years"]),
        counts=Counts(**record["counts"]),
        faults=[
            Fault(**fault | {"lines": arrays[f"fault {n}"]})
            for n, fault in enumerate(record["faults"])
        ],
        remarks=record["remarks"],
        id_runs=[IdRun(**run) for run in record["id_runs"]],
        censors=record["censors"],
    )
    sheets = {name: SheetFacts(**facts) for name, facts in record["sheets"].items()}
    return FileAccount(record["sha256"], account, sheets)


def clear(shelf: Path, keep: Iterable[Path] = ()) -> None:
    """Remove all from the shelf but these folders."""
    for folder in set(shelf.glob("*")) - set(keep):
        shutil.rmtree(folder, ignore_errors=True)


def _tally(which: str, all_axes: dict[str, Axes], arrays: dict[str, np.ndarray]) -> Tally:
    axes, prefix = all_axes[which], f"{which} "
    sums = {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}
    return Tally(axes | {"group": [tuple(group) for group in axes["group"]]}, sums)
