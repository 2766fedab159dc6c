"""Read a table that a stage refers to: fertility, a standard table, a population."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from decrement.config.grid import Grid
from decrement.config.input import TableSource
from decrement.config.time import Time
from decrement.datasets.reconciliation import Reconciliation
from decrement.datasets.table import DIMS, GROUP_JOINER
from decrement.datasets.window import regroup_ages, regroup_years
from decrement.inputs.causes import CauseMap
from decrement.inputs.cells.assembly import assemble
from decrement.inputs.cells.block import AXES, Wanted
from decrement.inputs.cells.counting import account
from decrement.inputs.cells.kinds import on_axes
from decrement.inputs.cells.layouts import read_layouts


def read_reference(source: TableSource, roles: Sequence[str]) -> tuple[xr.Dataset, Reconciliation]:
    """The table with one variable, named for the first of `roles` that the file has.

    A select table adds `select_q_independent`, with its duration counted from 0.
    """
    reading = read_layouts(source, Wanted(one_of=tuple(roles)))
    assembly = assemble(reading, source, CauseMap(None, None))
    ((role, cube),) = assembly.cubes.items()
    table = assembly.axes().assign({role: (DIMS, on_axes(role, cube))})
    if reading.select:
        table["select_q_independent"] = _select(reading.select, table)
    ages, years = regroup_ages(table, Grid()), regroup_years(table, Grid(), Time())
    return table, account(assembly, reading, ages, years)


def _select(tables: list[tuple[dict[str, str], xr.DataArray]], table: xr.Dataset) -> xr.DataArray:
    """The select tables of the files, each at the cause and group of its ultimate table."""
    aligned = xr.align(*(select for _, select in tables), join="outer")
    causes, groups = table["cause"].values.tolist(), table["group"].values.tolist()
    values = np.full((*aligned[0].shape, len(causes), len(groups)), np.nan)
    for (labels, _), select in zip(tables, aligned, strict=True):
        cause = causes.index(labels["cause"]) if "cause" in labels else 0
        group = [text for name, text in labels.items() if name not in AXES]
        values[..., cause, groups.index(GROUP_JOINER.join(group)) if group else 0] = select
    return xr.DataArray(values, aligned[0].coords, (*aligned[0].dims, "cause", "group"))
