"""The whole table behind a release of indicators, kept with the checkpoints for the next gates."""

import json
from pathlib import Path

import xarray as xr

from decrement.datasets.netcdf import read_netcdf, write_netcdf
from decrement.datasets.reconciliation import Counts
from decrement.datasets.release_files import CHECKPOINTS
from decrement.inputs.working_files import keep_to_owner, make_private
from decrement.outputs.publication import Publication, without_passing_variables
from decrement.outputs.release.reading import open_release, read_manifest

_FOLDER = Path(CHECKPOINTS, "unpublished")
_COUNTS = "counts"


def keep_unpublished(
    publication: Publication, out: Path, release: Path, latest: Path | None
) -> None:
    """Keep what is behind this release and the latest, and remove what is behind any other."""
    folder = out / _FOLDER
    for file in folder.glob("*"):
        if not latest or file.stem != latest.name:
            file.unlink()
    if publication.study.publish.is_of_indicators:
        make_private(folder)
        table = without_passing_variables(publication.table, publication.variables)
        counts = json.dumps(vars(publication.reconciliation.counts))
        write_netcdf(table.assign_attrs({_COUNTS: counts}), folder / f"{release.name}.nc")
        keep_to_owner(folder / f"{release.name}.nc")


def figures_behind(release: Path, out: Path) -> tuple[xr.Dataset, Counts]:
    """The table and the counts that were kept of a release, or else those that it holds."""
    try:
        table = read_netcdf(out / _FOLDER / f"{release.name}.nc", load_small=True)
    except OSError:
        return open_release(release), Counts(**read_manifest(release)["counts"])
    return table, Counts(**json.loads(table.attrs[_COUNTS]))
