"""Rates, and the probabilities that follow from them, as several stages need them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.models.competition import ASSUMPTIONS, CONVERSIONS, NEARLY_ONE, ROUNDING, Competition
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.matching import require_label


def per(events: xr.DataArray, exposed: xr.DataArray) -> xr.DataArray:
    """Events over what was exposed to them; missing where nothing was."""
    # A bare variable, since aligning its labels with themselves takes longer than the division.
    bare = exposed.variable
    return events / exposed.copy(deep=False, data=bare.where(bare > 0).data)


def acting_rates(
    rate: xr.DataArray, events: xr.DataArray, exposure: xr.DataArray, along: str
) -> xr.DataArray:
    """The graduated rates, and the crude ones where a cause has none.

    A cause with no event at any age `along` the curve has a rate of 0 wherever another cause is
    graduated, so that it does not stop the others where they are filled in or extrapolated.
    """
    idle = (events.sum(along, min_count=1) == 0) & rate.notnull().any("cause")
    return rate.fillna(per(events, exposure).where(~idle, 0)).transpose(*rate.dims)


def probabilities_from_rates(
    rate: xr.DataArray, settings: Estimate
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Independent, dependent and total one-year probabilities from rates by `cause`."""
    model = competition(rate["cause"], settings)
    independent, dependent = across_causes(model.probabilities, rate, results=2)
    return independent, dependent, total_probability(dependent)


def total_probability(dependent: xr.DataArray) -> xr.DataArray:
    """The chance of leaving by any cause. Rounding never takes certainty off 1."""
    total = dependent.sum("cause", skipna=False)
    return total.where(~(total > NEARLY_ONE), 1)


def impossible(q: xr.DataArray) -> xr.DataArray:
    """Where an estimate of a probability lies outside 0 to 1."""
    return (q < 0) | (q > 1 + ROUNDING)


def competition(causes: xr.DataArray, settings: Estimate, steps: int = 1) -> Competition:
    """The model of these causes that the settings describe."""
    for name in settings.timing:
        require_cause(name, causes, "[estimate] timing")
    moments = [settings.timing.get(str(name), "during") for name in causes.values]
    return Competition(
        ASSUMPTIONS[settings.assumption],
        CONVERSIONS[settings.conversion],
        at_start=np.array(["start" in each for each in moments]),
        at_end=np.array(["end" in each for each in moments]),
        during=np.array(["during" in each for each in moments]),
        steps=steps,
    )


def require_cause(name: str, causes: xr.DataArray, key: str) -> None:
    """Refuse a key that names a cause which the table lacks."""
    require_label(name, [str(cause) for cause in causes.values], key, "a cause")


def across_causes(function: Callable[..., Any], *arrays: xr.DataArray, results: int = 1) -> Any:
    """Apply, lazily, a model whose arrays and results have the cause as their last axis."""
    return apply_lazily(function, *arrays, takes=["cause"], gives=["cause"], results=results)


def graduated_probabilities(
    rate: xr.DataArray, events: xr.DataArray, exposure: xr.DataArray, along: str, estimate: Estimate
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Independent, dependent and total probabilities from the graduated rates.

    A cause with no graduated rate has no graduated probability, but still competes with the others.
    """
    acting = acting_rates(rate, events, exposure, along)
    independent, dependent, total = probabilities_from_rates(acting, estimate)
    graduated = rate.notnull()
    return (
        independent.where(graduated),
        dependent.where(graduated),
        total.where(graduated.any("cause")),
    )
