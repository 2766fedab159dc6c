"""Flags, put into words that name their cells."""

import numpy as np
import xarray as xr

from decrement.config.refusal import counted, listing
from decrement.datasets.flags import Flag
from decrement.datasets.notes import Note
from decrement.datasets.scale import scale_of
from decrement.datasets.table import ALL, DIMS, NO_CALENDAR
from decrement.models.arrays import Integers
from decrement.transforms.tables_named import class_name

_MOST_NAMED = 6


def flag_warnings(table: xr.Dataset) -> list[Note]:
    """One warning for each flag that some cell has."""
    if "flag" not in table:
        return []
    bits = table["flag"].transpose(*DIMS).values
    present = np.bitwise_or.reduce(bits, axis=None)
    return [
        Note(flag.stage, f"{_cells(table, bits & flag.mask != 0)}: {flag.warning}", warning=True)
        for flag in Flag
        if present & flag.mask
    ]


def _cells(table: xr.Dataset, where: np.ndarray) -> str:
    """How many cells there are, and the labels that they have along each dimension."""
    ages, years, causes, groups = (
        np.flatnonzero(where.any(axis=tuple({0, 1, 2, 3} - {axis}))) for axis in range(4)
    )
    # A doubt about the cell as a whole is set on every cause, and is counted once.
    whole = bool((where == where[:, :, :1]).all())
    count = int(where[:, :, 0].sum() if whole else where.sum())
    parts = [_spans(scale_of(table), table["age"].values[ages], table["age_width"].values[ages])]
    if table["calendar"].values[0] != NO_CALENDAR:
        widths = table["calendar_width"].values
        parts.append(_spans("year", table["calendar"].values[years], widths[years]))
    if not whole:
        parts.append(_labels("cause", table["cause"].values, causes))
    if list(table["group"].values) != [ALL]:
        parts.append(_labels("group", table["group"].values, groups))
    return f"{counted(count, 'cell')} ({'; '.join(parts)})"


def _spans(noun: str, edges: Integers, widths: np.ndarray) -> str:
    """Classes as ranges, such as "ages 0-4, 17, 90+"."""
    ends = edges + widths
    breaks = np.flatnonzero(edges[1:] != ends[:-1])
    spans = [
        class_name(first, end)
        for first, end in zip(edges[np.r_[0, breaks + 1]], ends[np.r_[breaks, -1]], strict=True)
    ]
    if len(spans) > _MOST_NAMED:
        spans[_MOST_NAMED - 1 : -1] = ["..."]
    return f"{noun}{'s' * bool(widths.sum() > 1)} {', '.join(spans)}"


def _labels(noun: str, labels: np.ndarray, chosen: Integers) -> str:
    if len(chosen) == len(labels) > 2:
        return f"all {len(labels):,} {noun}s"
    return f"{noun}{'s' * (len(chosen) > 1)} {listing(labels[chosen], most=_MOST_NAMED)}"
