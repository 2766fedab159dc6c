"""`latest`, the one path that readers need: a link to a release, or else a copy of it."""

import os
import shutil
from pathlib import Path

from decrement.datasets.release_files import LATEST, MANIFEST, RELEASES, TABLE
from decrement.errors import Refusal
from decrement.outputs.release.layout import aside, clear_leftovers, sync_folder, sync_tree
from decrement.outputs.release.manifest import DamagedManifest, load_manifest

# A folder cannot be swapped in one step. Between the two renames the old copy is here.
_OUTGOING = ".latest-outgoing"


def latest_release(out: Path) -> Path | None:
    """The folder of the release that `latest` stands for, if there is one."""
    latest = out / LATEST
    if latest.is_symlink():
        release = out / os.readlink(latest)
        return release if release.is_dir() else None
    for copy in (latest, out / _OUTGOING):
        if _is_copy(copy):
            return _original(copy, out)
    return None


def promote(release: Path, out: Path) -> None:
    """Make a release of `out` the latest. The caller holds the lock on `out`."""
    if not (out / RELEASES / release.name / MANIFEST).is_file():
        raise Refusal(f"{out / RELEASES} holds no release named {release.name}.")
    check_latest_is_ours(out)
    latest, outgoing, incoming = out / LATEST, out / _OUTGOING, aside(out)
    try:
        incoming.symlink_to(Path(RELEASES, release.name), target_is_directory=True)
    except (OSError, NotImplementedError):
        shutil.copytree(out / RELEASES / release.name, incoming)
        sync_tree(incoming)
    if latest.is_symlink() and incoming.is_symlink() and os.name != "nt":
        os.replace(incoming, latest)
    else:
        if os.path.lexists(latest):
            _discard(outgoing, out)
            latest.rename(outgoing)
        incoming.rename(latest)
    sync_folder(out)
    _discard(outgoing, out)
    clear_leftovers(out)


def check_latest_is_ours(out: Path) -> None:
    """Refuse to replace a file or folder of the user's that happens to be called `latest`."""
    latest = out / LATEST
    if latest.exists() and not latest.is_symlink() and not _is_copy(latest):
        raise Refusal(
            f"{latest} is in the way: it is not a release. Move it, or choose another --out."
        )


def _is_copy(folder: Path) -> bool:
    return (folder / MANIFEST).is_file() and (folder / TABLE).is_file()


def _original(copy: Path, out: Path) -> Path:
    try:
        original = out / RELEASES / Path(load_manifest(copy)["release"]).name
    except DamagedManifest:
        return copy
    return original if original.is_dir() else copy


def _discard(path: Path, out: Path) -> None:
    if os.path.lexists(path):
        path.rename(aside(out))
