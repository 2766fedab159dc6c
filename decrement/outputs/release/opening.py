"""Opens a release, given any path that leads to it."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from decrement.datasets.netcdf import read_netcdf
from decrement.datasets.release_files import LATEST, MANIFEST, RELEASES, TABLE
from decrement.datasets.upgrading import upgraded
from decrement.errors import Refusal
from decrement.outputs.release.latest import latest_release
from decrement.outputs.release.manifest import check_format, load_manifest


def open_release(path: str | os.PathLike[str]) -> xr.Dataset:
    """The table of a release.

    `path` is an output folder, its `latest`, a release's folder or a `table.nc`. The table stays
    that of one release, even if a run moves `latest` while it is in use.
    """
    path = Path(path).expanduser()
    if path.is_file() and path.name != MANIFEST:
        file = path.resolve()
    else:
        file = locate_release(path) / TABLE
    in_release = file.name == TABLE and (file.parent / MANIFEST).exists()
    study = load_manifest(file.parent)["study"] if in_release else None
    try:
        table = read_netcdf(file)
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
