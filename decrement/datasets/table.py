"""The shape of the table: its axes, and how variables are put on them."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from decrement.config.refusal import Refusal
from decrement.datasets.variables import VARIABLES

DIMS = ("age", "calendar", "cause", "group")
ALL = "all"
GROUP_JOINER = " / "
NO_CALENDAR = 0

MOST_GROUPS = 10_000
MOST_CAUSES = 1_000
MOST_CELLS = 50_000_000
CELLS_PER_CHUNK = 500_000


def empty_table(
    *,
    age: ArrayLike,
    age_width: ArrayLike,
    calendar: ArrayLike = (NO_CALENDAR,),
    calendar_width: ArrayLike = (1,),
    causes: Sequence[str] = (ALL,),
    groups: Sequence[tuple[str, ...]] = ((),),
    group_columns: Sequence[str] = (),
) -> xr.Dataset:
    """The axes with no variable on them. A group is one label from each group column."""
    labels = [GROUP_JOINER.join(group) if group else ALL for group in groups]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise Refusal(
            f'Two different groups would both be called "{twice}". '
            f'Take "{GROUP_JOINER}" out of the labels in the group columns.'
        )
    years = {"units": "year"}
    table = xr.Dataset(
        coords={
            "age": ("age", np.asarray(age, np.int64), {"long_name": "lower edge of age", **years}),
            "calendar": (
                "calendar",
                np.asarray(calendar, np.int64),
                {"long_name": "first year of the period", "units": "1"},
            ),
            "cause": ("cause", _text(causes), {"long_name": "cause"}),
            "group": ("group", _text(labels), {"long_name": "group"}),
            "age_width": (
                "age",
                np.asarray(age_width, float),
                {"long_name": "width of the age class, infinite if open", **years},
            ),
            "calendar_width": (
                "calendar",
                np.asarray(calendar_width, np.int64),
                {"long_name": "length of the period", **years},
            ),
        }
    )
    if list(group_columns) != ["group"]:
        for place, column in enumerate(group_columns):
            part = _text([group[place] for group in groups])
            table.coords[_free_name(column, table)] = ("group", part, {"long_name": column})
    return table


def group_coordinates(table: xr.Dataset) -> list[str]:
    """Names of the coordinates that hold the labels of each group column."""
    return [str(n) for n, c in table.coords.items() if c.dims == ("group",) and n != "group"]


def with_variables(table: xr.Dataset, **variables: xr.DataArray | np.ndarray) -> xr.Dataset:
    """The table with these variables, each ordered and described as the registry says."""
    described = {}
    for name, values in variables.items():
        entry = VARIABLES[name]
        attrs = {"long_name": entry.long_name, "units": entry.units}
        if isinstance(values, xr.DataArray):
            described[name] = values.transpose(*entry.dims).drop_attrs(deep=False)
        else:
            described[name] = xr.DataArray(values, dims=entry.dims)
        described[name] = described[name].assign_attrs(attrs)
    return table.assign(described)


def chunked(table: xr.Dataset) -> xr.Dataset:
    """The table on dask chunks of whole groups, which no stage needs to split."""
    per_group = table.sizes["age"] * table.sizes["calendar"] * table.sizes["cause"]
    return table.chunk(
        dict.fromkeys(table.dims, -1) | {"group": max(1, CELLS_PER_CHUNK // per_group)}
    ).assign_coords(table.coords.to_dataset().compute().coords)


def is_one_chunk(table: xr.Dataset) -> bool:
    """Whether `chunked` would leave the table whole."""
    cells = math.prod(table.sizes[dim] for dim in DIMS)
    return cells <= CELLS_PER_CHUNK or table.sizes["group"] == 1


def chunked_if_large(table: xr.Dataset) -> xr.Dataset:
    """The table as a stage takes it: dask would only slow down a table of one chunk."""
    return table if is_one_chunk(table) else chunked(table)


def check_size(ages: int, periods: int, causes: int, groups: int) -> None:
    """Refuse a grid past the limits, before anything of that size is made."""
    if groups > MOST_GROUPS:
        raise Refusal(
            f"The group columns give more than {MOST_GROUPS:,} groups, which is the limit. "
            "Is one of them an identifier, such as a policy number? "
            "Name only columns with few labels as group under [input.columns]."
        )
    if causes > MOST_CAUSES:
        raise Refusal(
            f"The input has more than {MOST_CAUSES:,} causes, which is the limit. "
            "Gather the codes into fewer causes under [causes]."
        )
    if ages * periods * causes * groups > MOST_CELLS:
        raise Refusal(
            f"A grid of {ages:,} ages, {periods:,} periods, {causes:,} causes and {groups:,} "
            f"groups is past the limit of {MOST_CELLS:,} cells. Use fewer groups or causes, "
            'or set calendar = "pooled" under [grid].'
        )


def _text(labels: Sequence[str]) -> np.ndarray:
    return np.array(list(labels), dtype=object)


def _free_name(column: str, table: xr.Dataset) -> str:
    """A name for a group column that netCDF takes and that no variable has, in any case."""
    name = "".join(c if c.isalnum() else "_" for c in column).strip("_")[:60]
    taken = {str(n).casefold() for n in (*table.coords, *VARIABLES)}
    taken |= {dim for entry in VARIABLES.values() for dim in entry.dims}
    while not name[:1].isalpha() or name.casefold() in taken:
        name = f"group_{name}"
    return name
