"""Loads a lazy table a few groups at a time, so that no writer holds all of it."""

from collections.abc import Iterator

import xarray as xr

VALUES_PER_BATCH = 4_000_000


def group_batches(table: xr.Dataset) -> Iterator[xr.Dataset]:
    """The table in memory, in parts of whole groups."""
    if "group" not in table.dims:
        yield table.compute()
        return
    groups = table.sizes["group"]
    variables = [table.variables[name] for name in table.data_vars]
    fitting = VALUES_PER_BATCH * groups // max(1, len(variables) * max(v.size for v in variables))
    # Whole chunks, since a chunk that is cut would be read once for each part.
    chunk = max(1, *(variable.chunksizes.get("group", (1,))[0] for variable in variables))
    step = max(1, fitting // chunk) * chunk
    for first in range(0, groups, step):
        yield table.isel(group=slice(first, first + step)).compute()


def each_group(table: xr.Dataset) -> Iterator[xr.Dataset]:
    """The table in memory, one group at a time."""
    for batch in group_batches(table):
        for place in range(batch.sizes["group"]):
            yield batch.isel(group=place)
