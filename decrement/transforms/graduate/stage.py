"""Joins the parts of the graduate stage, lazily."""

import numpy as np
import xarray as xr

from decrement.config.graduate import Graduate
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import LAST_REPORTED_AGE, assumptions_of
from decrement.transforms.graduate.block import (
    CURVES_AT_ONCE,
    FLAGS,
    extra_labels,
    graduate_block,
    output_dims,
)
from decrement.transforms.graduate.consistent import graduated_probabilities
from decrement.transforms.graduate.plan import Plan, extended, make_plan
from decrement.transforms.graduate.select import graduate_select
from decrement.transforms.graduate.sharing import compare_groups
from decrement.transforms.graduate.threads import on_one_thread
from decrement.transforms.graduate.variables import VARIABLES
from decrement.transforms.probabilities import impossible

_LONG_NAMES = {"test": "test of the graduation", "parameter": "law and parameter", "law": "law"}


def graduate(table: xr.Dataset, settings: Graduate) -> xr.Dataset:
    """The table with graduated rates and probabilities, and the tests of their fit."""
    estimate, last_reported = assumptions_of(table), int(table["age"][-1])
    table = _in_small_chunks(extended(table, settings))
    plan = make_plan(table, settings, last_reported)
    table = _with_curves(table, plan)
    table = table.assign_attrs({LAST_REPORTED_AGE: last_reported})
    independent, dependent, total = graduated_probabilities(
        table["rate_graduated"], table["events"], table["exposure"], "age", estimate
    )
    table = VARIABLES.add_to(
        table,
        q_independent_graduated=independent,
        q_dependent_graduated=dependent,
        q_total_graduated=total,
    )
    table = with_flag(table, Flag.IMPOSSIBLE_PROBABILITY, impossible(independent))
    if "select_events" in table:
        table = graduate_select(table, settings, estimate)
    return compare_groups(table, settings, plan)


def _in_small_chunks(table: xr.Dataset) -> xr.Dataset:
    """Fewer groups a chunk, since a curve's covariance is the square of its size."""
    if not table["events"].chunks:
        return table
    groups = min(table["events"].chunksizes["group"][0], CURVES_AT_ONCE // table.sizes["calendar"])
    chunks = dict.fromkeys(table.dims, -1) | {"group": max(1, groups)}
    return table.chunk(chunks).assign_coords(table.coords)


def _with_curves(table: xr.Dataset, plan: Plan) -> xr.Dataset:
    dims, labels = output_dims(plan), extra_labels(plan)
    sizes = {dimension: len(each) for dimension, each in labels.items()}
    outputs = xr.apply_ufunc(
        on_one_thread(graduate_block),
        table["events"],
        table["exposure"],
        kwargs={"plan": plan},
        input_core_dims=[["calendar", "cause", "age"], ["calendar", "age"]],
        output_core_dims=[each[1:] for each in dims.values()],
        dask="parallelized",
        output_dtypes=[np.int32 if name == "flag" else float for name in dims],
        dask_gufunc_kwargs={"output_sizes": sizes | {"other_age": table.sizes["age"]}},
    )
    results = dict(zip(dims, outputs, strict=True))
    bits = results.pop("flag")
    for flag in FLAGS:
        table = with_flag(table, flag, (bits & flag.mask) != 0)
    coords = {
        dimension: (dimension, np.array(each, object), {"long_name": _LONG_NAMES[dimension]})
        for dimension, each in labels.items()
    }
    return VARIABLES.add_to(table.assign_coords(coords), **results)
