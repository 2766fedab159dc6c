"""Graduated probabilities that agree with each other, and with the life table."""

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.transforms.probabilities import probabilities_from_rates
from decrement.transforms.rates import acting_rates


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
