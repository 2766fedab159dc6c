"""Naming classes, periods and tables, each a year and a group, in the words of a note."""

import numpy as np
import xarray as xr

from decrement.config.refusal import counted, listing
from decrement.datasets.table import ALL, NO_CALENDAR


def class_name(first: int, end: float) -> str:
    """The ages or years from the first up to the end, such as "17", "0-4" or "90+"."""
    if np.isinf(end):
        return f"{first}+"
    return f"{first}-{end - 1:.0f}" if end - first > 1 else str(first)


def period_name(table: xr.Dataset, at: int) -> str:
    """A period as users write it, such as "2019" or "2017-2019"."""
    first, width = int(table["calendar"][at]), int(table["calendar_width"][at])
    return class_name(first, first + width)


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
    return f"{counted(int(chosen.sum()), 'table')} ({'; '.join(parts)})"


def value_range(values: xr.DataArray | np.ndarray, form: str) -> str:
    """The one value that there is, or the least and the greatest."""
    least, most = (format(float(each), form) for each in (values.min(), values.max()))
    return least if least == most else f"{least} to {most}"
