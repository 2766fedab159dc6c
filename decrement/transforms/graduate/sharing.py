"""Whether two groups can share a table, by Kullback's coefficient."""

import numpy as np
import xarray as xr

from decrement.config.graduate import Graduate
from decrement.errors import Refusal, suggest
from decrement.models.arrays import Array
from decrement.models.graduation.adequacy import pooled, pools, standardised
from decrement.models.graduation.belonging import belonging
from decrement.transforms.graduate.block import fitted_data
from decrement.transforms.graduate.methods import graduate_cause
from decrement.transforms.graduate.plan import Plan
from decrement.transforms.graduate.threads import on_one_thread
from decrement.transforms.graduate.variables import VARIABLES

# The test has no power on fewer pooled cells in either group.
_FEWEST_CELLS = 2


def compare_groups(table: xr.Dataset, settings: Graduate, plan: Plan) -> xr.Dataset:
    """The table with the coefficient for each pair of groups that the settings name."""
    pairs = _pairs([str(group) for group in table["group"].values], settings)
    if not pairs:
        return table
    places = xr.DataArray(list(pairs.values()), dims=("pair", "member"))
    data = table[["events", "exposure"]].reset_coords(drop=True).drop_vars("group")
    data = data.isel(group=places)
    if data["events"].chunks:
        data = data.chunk(pair=1, member=-1)
    coefficient, p_value = xr.apply_ufunc(
        on_one_thread(_compare_block),
        data["events"],
        data["exposure"],
        kwargs={"plan": plan},
        input_core_dims=[["cause", "member", "calendar", "age"], ["member", "calendar", "age"]],
        output_core_dims=[["cause", "calendar"]] * 2,
        dask="parallelized",
        output_dtypes=[float] * 2,
    )
    labels = ("pair", np.array(list(pairs), object), {"long_name": "the two groups compared"})
    return VARIABLES.add_to(
        table.assign_coords(pair=labels), kullback=coefficient, kullback_p=p_value
    )


def _pairs(groups: list[str], settings: Graduate) -> dict[str, list[int]]:
    named = settings.compare_groups
    if named is None:
        named = ((groups[0], groups[1]),) if len(groups) == 2 else ()
    for name in (name for pair in named for name in pair if name not in groups):
        raise Refusal(
            f'[graduate] compare_groups names "{name}", which is not a group. '
            f"{suggest(name, groups)}"
        )
    return {" against ".join(pair): [groups.index(name) for name in pair] for pair in named}


def _compare_block(events: Array, exposure: Array, plan: Plan) -> tuple[Array, Array]:
    results = np.full((2, *events.shape[:2], len(plan.time)), np.nan)
    for pair in range(len(events)):
        for place, cause in plan.causes.items():
            actual, exposed = fitted_data(plan, cause, events[pair, place], exposure[pair])
            together = actual.sum(0, keepdims=True), exposed.sum(0, keepdims=True)
            curves = graduate_cause(cause, plan.time, *together).curves
            samples = map(_residuals, actual, curves.expected(exposed))
            results[:, pair, place] = belonging(*samples)
    return results[0], results[1]


def _residuals(events: Array, expected: Array) -> Array:
    pool = pools(expected)
    z = standardised(pooled(events * (expected > 0), pool), pooled(expected, pool))
    return np.where(np.isfinite(z).sum(-1, keepdims=True) >= _FEWEST_CELLS, z, np.nan)
