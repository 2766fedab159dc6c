"""Checkpoints: one netCDF file a stage, holding what the stage added or changed.

A file is named STAGE-KEY-SUM.nc. The key stands for all that went into it, and the sum for its own
bytes, so neither a stale file nor a damaged one is ever used. Files are not compressed, which would
take longer than most stages do.
"""

import hashlib
import json
import os
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from pathlib import Path

import xarray as xr
from pydantic import TypeAdapter

from decrement.datasets.netcdf import read_netcdf, write_netcdf
from decrement.datasets.reconciliation import Reconciliation
from decrement.inputs.working_files import keep_to_owner, make_private

# The last run's and the one before, so that undoing a change of settings costs nothing.
KEPT_PER_STAGE = 2

# Any other library counts, so that a new one cannot be forgotten.
_TOUCH_NO_FIGURE = {
    "cryptography",
    "filelock",
    "httpx",
    "prefect",
    "psutil",
    "rich",
    "typer",
    "uvicorn",
}
_DIGITS = 24
_BLOCK_BYTES = 1 << 20
_RECORD = "decrement_checkpoint"


def source_digest(package: Path) -> str:
    """A digest of a package's source, which changes with any edit and not only with a release."""
    digest = hashlib.sha256()
    for folder, inner, names in os.walk(package):
        inner[:] = sorted(set(inner) - {"__pycache__", "examples"})
        digest.update(os.fsencode(os.path.relpath(folder, package)))
        for name in sorted(name for name in names if name[0] != "."):
            with open(os.path.join(folder, name), "rb", buffering=0) as file:
                digest.update(os.fsencode(name) + file.read())
    return digest.hexdigest()


def library_versions() -> dict[str, str]:
    """The version of each library that the package requires, but those that touch no figure."""
    always = [line for line in metadata.requires("decrement") or () if "extra ==" not in line]
    names = {re.split(r"[^\w.-]", line)[0].lower() for line in always} - _TOUCH_NO_FIGURE
    versions = {}
    for name in sorted(names):
        with suppress(metadata.PackageNotFoundError):  # required only on another platform
            # `metadata.version` would parse all of the file, which holds the library's README.
            text = metadata.distribution(name).read_text("METADATA") or ""
            line = re.search(r"^Version: (.+)", text, re.MULTILINE)
            versions[name] = line[1] if line else metadata.version(name)
    return versions


# Taken on import, since the files may be upgraded while this process waits for its turn.
CODE_VERSION = [source_digest(Path(__file__).parent.parent), library_versions()]


def key_of(*parts: object) -> str:
    """A digest of these JSON values, in their order, and of the code and its libraries."""
    return hashlib.sha256(json.dumps([CODE_VERSION, *parts]).encode()).hexdigest()


@dataclass(frozen=True)
class _Record:
    variables: list[str]
    """All that the table has after the stage, its own and those of earlier stages."""
    reconciliation: Reconciliation


_RECORD_JSON = TypeAdapter(_Record)


@dataclass(frozen=True)
class Checkpoint:
    """The table after one stage: that stage's file, laid over those of the stages before it."""

    path: Path
    before: "Checkpoint | None"

    def open(self) -> tuple[xr.Dataset, Reconciliation]:
        """The whole table, lazy if it has several chunks, and the account of all that was read."""
        table, reconciliation = self._content
        return table.copy(), reconciliation

    # Kept, since each later stage would otherwise read all the earlier files again.
    @cached_property
    def _content(self) -> tuple[xr.Dataset, Reconciliation]:
        own = read_netcdf(self.path, load_small=True)
        record = _RECORD_JSON.validate_json(own.attrs.pop(_RECORD))
        earlier = self.before._content[0].variables if self.before else {}
        known = {**earlier, **own.variables}
        variables = {name: known[name] for name in record.variables}
        return xr.Dataset(variables, own.coords, own.attrs), record.reconciliation


@dataclass(frozen=True)
class Slot:
    """The place for one stage's checkpoint under one key. Only one run may use a folder at once."""

    folder: Path
    stage: str
    key: str
    before: Checkpoint | None = None

    def find(self) -> Checkpoint | None:
        """The checkpoint, if it is there and whole. A damaged one is removed."""
        for path in self.folder.glob(self._name("*")):
            if path.name == self._name(_checksum(path)):
                path.touch()
                return Checkpoint(path, self.before)
            path.unlink()
        return None

    def save(
        self, table: xr.Dataset, reconciliation: Reconciliation, given: xr.Dataset | None = None
    ) -> Checkpoint:
        """Store a table, without the variables that are still as the stage was `given` them."""
        same = [name for name in table if given is not None and _untouched(name, table, given)]
        record = _Record([str(name) for name in table], reconciliation)
        own = table.drop_vars(same).assign_attrs(
            {_RECORD: _RECORD_JSON.dump_json(record, ensure_ascii=True).decode()}
        )
        make_private(self.folder)
        aside = self.folder / f".{self._name('new')}.part"
        write_netcdf(own, aside)
        keep_to_owner(aside)
        return Checkpoint(aside.replace(self.folder / self._name(_checksum(aside))), self.before)

    def _name(self, checksum: str) -> str:
        return f"{re.sub('[ -]', '_', self.stage)}-{self.key[:_DIGITS]}-{checksum}.nc"


def prune_checkpoints(folder: Path) -> None:
    """Remove all but each stage's last used checkpoints, and what a killed run left behind."""
    for leftover in folder.glob(".*.part"):
        leftover.unlink()
    by_stage: dict[str, list[Path]] = {}
    for path in sorted(folder.glob("*-*-*.nc"), key=lambda path: path.stat().st_mtime_ns):
        by_stage.setdefault(path.name.partition("-")[0], []).append(path)
    for paths in by_stage.values():
        for path in paths[:-KEPT_PER_STAGE]:
            path.unlink()


def _checksum(path: Path) -> str:
    """A CRC, which finds damage several times faster than a hash does."""
    crc = 0
    with path.open("rb", buffering=0) as file:
        while block := file.read(_BLOCK_BYTES):
            crc = zlib.crc32(block, crc)
    return f"{crc:08x}"


def _untouched(name: object, table: xr.Dataset, given: xr.Dataset) -> bool:
    if name not in given:
        return False
    new, old = table.variables[name], given.variables[name]
    # A dask array's name stands for its whole computation, so nothing need be computed.
    names = [getattr(variable.data, "name", None) for variable in (new, old)]
    return names[0] == names[1] and new.dtype == old.dtype and new.identical(old)
