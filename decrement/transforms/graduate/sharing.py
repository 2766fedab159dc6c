"""Kullback's test of whether two groups can share a table."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from decrement.config.graduate import Graduate
from decrement.datasets.totals import totals_of
from decrement.errors import Refusal
from decrement.models.arrays import Array, Mask, quotient
from decrement.models.graduation.adequacy import kullback_test, pooled, pools, standardised
from decrement.transforms.graduate.batches import Chunk, fit_lazily
from decrement.transforms.graduate.methods import Observed, exposure_of, graduate_part
from decrement.transforms.graduate.plan import Plan
from decrement.transforms.graduate.spikes import find_spikes
from decrement.transforms.graduate.variables import VARIABLES
from decrement.transforms.matching import labels_of, require_label
from decrement.transforms.variables import with_axis

# The test has no power on fewer pooled cells in either group.
_FEWEST_CELLS = 2


def add_kullback_tests(
    table: xr.Dataset, data: Mapping[str, xr.DataArray], settings: Graduate, plan: Plan
) -> xr.Dataset:
    """The table with the coefficient for each pair of groups that the settings name."""
    pairs = _pairs(labels_of(table, "group"), totals_of(table), settings)
    if not pairs:
        return table
    places = xr.DataArray(list(pairs.values()), dims=("pair", "member"))
    paired = {name: each.isel(group=places) for name, each in data.items()}
    if paired["events"].chunks:
        paired = {name: each.chunk(pair=1, member=-1) for name, each in paired.items()}
    coefficient, p_value = (
        each.isel(cause=slice(table.sizes["cause"]))
        for each in fit_lazily(
            partial(_test_pairs, plan=plan),
            paired,
            takes=["member", "calendar", "cause"],
            gives=[["cause", "calendar"]] * 2,
            sizes={},
        )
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


def _test_pairs(chunk: Chunk, plan: Plan) -> tuple[Array, Array]:
    results = np.full((2, len(chunk.events), plan.size, len(plan.time)), np.nan)
    for pair in range(len(chunk.events)):
        for place, part in plan.parts.items():
            each = chunk.of_groups(pair).of_part(plan, place)
            both = _together(each)
            spikes = find_spikes(part, both)
            each = each.without(spikes)
            curves, _, _ = graduate_part(part, plan.time, both.without(spikes))
            expected = curves.expected(exposure_of(part, each, curves.rate))
            results[:, pair, place] = kullback_test(*map(_residuals, each.events, expected))
    return results[0], results[1]


def _together(each: Observed) -> Observed:
    """The two groups as one, whose standard is the mean of theirs by exposure."""
    events, exposure = each.events.sum(0, keepdims=True), each.exposure.sum(0, keepdims=True)
    if each.standard is None:
        return Observed(events, exposure)
    mean = quotient((each.standard * each.exposure).sum(0, keepdims=True), exposure)
    return Observed(events, exposure, np.where(exposure > 0, mean, each.standard[:1]))


def _residuals(events: Array, expected: Array) -> Array:
    pool = pools(expected)
    z = standardised(pooled(events * (expected > 0), pool), pooled(expected, pool))
    return np.where(np.isfinite(z).sum(-1, keepdims=True) >= _FEWEST_CELLS, z, np.nan)
