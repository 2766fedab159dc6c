"""Hands a fit the plain arrays of a batch of groups at a time, on all cores."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import dask.config
import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from decrement.models.arrays import Array
from decrement.transforms.blas import one_blas_thread
from decrement.transforms.graduate.methods import Observed
from decrement.transforms.graduate.plan import Plan
from decrement.transforms.processes import call_on_free_core

# Enough curves to spread the cost of a call, and few enough that their covariances stay small.
CURVES_AT_ONCE = 300


@dataclass(frozen=True)
class Chunk:
    """Some groups' data on (group, period, part, age). The standard is on the plan's ages."""

    events: Array
    exposure: Array
    standard: Array | None = None
    events_by_lives: Array | None = None
    """Given with amounts, since the lives decide where there are spikes and enough events."""
    exposure_by_lives: Array | None = None

    def of_groups(self, groups: slice | int) -> "Chunk":
        """The same for some of the groups."""
        return Chunk(**{name: x[groups] for name, x in vars(self).items() if x is not None})

    def of_part(self, plan: Plan, place: int, *, by_lives: bool = False) -> Observed:
        """One part's data at the ages that it is given at."""
        part, pair = plan.parts[place], (self.events, self.exposure)
        if by_lives and self.events_by_lives is not None and self.exposure_by_lives is not None:
            pair = self.events_by_lives, self.exposure_by_lives
        padding = [(0, 0), (0, 0), (0, plan.ages - plan.closed)]
        events, exposure = (
            np.pad(values[:, :, place, : plan.closed], padding)[..., part.given] for values in pair
        )
        standard = None
        if self.standard is not None and part.keys.method == "standard":
            standard = self.standard[:, :, place, part.given]
        return Observed(events, exposure, standard).only(part.fitted)


def fit_lazily(
    function: Callable[[Chunk], Any],
    arrays: Mapping[str, xr.DataArray],
    takes: Sequence[str],
    gives: Sequence[Sequence[str]],
    sizes: dict[str, int],
) -> tuple[xr.DataArray, ...]:
    """Apply a fit to each chunk, a batch of groups at a time, on all the cores that dask may use.

    It `takes` these last axes of the arrays of a `Chunk`, followed by the ages. It `gives` a result
    on each list of last axes, and `sizes` are the lengths of the axes that are new.
    """
    return xr.apply_ufunc(
        partial(_in_batches, function, list(arrays)),
        *arrays.values(),
        input_core_dims=[
            [*takes, "fitted_age" if name == "standard" else "age"] for name in arrays
        ],
        output_core_dims=gives,
        dask="parallelized",
        output_dtypes=[float] * len(gives),
        dask_gufunc_kwargs={
            "output_sizes": {dim: sizes[dim] for dim in sizes.keys() & chain(*gives)}
        },
    )


def _in_batches(function: Callable[[Chunk], Any], names: list[str], *arrays: Array) -> Any:
    """A lazy table's chunk is one batch, and dask's threads fit several. Others need threads."""
    chunk = Chunk(**dict(zip(names, arrays, strict=True)))
    fit = partial(call_on_free_core, partial(_on_one_thread, function))
    count, step = len(chunk.events), groups_at_once(chunk.events.shape[-3])
    if count <= step:
        return fit(chunk)
    batches = [slice(first, first + step) for first in range(0, count, step)]
    results: list[Array] = []
    cores = dask.config.get("num_workers", None) or CPU_COUNT
    with one_blas_thread(), ThreadPoolExecutor(cores) as threads:
        fitted = threads.map(fit, map(chunk.of_groups, batches))
        for batch, own in zip(batches, fitted, strict=True):
            results = results or [np.empty((count, *each.shape[1:])) for each in own]
            for whole, part in zip(results, own, strict=True):
                whole[batch] = part
    return tuple(results)


def _on_one_thread(function: Callable[[Chunk], Any], chunk: Chunk) -> Any:
    with one_blas_thread():
        return function(chunk)


def groups_at_once(periods: int) -> int:
    """How many groups make a batch."""
    return max(1, CURVES_AT_ONCE // periods)
