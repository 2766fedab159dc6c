"""How classes, periods and cells are named in files and messages."""

import math

import numpy as np
import xarray as xr

from decrement.datasets.table import ALL, NO_CALENDAR
from decrement.errors import counted, listing


def period_name(table: xr.Dataset, at: int) -> str:
    """A period as users write it, such as "2019" or "2017-2019"."""
    first, width = int(table["calendar"][at]), int(table["calendar_width"][at])
    return class_label(first, width)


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


def class_label(edge: int, width: float) -> str:
    """A class of ages or years as offices write it: 0, 1-4 or 85+."""
    if math.isinf(width):
        return f"{edge}+"
    return f"{edge}" if width == 1 else f"{edge}-{edge + width - 1:.0f}"


def class_labels(table: xr.Dataset, dim: str) -> list[str]:
    """The label of each class along `age` or `calendar`."""
    return list(map(class_label, table[dim].values, table[f"{dim}_width"].values))
