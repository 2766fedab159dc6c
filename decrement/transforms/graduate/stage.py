"""Adds the graduated rates, and Kullback's test of whether two groups can share a table."""

from functools import partial

import numpy as np
import xarray as xr

from decrement.config.graduate import Graduate
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import LAST_REPORTED_AGE, assumptions_of
from decrement.datasets.totals import require_separate_periods, totals_of
from decrement.errors import Refusal
from decrement.models.arrays import Array, Mask
from decrement.models.graduation.adequacy import kullback_test, pooled, pools, standardised
from decrement.transforms.graduate.fitting import (
    CURVES_AT_ONCE,
    FLAGS,
    extra_labels,
    fit_lazily,
    fitted_data,
    graduate_cause,
    graduate_chunk,
    output_dims,
)
from decrement.transforms.graduate.plan import Plan, extended, make_plan
from decrement.transforms.graduate.select import graduate_select
from decrement.transforms.graduate.variables import VARIABLES
from decrement.transforms.matching import labels_of, require_label
from decrement.transforms.rates import graduated_probabilities, impossible
from decrement.transforms.variables import with_axis

_LONG_NAMES = {"test": "test of the graduation", "parameter": "law and parameter", "law": "law"}
# The test has no power on fewer pooled cells in either group.
_FEWEST_CELLS = 2


def graduate(table: xr.Dataset, settings: Graduate) -> xr.Dataset:
    """The table with graduated rates and probabilities, and the tests of their fit."""
    if any(settings.for_cause(c).method == "whittaker-2d" for c in labels_of(table, "cause")):
        require_separate_periods(table, '[graduate] method = "whittaker-2d"')
    estimate, last_reported = assumptions_of(table), int(table["age"][-1])
    table = _in_small_chunks(extended(table, settings))
    plan = make_plan(table, settings, last_reported)
    table = _with_curves(table, plan)
    table = table.assign_attrs({LAST_REPORTED_AGE: last_reported})
    table["rate_graduated"].attrs[LAST_REPORTED_AGE] = last_reported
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
    return _add_kullback_tests(table, settings, plan)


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
    outputs = fit_lazily(
        partial(graduate_chunk, plan=plan),
        table["events"],
        table["exposure"],
        takes=["calendar", "cause", "age"],
        gives=[each[1:] for each in dims.values()],
        sizes=sizes | {"other_age": table.sizes["age"]},
    )
    results = dict(zip(dims, outputs, strict=True))
    masks = results.pop("flag")
    for flag in FLAGS:
        table = with_flag(table, flag, masks == flag.mask)
    for dimension, each in labels.items():
        table = with_axis(table, dimension, each, _LONG_NAMES[dimension])
    return VARIABLES.add_to(table, **results)


def _add_kullback_tests(table: xr.Dataset, settings: Graduate, plan: Plan) -> xr.Dataset:
    """The table with the coefficient for each pair of groups that the settings name."""
    pairs = _pairs(labels_of(table, "group"), totals_of(table), settings)
    if not pairs:
        return table
    places = xr.DataArray(list(pairs.values()), dims=("pair", "member"))
    data = table[["events", "exposure"]].reset_coords(drop=True).drop_vars("group")
    data = data.isel(group=places)
    if data["events"].chunks:
        data = data.chunk(pair=1, member=-1)
    coefficient, p_value = fit_lazily(
        partial(_test_pairs, plan=plan),
        data["events"],
        data["exposure"],
        takes=["cause", "member", "calendar", "age"],
        gives=[["cause", "calendar"]] * 2,
        sizes={},
    )
    table = with_axis(table, "pair", list(pairs), "the two groups compared")
    return VARIABLES.add_to(table, kullback=coefficient, kullback_p=p_value)


def _pairs(groups: list[str], totals: Mask, settings: Graduate) -> dict[str, list[int]]:
    named = settings.compare_groups
    if named is None:
        own = [group for group, is_total in zip(groups, totals, strict=True) if not is_total]
        named = ((own[0], own[1]),) if len(own) == 2 else ()
    for total in {*np.array(groups)[totals]} & {group for pair in named for group in pair}:
        raise Refusal(
            f'[graduate] compare_groups names the total "{total}", but the test needs two groups '
            "with no lives in common. Name its parts."
        )
    for name in (name for pair in named for name in pair):
        require_label(name, groups, "[graduate] compare_groups", "a group")
    return {" against ".join(pair): [groups.index(name) for name in pair] for pair in named}


def _test_pairs(events: Array, exposure: Array, plan: Plan) -> tuple[Array, Array]:
    results = np.full((2, *events.shape[:2], len(plan.time)), np.nan)
    for pair in range(len(events)):
        for place, cause in plan.causes.items():
            actual, exposed = fitted_data(plan, cause, events[pair, place], exposure[pair])
            together = actual.sum(0, keepdims=True), exposed.sum(0, keepdims=True)
            curves, _ = graduate_cause(cause, plan.time, *together)
            samples = map(_residuals, actual, curves.expected(exposed))
            results[:, pair, place] = kullback_test(*samples)
    return results[0], results[1]


def _residuals(events: Array, expected: Array) -> Array:
    pool = pools(expected)
    z = standardised(pooled(events * (expected > 0), pool), pooled(expected, pool))
    return np.where(np.isfinite(z).sum(-1, keepdims=True) >= _FEWEST_CELLS, z, np.nan)
