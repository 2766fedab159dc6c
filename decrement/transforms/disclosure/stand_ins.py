"""Puts a stand-in in the place of each small count, and of all else that shows it."""

from functools import reduce
from operator import add

import numpy as np
import pandas as pd
import xarray as xr

from decrement.config.publish import Suppression
from decrement.datasets.table import group_coordinates, kind_of, steps_per_year
from decrement.datasets.variables import (
    INPUT_VARIABLES,
    STAND_INS,
    UNSTATED,
    YOUNGER,
)
from decrement.models.stand_ins import Factor, stand_ins
from decrement.transforms.rates import per

_AGE_BAND, _YEAR_BAND = 15, 10
_FEW_LABELS = 5


def replace_small_counts(table: xr.Dataset, settings: Suppression) -> xr.Dataset:
    """The table with a stand-in for each count above 0 and below the limit."""
    if kind_of(table) == "probabilities":
        return table
    true, limit = table.compute(), settings.suppress_below
    table = true
    for prefix in ("", "select_") if "select_events" in true else ("",):
        table = _with_stand_ins(table, prefix, limit)
    table = _with_movements(table, true["events"])
    if "events_away" in true:
        away, _ = _replaced(true, true["events_away"], true["time_away"], limit)
        table = INPUT_VARIABLES.add_to(table, events_away=away)
    return _with_unstated_spread(table, limit) if UNSTATED in table else table


def is_small(counts: xr.DataArray, limit: int) -> xr.DataArray:
    """Where a count is above 0 and below the limit."""
    return (counts > 0) & (counts < limit)


def _with_stand_ins(table: xr.Dataset, prefix: str, limit: int) -> xr.Dataset:
    """Events at an instant and through the year are two counts, and either may be small."""
    events, timed = table[f"{prefix}events"], table.get(f"{prefix}events_timed")
    exposure = table[f"{prefix}exposure"] if f"{prefix}exposure" in table else table["at_start"]
    parts = [events]
    if timed is not None:
        parts = [events - timed, timed]
        for moment in ("start", "end"):
            exposure = exposure + table.get(f"{prefix}at_risk_{moment}", 0)
    shown, variances = zip(
        *(_replaced(table, part, exposure, limit) for part in parts), strict=True
    )
    small = reduce(add, (is_small(part, limit) * 1.0 for part in parts))
    counts = {"events": reduce(add, shown), "events_timed": shown[-1]}
    new = {}
    for name, count in counts.items():
        if prefix + name in table:
            new[prefix + name] = count
        # Those who left are taken to have the mean amount of those exposed.
        for ending in ("_amount", "_amount_squared"):
            if (amounts := prefix + name + ending) in table:
                mean = per(table[f"{prefix}exposure_amount"], table[f"{prefix}exposure"])
                if ending != "_amount":
                    squares = table.get(f"{prefix}exposure{ending}")
                    mean = mean**2 if squares is None else per(squares, table[f"{prefix}exposure"])
                new[amounts] = table[amounts].where(small == 0, count * mean.fillna(0))
    table = INPUT_VARIABLES.add_to(table, **new)
    variance = reduce(add, variances)
    return STAND_INS.add_to(
        table, **{f"{prefix}stand_ins": small, f"{prefix}stand_in_variance": variance}
    )


def _replaced(
    table: xr.Dataset, counts: xr.DataArray, exposure: xr.DataArray, limit: int
) -> tuple[xr.DataArray, xr.DataArray]:
    """The counts with their stand-ins, and the variance that these add, cause by cause."""
    small = is_small(counts, limit).values
    shown, variance = np.where(small, np.nan, counts.values), np.zeros(counts.shape)
    along = str(counts.dims[0])
    width = table["age_width"].values if along == "age" else np.ones(len(shown))
    factors = _factors(table, counts)
    for cause in np.flatnonzero(small.any(axis=(0, 1, 3))):
        own: tuple = (slice(None), slice(None), cause)
        shown[own], variance[own] = stand_ins(
            shown[own], small[own], exposure.values, width, factors, limit
        )
    return counts.copy(data=shown), counts.copy(data=variance)


def _factors(table: xr.Dataset, counts: xr.DataArray) -> list[Factor]:
    """Each period and group has a level and, given events, so has each band of age in them."""
    ages, periods = (counts[dim].values for dim in counts.dims[:2])
    age, period, group = np.ix_(*(np.arange(counts.shape[axis]) for axis in (0, 1, 3)))
    age_band = ((ages - ages[0] + _AGE_BAND - 1) // _AGE_BAND)[age]
    decade = ((periods - periods[0]) // _YEAR_BAND)[period]
    factors = [
        Factor(period, 5),
        Factor(group, 2),
        Factor(group * len(periods) + period, 100),
        Factor(age_band * (decade.max() + 1) + decade, 20),
    ]
    for name in group_coordinates(table) or ["group"]:
        label, labels = pd.factorize(table[name].values)
        if 1 < len(labels) <= _FEW_LABELS:
            factors.append(Factor(age_band * len(labels) + label[group], 10))
    return factors


def _with_movements(table: xr.Dataset, true: xr.DataArray) -> xr.Dataset:
    """Whatever else shows a small count is made to follow from its stand-in, or is left out.

    True counts are added up before stand-ins are taken off, so that no last bit shows them.
    """
    events, replaced = table["events"], table["stand_ins"] > 0
    in_cell, new = replaced.any("cause"), {}
    if kind_of(table) == "records":
        # As many lives left, by an event or with none. They did so half-way through their year.
        exits = table["exits"] + true.sum("cause") - events.sum("cause")
        net = table["entries"] - exits - (events.sum("cause") - events)
        rest = events / 2 / steps_per_year(table)
        new = {"exits": exits, "net_entries": net, "net_entries_early": net / 2}
        new["exposure_initial"] = table["exposure_initial"].where(
            ~replaced, table["exposure"] + rest
        )
    elif "net_entries" in table:
        net = table["net_entries"] + (true.sum("cause") - true)
        new["net_entries"] = net - (events.sum("cause") - events)
    if "ax" in table:
        new["ax"] = table["ax"] * np.nan  # it is often a formula in the crude rate
    return INPUT_VARIABLES.add_to(
        table, **{name: table[name].where(~in_cell, each) for name, each in new.items()}
    )


def _with_unstated_spread(table: xr.Dataset, limit: int) -> xr.Dataset:
    """Events of unstated age are spread only now, in the shares that the stand-ins give."""
    unstated, younger = (
        table[name].where(~is_small(table[name], limit), limit / 2) for name in (UNSTATED, YOUNGER)
    )
    events = table["events"]
    own = events.sum("age") + younger > 0
    weight = events.where(own, events.sum("cause").where(events.notnull()))
    total = weight.sum("age") + younger.where(own, younger.sum("cause"))
    spread = events + (unstated * per(weight, total)).fillna(0)
    growth = per(spread, events).fillna(1)
    amounts = {
        n: table[n] * growth for n in ("events_amount", "events_amount_squared") if n in table
    }
    return INPUT_VARIABLES.add_to(table.drop_vars([UNSTATED, YOUNGER]), events=spread, **amounts)
