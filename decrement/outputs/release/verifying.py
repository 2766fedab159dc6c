"""Checks a release against its manifest."""

import os
from pathlib import Path

from decrement.datasets.checksum import sha256
from decrement.datasets.release_files import LATEST, MANIFEST
from decrement.outputs.release.manifest import (
    DamagedManifest,
    files_in,
    load_manifest,
    own_checksum,
)
from decrement.outputs.release.opening import locate_release


def verify_release(path: str | os.PathLike[str]) -> list[str]:
    """What is wrong with the release that `path` leads to; nothing if it is whole."""
    path = Path(path).expanduser()
    faults = _faults(locate_release(path))
    # Where links are not allowed, readers get a copy, which can be damaged by itself.
    latest = path if path.name == LATEST else path / LATEST
    if latest.is_dir() and not latest.is_symlink():
        faults += _faults(latest)
    return list(dict.fromkeys(faults))


def _faults(folder: Path) -> list[str]:
    try:
        manifest = load_manifest(folder)
    except DamagedManifest as damage:
        return [str(damage)]
    faults = []
    if manifest.get("manifest_sha256") != own_checksum(manifest):
        faults.append(f"{MANIFEST} has changed since it was published.")
    # Only files found in the folder are opened, whatever path a manifest names.
    present = set(files_in(folder))
    for name, checksum in manifest["outputs"].items():
        if name not in present:
            faults.append(f"{name} is missing.")
        elif sha256(folder / name) != checksum:
            faults.append(f"{name} has changed since it was published.")
    strays = sorted(name for name in present - set(manifest["outputs"]) if not _is_litter(name))
    return faults + [f"{name} is not in the manifest." for name in strays]


def _is_litter(name: str) -> bool:
    """Whether a file manager or a spreadsheet left this behind when someone looked."""
    base = name.rpartition("/")[2]
    return base in (".DS_Store", "Thumbs.db", "desktop.ini") or base.startswith(("~$", ".~lock."))
