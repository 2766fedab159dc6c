"""Builds a release aside and makes it appear by one rename."""

import shutil
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr

from decrement.datasets.netcdf import write_netcdf
from decrement.datasets.release_files import RELEASES, TABLE
from decrement.outputs.publication import Publication
from decrement.outputs.release.latest import check_latest_is_ours, promote
from decrement.outputs.release.layout import aside, clear_leftovers, sync_folder, sync_tree
from decrement.outputs.release.manifest import FORMAT_VERSION, write_manifest
from decrement.outputs.release.shelf import next_name
from decrement.outputs.writers.datapackage import write_datapackage
from decrement.outputs.writers.disclosure import for_readers
from decrement.outputs.writers.formats import WRITERS


def write_release(publication: Publication, out: Path, *, make_latest: bool) -> Path:
    """Publish an publication in `out` and return its folder. The caller holds the lock on `out`."""
    (out / RELEASES).mkdir(parents=True, exist_ok=True)
    check_latest_is_ours(out)
    clear_leftovers(out)
    now = datetime.now(UTC)
    release = out / RELEASES / next_name(out, publication.key, now)
    folder = aside(out)
    folder.mkdir()
    try:
        _fill(folder, for_readers(publication), release.name, now)
        sync_tree(folder)
        folder.rename(release)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    sync_folder(release.parent)
    if make_latest:
        promote(release, out)
    return release


def _fill(folder: Path, publication: Publication, name: str, now: datetime) -> None:
    for form, write in WRITERS.items():
        if form in publication.study.publish.formats:
            write(publication, folder)
    write_datapackage(publication, folder)
    write_netcdf(_described(publication, name, now), folder / TABLE, compression="zlib")
    write_manifest(publication, folder, name, now)


def _described(publication: Publication, name: str, now: datetime) -> xr.Dataset:
    """The table with the global attributes of the CF conventions."""
    program = f"decrement {version('decrement')}"
    return publication.table.assign_attrs(
        Conventions="CF-1.11",
        title=publication.study.title,
        source=program,
        history=f"{now:%Y-%m-%dT%H:%M:%SZ} published by {program}",
        release=name,
        format_version=np.int32(FORMAT_VERSION),
    )
