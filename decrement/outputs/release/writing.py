"""Changes an output folder: writes a release, makes it the latest, and removes old ones.

Each change is prepared under a scratch name and takes effect by a rename, so that a reader never
sees half a release. `latest` is a link to a release or, where links are not allowed, a copy of it.
"""

import os
import shutil
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import xarray as xr

from decrement.datasets.netcdf import write_netcdf
from decrement.datasets.release_files import LATEST, MANIFEST, RELEASES, TABLE, sha256
from decrement.errors import Refusal
from decrement.outputs.formats import check_formats, write_formats
from decrement.outputs.publication import PROGRAM, Publication, redacted
from decrement.outputs.release.manifest import FORMAT_VERSION, files_in, write_manifest
from decrement.outputs.release.reading import (
    OUTGOING,
    is_release,
    latest_release,
    list_releases,
    open_release,
    read_manifest,
)

_STAMP = "%Y%m%dT%H%M%SZ"
# Work in progress stays out of releases/, where a reader's glob would find it.
_SCRATCH = ".unfinished-"


def write_release(publication: Publication, out: Path) -> Path:
    """Write a release in `out` and return its folder. The caller holds the lock on `out`."""
    (out / RELEASES).mkdir(parents=True, exist_ok=True)
    check_latest_is_ours(out)
    _clear_leftovers(out)
    now = datetime.now(UTC)
    release = out / RELEASES / _next_name(out, publication.key, now)
    folder = _scratch_path(out)
    folder.mkdir()
    try:
        public = redacted(publication)
        public = replace(public, previous=_previous_table(publication, out))
        checksums = _write_files(public, _with_cf_attributes(public, release.name, now), folder)
        write_manifest(public, folder, release.name, now, checksums)
        _sync_tree(folder)
        folder.rename(release)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    _sync_folder(release.parent)
    return release


def _write_files(publication: Publication, table: xr.Dataset, folder: Path) -> dict[str, str]:
    """Write the table beside the other formats, and give the checksum of each file.

    The formats may take long, so they stay in this thread, where Ctrl-C can stop them.
    """

    def write_table() -> str:
        write_netcdf(table, folder / TABLE, compress=True)
        return _synced_checksum(folder / TABLE)

    check_formats(publication)
    with ThreadPoolExecutor(2) as threads:
        checksums = {TABLE: threads.submit(write_table)}
        for _ in write_formats(publication, folder):
            # The table has a hidden name until it is whole.
            new = (name for name in files_in(folder) if name not in checksums and name[0] != ".")
            checksums |= {name: threads.submit(_synced_checksum, folder / name) for name in new}
    return {name: checksums[name].result() for name in sorted(checksums)}


def _synced_checksum(path: Path) -> str:
    """A large file takes a while to reach the disk, so it sets out while others are written."""
    _sync_file(path)
    return sha256(path)


def _previous_table(publication: Publication, out: Path) -> xr.Dataset | None:
    """The latest release's table, unless it is damaged or may show what this release withholds."""
    settings = publication.study.publish
    if "html" not in settings.formats or (latest := latest_release(out)) is None:
        return None
    limits = settings.model_dump(mode="json", exclude_defaults=True, exclude={"formats"})
    with suppress(Refusal, OSError):
        earlier = read_manifest(latest)["study"].get("publish", {})
        if all(earlier.get(key) == value for key, value in limits.items()):
            return open_release(latest)
    return None


def _with_cf_attributes(publication: Publication, name: str, now: datetime) -> xr.Dataset:
    """The table with the global attributes of the CF conventions."""
    return publication.table.assign_attrs(
        Conventions="CF-1.11",
        title=publication.study.title,
        source=PROGRAM,
        history=f"{now:%Y-%m-%dT%H:%M:%SZ} published by {PROGRAM}",
        release=name,
        format_version=np.int32(FORMAT_VERSION),
    )


def promote(release: Path, out: Path) -> None:
    """Make a release of `out` the latest. The caller holds the lock on `out`."""
    if not (out / RELEASES / release.name / MANIFEST).is_file():
        raise Refusal(f"{out / RELEASES} holds no release named {release.name}.")
    check_latest_is_ours(out)
    latest, outgoing, incoming = out / LATEST, out / OUTGOING, _scratch_path(out)
    try:
        incoming.symlink_to(Path(RELEASES, release.name), target_is_directory=True)
    except (OSError, NotImplementedError):
        shutil.copytree(out / RELEASES / release.name, incoming)
        _sync_tree(incoming)
    if latest.is_symlink() and incoming.is_symlink() and os.name != "nt":
        os.replace(incoming, latest)
    else:
        if os.path.lexists(latest):
            _discard(outgoing, out)
            latest.rename(outgoing)
        incoming.rename(latest)
    _sync_folder(out)
    _discard(outgoing, out)
    _clear_leftovers(out)


def check_latest_is_ours(out: Path) -> None:
    """Refuse to replace a file or folder of the user's that happens to be called `latest`."""
    latest = out / LATEST
    if latest.exists() and not latest.is_symlink() and not is_release(latest):
        raise Refusal(
            f"{latest} is in the way: it is not a release. Move it, or choose another --out."
        )


def _discard(path: Path, out: Path) -> None:
    if os.path.lexists(path):
        path.rename(_scratch_path(out))


def _next_name(out: Path, key: str, now: datetime) -> str:
    """A name that sorts after all others, even within one second or if the clock went back."""
    if releases := list_releases(out):
        last = datetime.strptime(releases[-1].name.partition("-")[0], _STAMP).replace(tzinfo=UTC)
        now = max(now, last + timedelta(seconds=1))
    return f"{now.strftime(_STAMP)}-{key[:8]}"


def prune_releases(out: Path, keep: int) -> list[Path]:
    """Remove all releases but the newest `keep` and the latest, and return those removed.

    The caller holds the lock on `out`.
    """
    if keep < 1:
        raise Refusal(f"Cannot keep {keep} releases. Keep at least 1.")
    latest = latest_release(out)
    old = [each for each in list_releases(out)[:-keep] if not (latest and each.samefile(latest))]
    for release in old:
        # One rename takes it out of sight, so a kill cannot leave half a release.
        release.rename(_scratch_path(out))
    _clear_leftovers(out)
    return old


def _scratch_path(out: Path) -> Path:
    """A new name for something that is being built or thrown away."""
    return out / f"{_SCRATCH}{uuid.uuid4().hex[:12]}"


def _clear_leftovers(out: Path) -> None:
    """Remove what a killed run left under scratch names. The caller holds the lock on `out`."""
    for leftover in out.glob(f"{_SCRATCH}*"):
        if leftover.is_symlink():
            leftover.unlink()
        else:
            shutil.rmtree(leftover, ignore_errors=True)


def _sync_tree(folder: Path) -> None:
    """Put a folder and all in it on the disk, so that a rename cannot get there first."""
    for path in folder.rglob("*"):
        if path.is_dir():
            _sync_folder(path)
        else:
            _sync_file(path)
    _sync_folder(folder)


def _sync_file(path: Path) -> None:
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


def _sync_folder(folder: Path) -> None:
    """Put a folder's entries on the disk. Windows and some network drives cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
