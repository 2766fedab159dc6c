"""Finds the part of a table that the options of `show` ask for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from decrement.datasets.table import NO_CALENDAR, ONLY_VARIABLES
from decrement.datasets.totals import TOTAL, group_labels, totals_of
from decrement.errors import Refusal, listing, suggest

# The usual columns, each the first of its choices that the table has.
_USUAL = (
    ("exposure", "at_start"),
    ("events",),
    ("rate",),
    ("rate_graduated",),
    ("q_independent",),
    ("q_dependent",),
    ("ex",),
)
LIFE_TABLE_COLUMNS = ("nmx", "nax", "nqx", "lx", "ndx", "nLx", "Tx", "ex")
RATIO_COLUMNS = ("smr_actual", "smr_expected", "smr", "smr_lower", "smr_upper", "smr_amount")
OPTIONS = {"calendar": "year", "cause": "cause", "group": "group"}


def pick_variables(table: xr.Dataset, asked: Sequence[str]) -> list[str]:
    """The names asked for, which may be joined by commas; or else the usual ones."""
    names = [name for each in asked for name in each.split(",")]
    for name in names:
        if name not in table.data_vars:
            raise Refusal(
                f'The release has no variable "{name}". {suggest(name, map(str, table))} '
                "--list gives them all."
            )
    usual = (next((name for name in choices if name in table), None) for choices in _USUAL)
    if not names and ONLY_VARIABLES in table.attrs:
        return [str(name) for name in table if name != "flag"]
    return list(dict.fromkeys(names)) or [name for name in usual if name]


def in_breakdown(table: xr.Dataset, by: str) -> xr.Dataset:
    """The table with only the segments of one breakdown of actual over expected."""
    if "segment_by" not in table.coords:
        raise Refusal("The release has no actual over expected. Add [standard] to its study.")
    breakdowns = table["segment_by"].values
    if not (chosen := breakdowns == ", ".join(name.strip() for name in by.split(","))).any():
        raise Refusal(
            f'The release has no breakdown by "{by}". {suggest(by, breakdowns)} '
            "For another, list it in by under [standard]."
        )
    return table.isel(segment=chosen)


def in_ages(table: xr.Dataset, ages: tuple[float, float]) -> xr.Dataset:
    """The table in the classes that hold any of these ages."""
    edges, widths = table["age"].values, table["age_width"].values
    chosen = np.flatnonzero((edges + widths > ages[0]) & (edges <= ages[1]))
    if not chosen.size:
        raise Refusal(f"The release has no such age. Its ages run {edges[0]} to {edges[-1]}.")
    return table.isel(age=chosen)


def in_forecast_years(part: xr.Dataset, asked: Sequence[int]) -> tuple[xr.Dataset, list[int]]:
    """The part in those of the asked years that are forecast, if any, and the other years."""
    years = part["forecast_year"].values
    others = [year for year in asked if year not in years]
    if others and "calendar" not in part.dims:
        raise Refusal(f'The forecast has no year "{others[0]}". It has {years[0]} to {years[-1]}.')
    chosen = np.isin(years, asked)
    return (part.isel(forecast_year=chosen) if chosen.any() else part), others


def pick_places(
    table: xr.Dataset, dim: str, asked: Sequence[Any] | None, everything: bool
) -> list[int]:
    """The places of the labels asked for. With none, the usual one, or all if `everything`."""
    if asked and dim == "group":
        return [place for label in asked for place in _groups_named(table, label)]
    if asked:
        return [_place(table, dim, label) for label in asked]
    return list(range(table.sizes[dim])) if everything else [usual_place(table, dim)]


def usual_place(table: xr.Dataset, dim: str) -> int:
    """The last period, the first cause, and the widest total or else the first group."""
    if dim == "group":
        return _widest(table, range(table.sizes[dim]))[0]
    return table.sizes[dim] - 1 if dim == "calendar" else 0


def _groups_named(table: xr.Dataset, name: str) -> list[int]:
    """The group of this name, or else the widest that have each of its labels in some column."""
    if name in (names := table["group"].values.tolist()):
        return [names.index(name)]
    groups, parts = group_labels(table), name.split(" / ")
    known = dict.fromkeys(str(label) for labels in groups for label in labels)
    if found := [at for at, labels in enumerate(groups) if set(parts) <= set(labels)]:
        return _widest(table, found)
    unknown = [part for part in parts if part not in known]
    mend = suggest(unknown[0], known) if unknown else f"It has {listing(names)}."
    raise Refusal(f'The release has no group "{name}". {mend}')


def _widest(table: xr.Dataset, groups: Sequence[int]) -> list[int]:
    """Those of the groups that are totals over the most columns."""
    summed = np.array([labels.count(TOTAL) for labels in group_labels(table)]) * totals_of(table)
    most = summed[groups].max()
    return [at for at in groups if summed[at] == most]


def _place(table: xr.Dataset, dim: str, label: Any) -> int:
    labels = table[dim].values
    if dim == "calendar":
        matches = (labels <= label) & (label < labels + table["calendar_width"].values)
        mend = f"It has {choices_along(table, dim)}."
    else:
        matches, mend = labels == label, suggest(label, labels)
    if not matches.any():
        raise Refusal(f'The release has no {OPTIONS[dim]} "{label}". {mend}')
    # Of periods that overlap, the last is the one labelled by this year.
    return int(matches.nonzero()[0][-1])


def choices_along(table: xr.Dataset, dim: str) -> str:
    """In words, what the dimension's option takes."""
    labels = table[dim].values
    if dim == "group" and len(columns := list(zip(*group_labels(table), strict=True))) > 1:
        each = (listing(dict.fromkeys(column), most=3) for column in columns)
        return f'labels of one or more columns, joined by " / ": {"; ".join(each)}'
    if dim != "calendar":
        return listing(labels)
    end = labels[-1] + table["calendar_width"].values[-1] - 1
    return "no dates" if labels[0] == NO_CALENDAR else f"{labels[0]} to {end}"
