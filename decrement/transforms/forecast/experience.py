"""The events, exposure and rates that a forecast starts from, by lives and by amounts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.table import DIMS
from decrement.models.arrays import Array, Mask, quotient
from decrement.transforms.estimator import LIVES, Use, central_rates, competition_of, timing_of
from decrement.transforms.forecast.plan import Plan
from decrement.transforms.rates import across_causes, per

AMOUNTS = Use(amount=True)
_UNIT = "unit of amounts"


@dataclass(frozen=True)
class Series:
    """What was seen, on all of the table's ages and years. A cell that is unknown has 0 of both."""

    cause: str
    group: str
    events: Array
    exposure: Array
    rate: Array
    """Graduated where it is, and else crude."""
    used: Mask
    """The years to fit, which all causes of the group share."""


def inputs_of(table: xr.Dataset) -> xr.Dataset:
    """What `series_by_group` reads. Exposure is by cause, and rates are graduated if any are."""
    found = {name: table[name] for name in ("flag", "q_independent") if name in table}
    for use in (use for use in (LIVES, AMOUNTS) if use.name("rate") in table):
        rate = table[use.name("rate")]
        if use.name("events") in table and use.name("exposure") in table:
            events, exposure = table[use.name("events")], table[use.name("exposure")]
            if settings := timing_of(table):
                exposure = _exposure_of_those_at_risk(table, use, settings)
                rate = per(events, exposure)
            found[use.name("events")] = events
            found[use.name("exposure")] = exposure.broadcast_like(events).transpose(*DIMS)
        found[use.name("rate")] = table.get(use.name("rate", "_graduated"), rate).fillna(rate)
    if "exposure_amount_squared" in table:
        found[_UNIT] = per(table["exposure_amount_squared"], table["exposure_amount"])
    return xr.Dataset(found, attrs=table.attrs)


def _exposure_of_those_at_risk(table: xr.Dataset, use: Use, settings: Estimate) -> xr.DataArray:
    """For a cause that acts only at an instant: what those at risk then would live in the cell.

    The exposure observed would not do: in a growing book, much of it ends before the instant.
    """
    model, seen = competition_of(table, settings), use.experience(table, settings)
    rates = central_rates(table, settings, seen.force.fillna(0), seen.chance.fillna(0))
    implied = per(seen.at_risk, across_causes(model.at_risk, rates))
    at_once = xr.DataArray(model.timed & ~model.during, dims="cause")
    return implied.where(at_once).fillna(seen.exposure)


def series_by_group(inputs: xr.Dataset, plan: Plan, use: Use) -> Iterator[list[Series]]:
    """For each group, the series of its causes; nothing if the table lacks this use."""
    if use.name("rate") not in inputs:
        return
    rate = inputs[use.name("rate")].values
    events = exposure = np.zeros_like(rate)
    if use.name("events") in inputs:
        events, exposure = inputs[use.name("events")].values, inputs[use.name("exposure")].values
        if use.amount and _UNIT in inputs:
            # In this unit a sum of amounts has a variance equal to its mean, as a count has.
            unit = inputs[_UNIT].values[:, :, None]
            events, exposure = quotient(events, unit), quotient(exposure, unit)
        known = (exposure > 0) & ~np.isnan(events)
        events, exposure = np.where(known, events, 0), np.where(known, exposure, 0)
    used = exposure[plan.ages].any(axis=2).any(axis=0) & plan.fitted[:, None]
    causes = inputs["cause"].values
    for g, group in enumerate(inputs["group"].values):
        yield [
            Series(
                cause, group, events[..., c, g], exposure[..., c, g], rate[..., c, g], used[:, g]
            )
            for c, cause in enumerate(causes)
        ]
