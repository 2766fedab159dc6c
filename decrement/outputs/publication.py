"""What a run hands over to be published."""

from collections.abc import Mapping
from dataclasses import dataclass

import xarray as xr

from decrement.config.study import Study
from decrement.datasets.reconciliation import Note, Reconciliation
from decrement.datasets.variables import Variables


@dataclass(frozen=True)
class Publication:
    """Everything that goes into a release."""

    table: xr.Dataset
    """The finished table, with small counts already withheld. It may be lazy."""
    variables: Mapping[str, Variables]
    """How each variable is declared, under the name of the stage that adds it."""
    study: Study
    reconciliation: Reconciliation
    notes: list[Note]
    inputs: dict[str, str]
    """The SHA-256 of each input file, by name."""
    key: str
    """The hash of everything that decides the release."""
