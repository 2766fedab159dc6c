"""Crude rates, intervals and probabilities: from events, or from a table of probabilities."""

import json
from dataclasses import replace

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import (
    kind_of,
    require_whole_years,
    tabulated_timing,
    with_assumptions,
    with_default_method,
)
from decrement.datasets.variables import INPUT_VARIABLES
from decrement.errors import Refusal
from decrement.models.competition import Competition
from decrement.models.poisson import amount_interval, poisson_interval, share_interval
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.estimate.amounts import with_squared_amounts
from decrement.transforms.estimate.methods import (
    METHODS,
    chosen_method,
    probabilities_by,
    shared_exposure,
)
from decrement.transforms.estimate.temporary import (
    add_temporary_quotients,
    temporary_cause,
    with_time_away,
    with_whole_group_exposure,
)
from decrement.transforms.estimate.variables import VARIABLES
from decrement.transforms.estimator import (
    LIVES,
    Experience,
    Use,
    competition_of,
    probabilities,
    uses_of,
)
from decrement.transforms.rates import (
    across_causes,
    impossible,
    per,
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
    _require_tabulated_timing(table, settings)
    settings = with_default_method(table, settings)
    if kind_of(table) == "movements" or {settings.method, *settings.compare} - {None, "DEG"}:
        require_whole_years(table, "An estimate from the lives at the start of each class")
    complete = _from_probabilities if kind_of(table) == "probabilities" else _from_events
    table = complete(with_assumptions(table, settings), settings)
    return with_flag(table, Flag.IMPOSSIBLE_PROBABILITY, impossible(table["q_independent"]))


def _require_tabulated_timing(table: xr.Dataset, settings: Estimate) -> None:
    """Events were moved, and lives counted, for one timing. No other can be had from the sums."""
    counted = tabulated_timing(table)
    if not counted:
        return
    for cause in table["cause"].values:
        if counted.get(cause) != (asked := settings.timing.get(cause)):
            raise Refusal(
                f'The table was tabulated with timing {json.dumps(counted)}, so "{cause}" cannot '
                f"be estimated with {f'the timing {asked}' if asked else 'no timing'}. Leave "
                "timing out of decrement.estimate, or give the new one to decrement.tabulate."
            )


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
    if kind == "exposures":
        table = with_squared_amounts(table)
    for use in uses_of(table):
        table = _add_estimates(table, use, method, settings)
    table = _add_comparison(table, settings)
    if temporary:
        table = add_temporary_quotients(table, temporary)
    unexposed = (LIVES.experience(table, settings).events > 0) & (table["exposure"] == 0)
    table = with_flag(table, Flag.EVENTS_WITHOUT_EXPOSURE, unexposed)
    undefined = table["rate"].notnull() & table["q_independent"].isnull()
    return with_flag(table, Flag.NO_PROBABILITY, undefined)


def _add_estimates(table: xr.Dataset, use: Use, method: str, settings: Estimate) -> xr.Dataset:
    """Amounts and the select table have exposures but no movements, so their method is DEG."""
    seen = use.experience(table, settings)
    if use == LIVES:
        found = probabilities_by(method, table, settings)
    else:
        found = probabilities(table, settings, seen.force, seen.chance)
    added = _rates(table, use) | dict(zip(map(use.name, _PROBABILITIES), found, strict=True))
    if settings.timing:
        added |= _chances(seen, use.squares(table, settings), use)
    return VARIABLES.add_to(table, **added)


def _add_comparison(table: xr.Dataset, settings: Estimate) -> xr.Dataset:
    if not settings.compare:
        return table
    each = [probabilities_by(method, table, settings)[0] for method in settings.compare]
    compared = xr.concat(each, "method", coords="minimal", compat="override", join="exact")
    return VARIABLES.add_to(
        with_axis(table, "method", settings.compare, "method"), q_compared=compared
    )


def _rates(table: xr.Dataset, use: Use) -> dict[str, xr.DataArray]:
    """The rate with its limits: exact by lives, and by amounts from the squares of the amounts."""
    events, exposure = table[use.name("events")], table[use.name("exposure")]
    if use.amount:
        squares = table[use.name("events", "_squared")]
        typical = per(table[use.name("exposure", "_squared")], exposure)
        lower, upper = apply_lazily(amount_interval, events, squares, typical, results=2)
        sums = {"": events, "_lower": lower, "_upper": upper, "_se": squares**0.5}
    else:
        lower, upper = apply_lazily(poisson_interval, events, results=2)
        sums = {"": events, "_lower": lower, "_upper": upper}
    return {use.name("rate", ending): per(part, exposure) for ending, part in sums.items()}


def _chances(seen: Experience, squares: Experience, use: Use) -> dict[str, xr.DataArray]:
    """The share that leaves at each cause's instant, with its binomial limits."""
    sums = seen.timed_events, seen.at_risk, squares.timed_events, squares.at_risk
    lower, upper = apply_lazily(share_interval, *sums, results=2)
    shares = {"": seen.chance, "_lower": lower, "_upper": upper}
    return {use.name("q_instant", ending): share for ending, share in shares.items()}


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
    model = competition_of(table, settings)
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
