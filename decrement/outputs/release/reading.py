"""Finds releases, opens them, and checks them against their manifests."""

import os
import re
from pathlib import Path
from typing import Any

import xarray as xr

from decrement.datasets.netcdf import read_netcdf
from decrement.datasets.release_files import LATEST, MANIFEST, RELEASES, TABLE, sha256
from decrement.datasets.upgrading import upgraded
from decrement.errors import Refusal
from decrement.outputs.release.manifest import (
    DamagedManifest,
    check_format,
    files_in,
    load_manifest,
    own_checksum,
)

_NAME = re.compile(r"\d{8}T\d{6}Z-\w+")
# Where `latest` is a copy, replacing it takes two renames. Between them the old copy is here.
OUTGOING = ".latest-outgoing"


def open_release(path: str | os.PathLike[str]) -> xr.Dataset:
    """The table of a release.

    Parameters
    ----------
    path
        An output folder, its ``latest``, a release's folder or a ``table.nc``.

    Returns
    -------
    xarray.Dataset
        A lazy table. It stays that of one release, even if a run moves ``latest`` meanwhile.

    Examples
    --------
    >>> cells = pd.DataFrame({"age": [60], "events": 10, "exposure": 1000})
    >>> cells.to_csv("deaths.csv", index=False)
    >>> study = {"input": {"path": "deaths.csv", "kind": "exposures"}}
    >>> release = decrement.run(study, "out", direct=True)
    >>> decrement.open_release(release).rate.values.item()
    0.01
    """
    path = Path(path).expanduser()
    if path.is_file() and path.name != MANIFEST:
        return read_table(path.resolve())
    return read_table(locate_release(path) / TABLE)


def read_table(file: Path, *, load_small: bool = False) -> xr.Dataset:
    """A release's `table.nc`, brought up to date if an earlier version wrote it."""
    in_release = file.name == TABLE and (file.parent / MANIFEST).exists()
    study = load_manifest(file.parent)["study"] if in_release else None
    try:
        table = read_netcdf(file, load_small=load_small)
    except PermissionError:
        raise
    except (OSError, ValueError) as error:
        mend = "`decrement verify` says whether the release is damaged."
        if file.suffix != ".nc":
            mend = f"Name the release's folder, or its {TABLE}."
        raise Refusal(f"{file} cannot be read as the table of a release. {mend}") from error
    if "format_version" not in table.attrs:
        raise Refusal(f"{file} is not the table of a release: it has no format_version.")
    check_format(int(table.attrs["format_version"]), file)
    return upgraded(table, study)


def read_manifest(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The manifest of the release that `path` leads to."""
    return load_manifest(locate_release(path))


def locate_release(path: str | os.PathLike[str]) -> Path:
    """The folder of the release that an output folder, `latest` or a release's file leads to."""
    path = Path(path).expanduser()
    folder = path.parent if path.is_file() else path
    if latest := latest_release(folder.parent if folder.name == LATEST else folder):
        return latest.resolve()
    if (folder / MANIFEST).is_file() or (folder / TABLE).is_file():
        return folder.resolve()
    if not path.exists():
        raise Refusal(f"There is no release at {path}: it does not exist.")
    if (folder / RELEASES).is_dir():
        raise Refusal(
            f"{folder} has no latest release. Run its study, or name a folder in "
            f"{folder / RELEASES}."
        )
    raise Refusal(
        f"There is no release at {path}. Name the folder that `decrement run` wrote to, "
        "or one of its releases."
    )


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
    strays = sorted(
        name for name in present - set(manifest["outputs"]) if not _is_system_file(name)
    )
    return faults + [f"{name} is not in the manifest." for name in strays]


def _is_system_file(name: str) -> bool:
    """Whether a file manager or a spreadsheet left this behind when someone looked."""
    base = name.rpartition("/")[2]
    return base in (".DS_Store", "Thumbs.db", "desktop.ini") or base.startswith(("~$", ".~lock."))


def latest_release(out: Path) -> Path | None:
    """The folder of the release that `latest` stands for, if there is one."""
    latest = out / LATEST
    if latest.is_symlink():
        release = out / os.readlink(latest)
        return release if release.is_dir() else None
    for copy in (latest, out / OUTGOING):
        if is_release(copy):
            return _original(copy, out)
    return None


def is_release(folder: Path) -> bool:
    """Whether the folder has the two files of every release."""
    return (folder / MANIFEST).is_file() and (folder / TABLE).is_file()


def _original(copy: Path, out: Path) -> Path:
    try:
        original = out / RELEASES / Path(load_manifest(copy)["release"]).name
    except DamagedManifest:
        return copy
    return original if original.is_dir() else copy


def list_releases(out: Path) -> list[Path]:
    """The folders of all releases, oldest first."""
    folders = (out / RELEASES).glob("*")
    return sorted(each for each in folders if _NAME.fullmatch(each.name) and each.is_dir())


def find_release(out: Path, key: str) -> Path | None:
    """The newest whole, undamaged release with this key."""
    for release in reversed(list_releases(out)):
        try:
            if load_manifest(release)["key"] == key and not verify_release(release):
                return release
        except Refusal:
            continue
    return None
