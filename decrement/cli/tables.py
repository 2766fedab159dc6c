"""Prints parts of a table."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from decrement.cli.picking import (
    OPTIONS,
    choices_along,
    in_ages,
    in_forecast_years,
    pick_places,
    pick_variables,
    usual_place,
)
from decrement.cli.printing import say, say_table
from decrement.datasets.labels import class_label, class_labels
from decrement.datasets.table import ALL, NO_CALENDAR, axis_name

_PREVIEW_ROWS = 6
# No step lies at 1, around which ratios fall.
_DECIMALS_BELOW = {0.5: 6, 5: 4, 100: 2, 10_000: 1}


def say_cells(
    table: xr.Dataset,
    variables: Sequence[str],
    labels: Mapping[str, Sequence[Any] | None],
    ages: tuple[float, float],
    everything: bool,
) -> None:
    """Print a block for each year, cause and group in `labels`, and name what else there is.

    Along a dimension with no labels, one is printed, or all if `everything`. Where there is only
    one age, the groups share a block.
    """
    names = pick_variables(table, variables)
    part = in_ages(table, ages)[names]
    if "forecast_year" in part.dims:
        part, years = in_forecast_years(part, labels["calendar"] or [])
        labels = {**labels, "calendar": years}
    places = {
        dim: pick_places(table, dim, labels[dim], everything) for dim in OPTIONS if dim in part.dims
    }
    part = part.isel(places).compute()
    blocks = {dim: range(len(each)) for dim, each in places.items()}
    if part.sizes.get("age", 1) == 1 and part.sizes.get("group", 1) > 1:
        del blocks["group"]
    for indices in product(*blocks.values()):
        _say_block(part.isel(dict(zip(blocks, indices, strict=True))), names)
    hints = [
        f"--{OPTIONS[dim]} takes {choices_along(table, dim)}."
        for dim, shown in places.items()
        if len(shown) < table.sizes[dim] and not labels[dim]
    ]
    if hints:
        say("\n".join(["", *hints, "--all prints them all."]), dim=True)


def say_preview(table: xr.Dataset) -> None:
    """Print a few rows of the block that `show` prints unasked, spread over those with figures."""
    names = pick_variables(table, ())
    places = {dim: usual_place(table, dim) for dim in OPTIONS if dim in table[names].dims}
    block = table[names].isel(places).compute()
    rows = "age" if "age" in block.dims else next(iter(block.dims), None)
    block = block.isel({dim: [0] for dim in block.dims if dim != rows})
    if rows and (along := [name for name in names if rows in block[name].dims]):
        first = block[along[0]]
        filled = first > 0 if along[0] == "exposure" else first.notnull()
        known = np.flatnonzero(filled.values if filled.any() else ~filled.values)
        spread = np.linspace(0, known.size - 1, _PREVIEW_ROWS).round().astype(int)
        block = block.isel({rows: known[np.unique(spread)]})
    _say_block(block, names)


def say_variables(table: xr.Dataset) -> None:
    """Print the name and meaning of each variable."""
    width = max(len(str(name)) for name in table)
    for name, variable in table.items():
        say(variable.attrs.get("long_name", ""), indent=f"{name!s:<{width}}  ")


def _say_block(block: xr.Dataset, names: list[str]) -> None:
    """Print one year, cause and group: a table for each set of dimensions that remains."""
    say()
    if heading := _heading(block):
        say(heading, bold=True)
    alike: dict[tuple[Any, ...], list[str]] = {}
    for name in names:
        alike.setdefault(block[name].dims, []).append(name)
    for place, (dims, same) in enumerate(alike.items()):
        if place:
            say()
        labels = list(product(*(_labels(block, dim) for dim in dims)))
        columns = [_numbers(block[name], _figure_of(block, name)) for name in same]
        rows = [[*label, *row] for label, *row in zip(labels, *columns, strict=True)]
        axes = [axis_name(block) if dim == "age" else str(dim) for dim in dims]
        say_table([[*axes, *same], *rows], labels=len(dims))


def _heading(block: xr.Dataset) -> str:
    parts = []
    if "calendar" in block.coords and block["calendar"] != NO_CALENDAR:
        parts.append(class_label(block["calendar"].item(), block["calendar_width"].item()))
    for dim in ("cause", "group"):
        if dim in block.coords and dim not in block.dims and block[dim] != ALL:
            parts.append(f"{dim} {block[dim].item()}".replace("\n", " "))
    return ", ".join(parts)


def _labels(block: xr.Dataset, dim: Any) -> list[str]:
    if dim == "age":
        return class_labels(block, dim)
    return [str(label) for label in block[dim].values]


def _figure_of(block: xr.Dataset, name: str) -> xr.DataArray:
    """The figure that a limit belongs to, if the block has it, and else the variable itself."""
    figure = name.removesuffix("_lower").removesuffix("_upper")
    return block[figure if figure in block else name]


def _numbers(column: xr.DataArray, like: xr.DataArray) -> list[str]:
    """A column with the decimals that suit the size of `like`. A dot is a missing value."""
    values = column.values.ravel()
    known = np.abs(values[~np.isnan(values)])
    if np.array_equal(known, known.round()):
        decimals = 0
    else:
        sizes = np.abs(like.values[np.abs(like.values) > 0])
        typical = np.median(sizes if sizes.size else known[known > 0])
        decimals = next((n for limit, n in _DECIMALS_BELOW.items() if typical < limit), 0)
    return ["." if np.isnan(value) else f"{value:,.{decimals}f}" for value in values]
