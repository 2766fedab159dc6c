"""Crude rates, intervals and probabilities: from events, or from a table of probabilities."""

from dataclasses import replace

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import kind_of, require_whole_years, with_assumptions
from decrement.datasets.variables import INPUT_VARIABLES
from decrement.errors import Refusal
from decrement.models.competition import Competition
from decrement.models.poisson import amount_interval, poisson_interval
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.estimate.methods import (
    METHODS,
    chosen_method,
    independent_by,
    shared_exposure,
)
from decrement.transforms.estimate.temporary import (
    add_temporary_quotients,
    temporary_cause,
    with_time_away,
    with_whole_group_exposure,
)
from decrement.transforms.estimate.variables import VARIABLES
from decrement.transforms.rates import (
    across_causes,
    competition,
    impossible,
    per,
    probabilities_from_rates,
    total_probability,
)
from decrement.transforms.variables import require_variables, with_axis

_SELECT = "select_"
_PROBABILITIES = ("q_independent", "q_dependent", "q_total")
_GIVEN = ("q_independent", "q_dependent", "rate")


def estimate(table: xr.Dataset, settings: Estimate) -> xr.Dataset:
    """Add crude rates, their intervals, and independent, dependent and total probabilities.

    `rate` is always `events / exposure`, and `q_independent` is what the method gives.
    """
    if kind_of(table) == "movements" or {settings.method, *settings.compare} - {None, "DEG"}:
        require_whole_years(table, "An estimate from the lives at the start of each class")
    complete = _from_probabilities if kind_of(table) == "probabilities" else _from_events
    table = complete(with_assumptions(table, settings), settings)
    return with_flag(table, Flag.IMPOSSIBLE_PROBABILITY, impossible(table["q_independent"]))


def _from_events(table: xr.Dataset, settings: Estimate) -> xr.Dataset:
    kind = kind_of(table)
    lives = ("at_start", "net_entries") if kind == "movements" else ("exposure",)
    require_variables(table, "[estimate]", "events", *lives)
    temporary = temporary_cause(table, settings)
    if temporary:
        table = with_time_away(table, temporary, settings)
    if kind == "movements" and temporary:
        table, method = with_whole_group_exposure(table, temporary, settings), "DEG"
    else:
        method = chosen_method(kind, settings)
        if kind == "movements":
            exposure = shared_exposure(METHODS[method].exposure, table, settings)
            table = INPUT_VARIABLES.add_to(table, exposure=exposure)
    table = _add_method(_add_rates(table), method, settings)
    table = _add_select_and_amounts(_add_comparison(table, settings), settings)
    if temporary:
        table = add_temporary_quotients(table, temporary)
    unexposed = (table["events"] > 0) & (table["exposure"] == 0)
    table = with_flag(table, Flag.EVENTS_WITHOUT_EXPOSURE, unexposed)
    undefined = table["rate"].notnull() & table["q_independent"].isnull()
    return with_flag(table, Flag.NO_PROBABILITY, undefined)


def _add_method(table: xr.Dataset, method: str, settings: Estimate) -> xr.Dataset:
    if method == "DEG" and (not settings.timing or kind_of(table) == "exposures"):
        return _add_probabilities(table, settings)
    independent = independent_by(method, table, settings)
    dependent = across_causes(competition(table["cause"], settings).dependent, independent)
    total = total_probability(dependent)
    return VARIABLES.add_to(table, q_independent=independent, q_dependent=dependent, q_total=total)


def _add_comparison(table: xr.Dataset, settings: Estimate) -> xr.Dataset:
    if not settings.compare:
        return table
    each = [independent_by(method, table, settings) for method in settings.compare]
    compared = xr.concat(each, "method", coords="minimal", compat="override", join="exact")
    return VARIABLES.add_to(
        with_axis(table, "method", settings.compare, "method"), q_compared=compared
    )


def _add_select_and_amounts(table: xr.Dataset, settings: Estimate) -> xr.Dataset:
    """These have exposures but no movements, so their method is always DEG."""
    if f"{_SELECT}events" in table:
        table = _add_probabilities(_add_rates(table, _SELECT), settings, _SELECT + "{}")
    for prefix in ("", _SELECT):
        if f"{prefix}events_amount" in table:
            table = _add_amount_rates(table, prefix)
            table = _add_probabilities(table, settings, prefix + "{}_amount")
    return table


def _add_rates(table: xr.Dataset, prefix: str = "") -> xr.Dataset:
    """Add the rate by lives, with its exact Poisson limits."""
    events, exposure = table[f"{prefix}events"], table[f"{prefix}exposure"]
    lower, upper = apply_lazily(poisson_interval, events, results=2)
    counts = {"": events, "_lower": lower, "_upper": upper}
    return VARIABLES.add_to(
        table, **{f"{prefix}rate{end}": per(count, exposure) for end, count in counts.items()}
    )


def _add_amount_rates(table: xr.Dataset, prefix: str) -> xr.Dataset:
    """Add the rate by amounts, whose variance grows with the squares of the amounts that left."""
    total, squares = table[f"{prefix}events_amount"], table[f"{prefix}events_amount_squared"]
    exposure = table[f"{prefix}exposure_amount"]
    typical = per(table[f"{prefix}exposure_amount_squared"], exposure)
    lower, upper = apply_lazily(amount_interval, total, squares, typical, results=2)
    sums = {"": total, "_lower": lower, "_upper": upper, "_se": squares**0.5}
    return VARIABLES.add_to(
        table, **{f"{prefix}rate_amount{end}": per(part, exposure) for end, part in sums.items()}
    )


def _add_probabilities(table: xr.Dataset, settings: Estimate, pattern: str = "{}") -> xr.Dataset:
    """Add the probabilities that follow from a rate, all of them named by one pattern."""
    found = probabilities_from_rates(table[pattern.format("rate")], settings)
    names = map(pattern.format, _PROBABILITIES)
    return VARIABLES.add_to(table, **dict(zip(names, found, strict=True)))


def _from_probabilities(table: xr.Dataset, settings: Estimate) -> xr.Dataset:
    """The table with rates and all three probabilities, and so its select table if it has one."""
    if settings.method or settings.compare or settings.temporary:
        raise Refusal(
            "[estimate] method, compare and temporary need events, which a table of "
            "probabilities does not have. Remove them."
        )
    if not any(name in table for name in _GIVEN):
        raise Refusal("The table has no events, q_independent, q_dependent or rate to start from.")
    model = _implied_competition(table, settings)
    for prefix in ("", _SELECT):
        if any(prefix + name in table for name in _GIVEN):
            table = _complete(table, model, prefix)
    certain = (table["q_total"] == 1) & table["rate"].isnull()
    return with_flag(table, Flag.CERTAIN_TO_LEAVE, certain)


def _implied_competition(table: xr.Dataset, settings: Estimate) -> Competition:
    """With no exposure to go by, the rate is the one that the assumption implies."""
    model = competition(table["cause"], settings)
    if settings.conversion == "constant-force":
        return replace(model, conversion=model.assumption.central)
    if settings.assumption != "constant-force":
        raise Refusal(
            f'[estimate] assumption = "{settings.assumption}" already fixes the rates of a table '
            "of probabilities. Remove conversion."
        )
    return model


def _complete(table: xr.Dataset, model: Competition, prefix: str) -> xr.Dataset:
    independent, dependent, rate = (table.get(prefix + name) for name in _GIVEN)
    if independent is not None:
        dependent = across_causes(model.dependent, independent)
    elif dependent is not None:
        independent = across_causes(model.independent, dependent)
    else:
        independent, dependent = across_causes(
            model.probabilities, table[prefix + "rate"], results=2
        )
    found = {
        "rate": across_causes(model.rates, independent) if rate is None else rate,
        "q_independent": independent,
        "q_dependent": dependent,
        "q_total": total_probability(dependent),
    }
    return VARIABLES.add_to(table, **{prefix + name: values for name, values in found.items()})
