"""Run a function written for NumPy tables on each chunk of groups, lazily."""

from collections.abc import Callable
from functools import partial

import dask.array
import numpy as np
import xarray as xr

Step = Callable[[xr.Dataset], xr.Dataset]


def by_group(step: Step, inputs: xr.Dataset) -> xr.Dataset:
    """The variables that `step` adds to `inputs`, and the flags as it leaves them.

    Under dask, `step` first runs on one group with every value missing. That tells what it adds,
    and raises its refusals at once, with nothing computed.
    """
    added = partial(_added_by, step)
    if not any(variable.chunks for variable in inputs.data_vars.values()):
        return added(inputs)
    sizes = next(
        v.chunksizes["group"] for v in inputs.data_vars.values() if "group" in v.chunksizes
    )
    chunks = dict.fromkeys(inputs.dims, -1) | {"group": sizes}
    sample = added(_blank(inputs.isel(group=[0])))
    template = sample.drop_dims("group").assign_coords(
        {name: c for name, c in sample.coords.items() if "group" not in c.dims}
        | {name: c for name, c in inputs.coords.items() if "group" in c.dims}
    )
    for name, values in sample.data_vars.items():
        blocks = tuple(sizes if dim == "group" else (n,) for dim, n in values.sizes.items())
        empty = dask.array.empty(tuple(map(sum, blocks)), chunks=blocks, dtype=values.dtype)
        template[name] = (values.dims, empty, values.attrs)
    lazy = inputs.assign(
        {name: v.variable.chunk({d: chunks[d] for d in v.dims}) for name, v in inputs.items()}
    )
    found = xr.map_blocks(added, lazy, template=template)
    return found.assign_coords(template.coords)


def with_added(table: xr.Dataset, added: xr.Dataset) -> xr.Dataset:
    """The table with the variables from `by_group`, and any new axes that they have."""
    new_axes = {name: c.variable for name, c in added.coords.items() if name not in table.coords}
    return table.assign_coords(new_axes).assign({n: v.variable for n, v in added.items()})


def _added_by(step: Step, inputs: xr.Dataset) -> xr.Dataset:
    return step(inputs).drop_vars([name for name in inputs.data_vars if name != "flag"])


def _blank(inputs: xr.Dataset) -> xr.Dataset:
    def blank(values: xr.DataArray) -> np.ndarray:
        return np.broadcast_to(
            np.array(np.nan if values.dtype.kind == "f" else 0, values.dtype), values.shape
        )

    return inputs.copy(data={name: blank(values) for name, values in inputs.items()})
