"""What the stages share in declaring variables and axes, and in asking for those of others."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from decrement.datasets.table import kind_of
from decrement.datasets.variables import Variable
from decrement.errors import Refusal

T = TypeVar("T")

# The endings of a figure's name and of those of its limits.
ENDS = ("", "_lower", "_upper")


def with_limits(name: str, variable: Variable, subject: str = "") -> dict[str, Variable]:
    """A variable and its 95% limits. Their descriptions call it `subject`, or by its name."""
    return {name: variable} | {
        f"{name}_{end}": replace(variable, long_name=f"{end} 95% limit of {subject or name}")
        for end in ("lower", "upper")
    }


def named_with_limits(name: str, figures: Iterable[T]) -> dict[str, T]:
    """A figure, its lower and its upper limit, each under its name."""
    return {name + end: each for end, each in zip(ENDS, figures, strict=True)}


def unlabelled(values: xr.DataArray) -> xr.DataArray:
    """The figures without their labels, which xarray would align at every step."""
    return xr.DataArray(values.variable)


def require_variables(table: xr.Dataset, key: str, *names: str) -> None:
    """Refuse a table that lacks what `key` needs of its kind of input, beyond `Stage.needs`."""
    if missing := [name for name in names if name not in table]:
        raise Refusal(
            f"{key} needs {' and '.join(missing)} in a table of {kind_of(table)}. "
            "Start from the table with all its variables."
        )


def with_axis(
    table: xr.Dataset, name: str, labels: ArrayLike, long_name: str, units: str = ""
) -> xr.Dataset:
    """The table with a new dimension. Labels with no `units` are text."""
    values = np.asarray(labels, None if units else object)
    attrs = {"long_name": long_name} | ({"units": units} if units else {})
    return table.assign_coords({name: (name, values, attrs)})
