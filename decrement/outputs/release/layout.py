"""The names in an output folder, and how a change to it is made to last."""

import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path

# Work in progress stays out of releases/, where a reader's glob would find it.
_ASIDE = ".unfinished-"


def aside(out: Path) -> Path:
    """A new name for something that is being built or thrown away."""
    return out / f"{_ASIDE}{uuid.uuid4().hex[:12]}"


def clear_leftovers(out: Path) -> None:
    """Remove what a killed run left aside. The caller holds the lock on `out`."""
    for leftover in out.glob(f"{_ASIDE}*"):
        if leftover.is_symlink():
            leftover.unlink()
        else:
            shutil.rmtree(leftover, ignore_errors=True)


def sync_tree(folder: Path) -> None:
    """Put a folder and all in it on the disk, so that a rename cannot get there first."""
    for path in folder.rglob("*"):
        if path.is_dir():
            sync_folder(path)
        else:
            with open(path, "rb+") as file:
                os.fsync(file.fileno())
    sync_folder(folder)


def sync_folder(folder: Path) -> None:
    """Put a folder's entries on the disk. Windows and some network drives cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
