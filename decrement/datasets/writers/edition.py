"""What a run hands over to be published."""

from dataclasses import dataclass

import xarray as xr

from decrement.config.study import Study
from decrement.datasets.intake import Intake
from decrement.datasets.notes import Note


@dataclass(frozen=True)
class Edition:
    """Everything that goes into a release."""

    table: xr.Dataset
    """The finished table, with small counts already withheld. It may be lazy."""
    study: Study
    intake: Intake
    notes: list[Note]
    inputs: dict[str, str]
    """The SHA-256 of each input file, by name."""
    key: str
    """The hash of everything that decides the release."""
