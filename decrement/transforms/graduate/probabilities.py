"""The probabilities that follow from the graduated forces and chances."""

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.transforms.estimator import (
    Use,
    acts_at_once,
    acts_during,
    central_rates,
    probabilities,
)
from decrement.transforms.rates import acting_rates, graduated_probabilities

_STEMS = ("q_independent", "q_dependent", "q_total")


def implied_figures(table: xr.Dataset, use: Use, estimate: Estimate) -> dict[str, xr.DataArray]:
    """One use's graduated probabilities and, under `timing`, its graduated central rates.

    What is not graduated, be it a cause or one part of a cause, acts at its crude figures.
    """
    along = "entry_age" if use.select else "age"
    names = [use.name(stem, "_graduated") for stem in _STEMS]

    def graduated(stem: str, end: str = "") -> xr.DataArray:
        return table[use.name(stem, f"_graduated{end}")]

    if use.name("q_instant", "_graduated") not in table:
        events, exposure = table[use.name("events")], table[use.name("exposure")]
        found = graduated_probabilities(graduated("rate"), events, exposure, along, estimate)
        return dict(zip(names, found, strict=True))
    seen = use.experience(table, estimate)
    given = graduated("rate_during").notnull() | graduated("q_instant").notnull()
    force, chance = (
        acting_rates(graduated(stem).fillna(xr.zeros_like(given, float).where(idle)), *data, along)
        for stem, idle, data in (
            ("rate_during", given & ~acts_during(table, estimate), (seen.events, seen.exposure)),
            (
                "q_instant",
                given & ~acts_at_once(table, estimate),
                (seen.timed_events, seen.at_risk),
            ),
        )
    )
    independent, dependent, total = probabilities(table, estimate, force, chance)
    found = independent.where(given), dependent.where(given), total.where(given.any("cause"))
    figures = dict(zip(names, found, strict=True))
    for end in ("", "_lower", "_upper"):
        at_instant = central_rates(
            table, estimate, force, graduated("q_instant", end).fillna(chance)
        )
        during = graduated("rate_during", end).fillna(force)
        rate = during + (at_instant - force).where(acts_at_once(table, estimate), 0)
        figures[use.name("rate", f"_graduated{end}")] = rate.where(given)
    return figures
