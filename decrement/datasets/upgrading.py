"""Brings a table that an earlier version stored up to what a table states today."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.table import (
    ASSUMPTIONS,
    INPUT_KIND,
    LAST_REPORTED_AGE,
    TIME_SCALE,
    with_assumptions,
)

_KIND_BY_VARIABLE = {"exposure_initial": "records", "at_start": "movements", "events": "exposures"}


def upgraded(table: xr.Dataset, study: Mapping[str, Any] | None = None) -> xr.Dataset:
    """The table, stating its kind of input and its time scale.

    The first release left these to be told from its variables and their descriptions, and kept the
    assumptions only in the manifest's `study`.
    """
    if INPUT_KIND in table.attrs:
        return table
    kinds = (kind for name, kind in _KIND_BY_VARIABLE.items() if name in table)
    by_duration = "duration" in table["age"].attrs.get("long_name", "")
    table = table.assign_attrs(
        {INPUT_KIND: next(kinds, "probabilities"), TIME_SCALE: "duration" if by_duration else "age"}
    )
    if "rate_graduated" in table and LAST_REPORTED_AGE in table["rate_graduated"].attrs:
        table.attrs[LAST_REPORTED_AGE] = table["rate_graduated"].attrs[LAST_REPORTED_AGE]
    if study and ASSUMPTIONS not in table.attrs:
        table = with_assumptions(table, Estimate.model_validate(study["estimate"]))
    return table
