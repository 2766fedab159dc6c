"""Rates with their intervals, by lives and by amounts, for the main and the select table."""

from collections.abc import Callable

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.models.arrays import Array
from decrement.models.poisson import amount_interval, poisson_interval
from decrement.transforms.estimate.variables import VARIABLES
from decrement.transforms.probabilities import probabilities_from_rates
from decrement.transforms.rates import per

SELECT = "select_"
PROBABILITIES = ("q_independent", "q_dependent", "q_total")


def add_rates(table: xr.Dataset, prefix: str = "") -> xr.Dataset:
    """Add the rate by lives, with its exact Poisson limits."""
    events, exposure = table[f"{prefix}events"], table[f"{prefix}exposure"]
    lower, upper = _limits(poisson_interval, events)
    counts = {"": events, "_lower": lower, "_upper": upper}
    return VARIABLES.add_to(
        table, **{f"{prefix}rate{end}": per(count, exposure) for end, count in counts.items()}
    )


def add_amount_rates(table: xr.Dataset, prefix: str = "") -> xr.Dataset:
    """Add the rate by amounts, whose variance grows with the squares of the amounts that left."""
    total, squares = table[f"{prefix}events_amount"], table[f"{prefix}events_amount_squared"]
    exposure = table[f"{prefix}exposure_amount"]
    typical = per(table[f"{prefix}exposure_amount_squared"], exposure)
    lower, upper = _limits(amount_interval, total, squares, typical)
    sums = {"": total, "_lower": lower, "_upper": upper, "_se": squares**0.5}
    return VARIABLES.add_to(
        table, **{f"{prefix}rate_amount{end}": per(part, exposure) for end, part in sums.items()}
    )


def add_probabilities(table: xr.Dataset, settings: Estimate, pattern: str = "{}") -> xr.Dataset:
    """Add the probabilities that follow from a rate, all of them named by one pattern."""
    found = probabilities_from_rates(table[pattern.format("rate")], settings)
    names = map(pattern.format, PROBABILITIES)
    return VARIABLES.add_to(table, **dict(zip(names, found, strict=True)))


def _limits(
    interval: Callable[..., tuple[Array, Array]], *sums: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    return xr.apply_ufunc(
        interval, *sums, output_core_dims=[[], []], dask="parallelized", output_dtypes=[float] * 2
    )
