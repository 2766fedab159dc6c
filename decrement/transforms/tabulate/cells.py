"""Put a table of cells on the study's grid."""

import numpy as np
import xarray as xr

from decrement.datasets.variables import INPUT_VARIABLES, PROBABILITIES, UNSTATED, YOUNGER
from decrement.datasets.window import Cells, Regrouping
from decrement.errors import Refusal


def regrid(cells: Cells) -> xr.Dataset:
    """Sum the input's classes into those of `[grid]`, and leave out what the window does.

    A sum with an unreported part is unreported.
    """
    table = cells.table
    if UNSTATED in table:
        outside = xr.DataArray(~cells.ages.inside, dims="age")
        table = table.assign({YOUNGER: table["events"].where(outside).sum("age")})
    return _along(_along(table, "age", cells.ages), "calendar", cells.years)


def _along(table: xr.Dataset, dim: str, regrouping: Regrouping) -> xr.Dataset:
    merges = regrouping.parts.max() > 1
    if merges and any(name in table for name in PROBABILITIES):
        raise Refusal(
            f"[grid] would merge classes of {dim}, but probabilities cannot be merged without "
            'their exposure. Take the key out, or give events and exposure as kind = "exposures".'
        )
    sums = {
        str(name): _summed(values, dim, regrouping) if dim in values.dims else values
        for name, values in table.items()
    }
    if merges and "ax" in table:
        sums["ax"] = _merged_ax(table, dim, regrouping, sums["ax"])
    width = table[f"{dim}_width"]
    coords = dict(table.coords.variables)
    coords[dim] = xr.Variable(dim, regrouping.lower, table[dim].attrs)
    coords[width.name] = xr.Variable(dim, regrouping.width.astype(width.dtype), width.attrs)
    return INPUT_VARIABLES.add_to(xr.Dataset(coords=coords, attrs=table.attrs), **sums)


def _summed(values: xr.DataArray, dim: str, regrouping: Regrouping) -> xr.DataArray:
    return xr.apply_ufunc(
        regrouping.summed,
        values,
        kwargs={"axis": -1},
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        exclude_dims={dim},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {dim: len(regrouping.lower)}},
    )


def _merged_ax(
    table: xr.Dataset, dim: str, regrouping: Regrouping, unmerged: xr.DataArray
) -> xr.DataArray:
    """The mean of the parts' `ax`, each counted from the new lower edge, weighted by events."""
    lived = table["ax"]
    if dim == "age":
        lived = lived + (table["age"] - regrouping.lower[regrouping.target])
    events = table["events"].sum("cause", skipna=False)
    years = _summed((lived * events).where(events != 0, 0), dim, regrouping)
    weight = _summed(events, dim, regrouping)
    alone = xr.DataArray(regrouping.parts == 1, dims=dim)
    return unmerged.where(alone, years / weight.where(weight > 0, np.nan))
