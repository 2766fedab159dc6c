"""The steps of the estimate stage, in order."""

import numpy as np
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import kind_of, with_assumptions
from decrement.datasets.variables import INPUT_VARIABLES
from decrement.transforms.estimate.methods import METHODS, chosen_method, independent_by
from decrement.transforms.estimate.movements import shared_exposure
from decrement.transforms.estimate.published import complete_published
from decrement.transforms.estimate.rates import (
    SELECT,
    add_amount_rates,
    add_probabilities,
    add_rates,
)
from decrement.transforms.estimate.temporary import (
    add_temporary_quotients,
    temporary_cause,
    with_time_away,
    with_whole_group_exposure,
)
from decrement.transforms.estimate.variables import VARIABLES
from decrement.transforms.probabilities import (
    across_causes,
    check_timing,
    competition,
    impossible,
    total_probability,
)


def estimate(table: xr.Dataset, settings: Estimate) -> xr.Dataset:
    """Add crude rates, their intervals, and independent, dependent and total probabilities.

    `rate` is always `events / exposure`, and `q_independent` is what the method gives.
    """
    kind = kind_of(table)
    table = with_assumptions(table, settings)
    if kind == "probabilities":
        return _flag_impossible(complete_published(table, settings))
    check_timing(table["cause"], settings)
    temporary = temporary_cause(table, settings)
    if temporary:
        table = with_time_away(table, temporary, settings)
    table, method = _with_exposure(table, kind, temporary, settings)
    table = _add_method(add_rates(table), method, settings)
    table = _add_comparison(table, settings)
    table = _add_select_and_amounts(table, settings)
    if temporary:
        table = add_temporary_quotients(table, temporary)
    return _flag_impossible(_flag_missing(table))


def _with_exposure(
    table: xr.Dataset, kind: str, temporary: str | None, settings: Estimate
) -> tuple[xr.Dataset, str]:
    """The table with the exposure that movements lack, and the method to go on with."""
    if kind == "movements" and temporary:
        return with_whole_group_exposure(table, temporary, settings), "DEG"
    method = chosen_method(kind, settings)
    if kind == "movements":
        exposure = shared_exposure(METHODS[method].exposure, table, settings)
        table = INPUT_VARIABLES.add_to(table, exposure=exposure)
    return table, method


def _add_method(table: xr.Dataset, method: str, settings: Estimate) -> xr.Dataset:
    if method == "DEG" and not (settings.timing and kind_of(table) != "exposures"):
        return add_probabilities(table, settings)
    independent = independent_by(method, table, settings)
    dependent = across_causes(competition(table["cause"], settings).dependent, independent)
    return VARIABLES.add_to(
        table,
        q_independent=independent,
        q_dependent=dependent,
        q_total=total_probability(dependent),
    )


def _add_comparison(table: xr.Dataset, settings: Estimate) -> xr.Dataset:
    if not settings.compare:
        return table
    labels = ("method", np.array(settings.compare, object), {"long_name": "method"})
    each = [independent_by(method, table, settings) for method in settings.compare]
    compared = xr.concat(each, "method", coords="minimal", compat="override", join="exact")
    return VARIABLES.add_to(table.assign_coords(method=labels), q_compared=compared)


def _add_select_and_amounts(table: xr.Dataset, settings: Estimate) -> xr.Dataset:
    """These have exposures but no movements, so their method is always DEG."""
    if f"{SELECT}events" in table:
        table = add_probabilities(add_rates(table, SELECT), settings, SELECT + "{}")
    for prefix in ("", SELECT):
        if f"{prefix}events_amount" in table:
            table = add_amount_rates(table, prefix)
            table = add_probabilities(table, settings, prefix + "{}_amount")
    return table


def _flag_missing(table: xr.Dataset) -> xr.Dataset:
    unexposed = (table["events"] > 0) & (table["exposure"] == 0)
    table = with_flag(table, Flag.EVENTS_WITHOUT_EXPOSURE, unexposed)
    undefined = table["rate"].notnull() & table["q_independent"].isnull()
    return with_flag(table, Flag.NO_PROBABILITY, undefined)


def _flag_impossible(table: xr.Dataset) -> xr.Dataset:
    return with_flag(table, Flag.IMPOSSIBLE_PROBABILITY, impossible(table["q_independent"]))
