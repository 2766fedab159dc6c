"""Restores what a table states, where an earlier version stored it or its attributes are lost.

Only what the rest of the table proves is restored. Anything else stays unstated, and a stage whose
figures depend on it refuses the table.
"""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.canonical import is_lazy, with_axes_stated
from decrement.datasets.table import (
    ASSUMPTIONS,
    DIMS,
    INPUT_KIND,
    LAST_REPORTED_AGE,
    TEMPORARY_CAUSE,
    TIME_SCALE,
    with_assumptions,
)

# The first of these variables that a table has can come from no later kind of input.
_KIND_BY_VARIABLE = {"exposure_initial": "records", "at_start": "movements", "events": "exposures"}
_SCALE_BY_DESCRIPTION = {
    "lower edge of age": "age",
    "lower edge of duration since entry": "duration",
}


def upgraded(table: xr.Dataset, study: Mapping[str, Any] | None = None) -> xr.Dataset:
    """A table as it was stored, stating what one of today does.

    Version 0.1 kept some of that on its variables, and a release's assumptions only in the
    manifest's `study`.
    """
    is_stored = table.attrs.keys() & {"format_version", "rows_read"}
    if is_stored and INPUT_KIND not in table.attrs:
        found = {
            key: values.attrs[key]
            for values in table.variables.values()
            for key in values.attrs.keys() & {LAST_REPORTED_AGE, TEMPORARY_CAUSE}
        }
        table = restored(table.assign_attrs(found))
        if study and ASSUMPTIONS not in table.attrs:
            table = with_assumptions(table, Estimate.model_validate(study["estimate"]))
    return with_axes_stated(table) if study and set(DIMS) <= set(table.dims) else table


def restored(table: xr.Dataset) -> xr.Dataset:
    """The table with those of its lost attributes that can have had only one value."""
    kinds = (kind for name, kind in _KIND_BY_VARIABLE.items() if name in table)
    found: dict[str, Any] = {INPUT_KIND: next(kinds, "probabilities")}
    # Records have these counts too, so a few variables of theirs can look like movements.
    if found[INPUT_KIND] == "movements" and "exposure" in table and "rate" not in table:
        del found[INPUT_KIND]
    ages = table.variables.get("age")
    if ages is not None and (scale := _SCALE_BY_DESCRIPTION.get(ages.attrs.get("long_name", ""))):
        found[TIME_SCALE] = scale
    can_tell = {"rate_graduated", "exposure"} <= set(table) and "age" in table.indexes
    if can_tell and not is_lazy(table):
        # A class that was added to extrapolate has no exposure.
        oldest = table["age"].values.max()
        if table["exposure"].sel(age=oldest).notnull().any():
            found[LAST_REPORTED_AGE] = int(oldest)
    return table.assign_attrs(found | table.attrs)
