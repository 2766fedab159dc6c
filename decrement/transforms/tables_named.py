"""Naming life tables, each a year and a group, in the words of a note."""

import numpy as np
import xarray as xr

from decrement.config.refusal import listing
from decrement.datasets.table import ALL, NO_CALENDAR


def period_name(table: xr.Dataset, at: int) -> str:
    """A period as users write it, such as "2019" or "2017-2019"."""
    first, width = int(table["calendar"][at]), int(table["calendar_width"][at])
    return f"{first}-{first + width - 1}" if width > 1 else str(first)


def tables_named(table: xr.Dataset, where: xr.DataArray) -> str:
    """The tables for which a condition holds, such as `3 tables (1990 to 1992; group "male")`."""
    chosen = where.transpose("calendar", "group").values
    if chosen.size == 1:
        return "the table"
    if chosen.all():
        return "every table"
    years, groups = np.flatnonzero(chosen.any(axis=1)), np.flatnonzero(chosen.any(axis=0))
    parts = []
    if table["calendar"].values[0] != NO_CALENDAR:
        names = [period_name(table, int(at)) for at in years]
        unbroken = len(years) == years[-1] - years[0] + 1
        span = f"{names[0]} to {names[-1]}" if unbroken else f"between {names[0]} and {names[-1]}"
        parts.append(span if len(names) > 3 else ", ".join(names))
    if list(table["group"].values) != [ALL]:
        labels = listing(table["group"].values[groups], most=4)
        parts.append(f"group{'s' * (len(groups) > 1)} {labels}")
    return f"{chosen.sum():,} table{'s' * bool(chosen.sum() > 1)} ({'; '.join(parts)})"


def value_range(values: xr.DataArray, form: str) -> str:
    """The one value that there is, or the least and the greatest."""
    least, most = (format(float(each), form) for each in (values.min(), values.max()))
    return least if least == most else f"{least} to {most}"
