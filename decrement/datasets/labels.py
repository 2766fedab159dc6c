"""How classes, periods and cells are named in files and messages."""

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr

from decrement.datasets.table import ALL, DIMS, NO_CALENDAR, axis_name
from decrement.errors import counted, listing

_MOST_NAMED = 6


def period_name(table: xr.Dataset, at: int) -> str:
    """A period as users write it, such as "2019" or "2017-2019"."""
    first, width = int(table["calendar"][at]), int(table["calendar_width"][at])
    return class_label(first, width)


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


def number_ranges(values: np.ndarray) -> str:
    """Whole numbers as ranges, such as "0 to 17, 100"."""
    ordered = np.unique(values).astype(int)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def cell_name(cells: xr.DataArray, place: Iterable[int]) -> str:
    """The labels that tell one cell from the others, such as `age 40, year 2019, group "F"`."""
    words = []
    for dim, at in zip(map(str, cells.dims), place, strict=True):
        if cells.sizes[dim] > 1 and dim == "calendar":
            words.append(f"year {period_name(cells.coords.to_dataset(), at)}")
        elif cells.sizes[dim] > 1:
            label = cells[dim].values[at]
            text = f'"{label}"' if isinstance(label, str) else label
            words.append(f"{dim.replace('_', ' ')} {text}")
    return ", ".join(words) or "the table"


def cells_named(table: xr.Dataset, where: xr.DataArray, noun: str = "cell") -> str:
    """How many cells meet a condition, and where, such as `3 cells (ages 0-2; group "male")`."""
    parts = []
    for dim in (dim for dim in DIMS if dim in where.dims):
        chosen = where.any([other for other in where.dims if other != dim]).values
        labels = table[dim].values
        if dim == "age" or (dim == "calendar" and labels[0] != NO_CALENDAR):
            axis = axis_name(table) if dim == "age" else "year"
            parts.append(_class_ranges(axis, labels[chosen], table[f"{dim}_width"].values[chosen]))
        elif dim != "calendar" and list(labels) != [ALL]:
            parts.append(_some_labels(dim, labels, chosen))
    return f"{counted(int(where.sum()), noun)} ({'; '.join(parts)})"


def tables_named(table: xr.Dataset, where: xr.DataArray) -> str:
    """`cells_named` for a condition on periods and groups, each pair of which has one table."""
    if where.size == 1:
        return "the table"
    return "every table" if where.all() else cells_named(table, where.compute(), "table")


def _class_ranges(noun: str, edges: np.ndarray, widths: np.ndarray) -> str:
    """Classes as ranges, such as "ages 0-4, 17, 90+"."""
    ends = edges + widths
    breaks = np.flatnonzero(edges[1:] != ends[:-1])
    ranges = [
        class_label(first, end - first)
        for first, end in zip(edges[np.r_[0, breaks + 1]], ends[np.r_[breaks, -1]], strict=True)
    ]
    if len(ranges) > _MOST_NAMED:
        ranges[_MOST_NAMED - 1 : -1] = ["..."]
    word, space, unit = noun.partition(" ")
    return f"{word}{'s' * bool(widths.sum() > 1)}{space}{unit} {', '.join(ranges)}"


def _some_labels(noun: str, labels: np.ndarray, chosen: np.ndarray) -> str:
    if chosen.all() and len(labels) > 2:
        return f"all {len(labels):,} {noun}s"
    return f"{noun}{'s' * bool(chosen.sum() > 1)} {listing(labels[chosen], most=_MOST_NAMED)}"
