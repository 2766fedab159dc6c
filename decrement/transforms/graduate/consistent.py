"""Graduated probabilities that agree with each other, and with the life table."""

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.transforms.probabilities import probabilities_from_rates


def graduated_probabilities(
    rate: xr.DataArray, events: xr.DataArray, exposure: xr.DataArray, along: str, estimate: Estimate
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Independent, dependent and total probabilities from the graduated rates.

    A cause with no graduated rate has no graduated probability, but still competes with the others,
    at its crude rate. If it has no event at any age `along` the curve, that rate is 0 throughout.
    """
    crude = (events / exposure.where(exposure > 0)).transpose(*rate.dims)
    never = events.sum(along, min_count=1) == 0
    acting = rate.fillna(crude.where(~never, 0))
    independent, dependent, total = probabilities_from_rates(acting, estimate)
    graduated = rate.notnull()
    return (
        independent.where(graduated),
        dependent.where(graduated),
        total.where(graduated.any("cause")),
    )
