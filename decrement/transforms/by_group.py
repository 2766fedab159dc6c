"""Runs functions written for NumPy on each chunk of groups, so that a lazy table stays lazy."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

Step = Callable[[xr.Dataset], xr.Dataset]


def apply_lazily(
    function: Callable[..., Any],
    *arrays: xr.DataArray,
    takes: Sequence[str] = (),
    gives: Sequence[str] = (),
    results: int = 1,
    **keywords: Any,
) -> Any:
    """`xarray.apply_ufunc` for a model of floats, which is also passed the `keywords`.

    The model `takes` these dimensions as the last axes of every array, and `gives` those as the
    last axes of each of its results.
    """
    return xr.apply_ufunc(
        function,
        *(array.astype(float, copy=False) for array in arrays),
        kwargs=keywords,
        input_core_dims=[takes] * len(arrays),
        output_core_dims=[gives] * results,
        dask="parallelized",
        output_dtypes=[float] * results,
    )


def by_group(table: xr.Dataset, step: Step, inputs: xr.Dataset) -> xr.Dataset:
    """The table with the variables, axes and flags that `step` adds to `inputs`.

    Under dask, `step` first runs on one group with every value missing. That tells what it adds,
    and raises its refusals at once, with nothing computed. It is always handed the attributes of
    `inputs`, which state how the figures are meant.
    """
    lazy = [values for values in inputs.data_vars.values() if values.chunks]
    if lazy:
        found = _added(step, _blank(inputs.isel(group=[0])))
        variables = _lazily(step, inputs, found, lazy[0].chunksizes["group"])
    else:
        found = _added(step, inputs)
        variables = {name: found.variables[name] for name in found}
    axes = {name: found.variables[name] for name in found.coords if name not in inputs.coords}
    return table.assign_coords(axes).assign(variables)


def _added(step: Step, inputs: xr.Dataset) -> xr.Dataset:
    return step(inputs).drop_vars([name for name in inputs if name != "flag"])


def _blank(inputs: xr.Dataset) -> xr.Dataset:
    def blank(values: xr.DataArray) -> np.ndarray:
        nothing = np.array(np.nan if values.dtype.kind == "f" else 0, values.dtype)
        return np.broadcast_to(nothing, values.shape)

    return inputs.copy(data={name: blank(values) for name, values in inputs.items()})


def _lazily(step: Step, inputs: xr.Dataset, sample: xr.Dataset, groups: tuple[int, ...]) -> dict:
    """The sample's variables for all groups. `xarray.map_blocks` takes a second to set this up."""
    import dask.array

    places = dask.array.arange(sum(groups), chunks=(groups,))
    arguments: list[object] = [places, ("group",)]
    for values in inputs.values():
        chunks = dict.fromkeys(values.dims, -1) | {"group": groups}
        arguments += [values.variable.chunk(chunks).data, values.dims]
    dims = {name: values.dims for name, values in inputs.items()}
    on_chunk = partial(_on_chunk, step, inputs.drop_vars(list(inputs)), dims)
    # Each block of this array is one chunk's whole Dataset.
    tables = dask.array.blockwise(
        on_chunk, ("group",), *arguments, concatenate=True, meta=np.empty(0, object)
    )
    variables = {}
    for name, values in sample.items():
        data = dask.array.blockwise(
            partial(_values, name=str(name)),
            values.dims,
            tables,
            ("group",),
            new_axes={dim: size for dim, size in values.sizes.items() if dim != "group"},
            meta=np.empty((0,) * values.ndim, values.dtype),
        )
        variables[name] = xr.Variable(values.dims, data, values.attrs)
    return variables


def _on_chunk(
    step: Step, axes: xr.Dataset, dims: dict, places: np.ndarray, *blocks: np.ndarray
) -> xr.Dataset:
    given = {name: (dims[name], block) for name, block in zip(dims, blocks, strict=True)}
    return _added(step, axes.isel(group=places).assign(given))


def _values(table: xr.Dataset, name: str) -> np.ndarray:
    return table.variables[name].values


def sum_by(
    sums: xr.DataArray, dim: str, rows: np.ndarray, places: np.ndarray, size: int
) -> xr.DataArray:
    """These rows along a dimension added up, each at its place along a new one of this size."""
    order = np.argsort(places, kind="stable")
    filled, firsts = np.unique(places[order], return_index=True)

    def add_up(values: np.ndarray) -> np.ndarray:
        added = np.zeros((*values.shape[:-1], size))
        if len(rows):
            added[..., filled] = np.add.reduceat(values[..., rows[order]], firsts, axis=-1)
        return added

    return xr.apply_ufunc(
        add_up,
        sums,
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        exclude_dims={dim},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {dim: size}, "allow_rechunk": True},
    )
