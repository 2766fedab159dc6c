"""The squared amounts that aggregated input lacks, on which the variance by amounts rests.

A cell's mean claim strays from its mean amount exposed by more, the more unequal the amounts are.
So the scatter of that ratio between a group's cells estimates their spread within a cell. Any true
difference between the cells counts as spread, which widens the limits.
"""

import xarray as xr

from decrement.datasets.variables import INPUT_VARIABLES
from decrement.transforms.rates import per

ESTIMATED = "Estimated from the scatter of the mean claims between cells; the input had no squares."
_CELLS = ("age", "calendar")
# The squared coefficient of variation of exponential amounts.
_SPREAD_IF_UNKNOWN = 1.0


def with_squared_amounts(table: xr.Dataset) -> xr.Dataset:
    """The table with both sums of squared amounts, if it has amounts at all."""
    if "events_amount" not in table:
        return table
    events, claimed = table["events"], table["events_amount"]
    mean = per(table["exposure_amount"], table["exposure"])
    # Each cell's claims in units of its mean amount, and the usual size of one in those units.
    units = per(claimed, mean).where(events > 0)
    counted = events.where(units.notnull())
    size = per(units.sum(_CELLS), counted.sum(_CELLS))
    if "events_amount_squared" not in table:
        scatter = (counted * (per(units / counted, size) - 1) ** 2).sum((*_CELLS, "cause"))
        freedom = (counted.count(_CELLS) - 1).clip(min=0).sum("cause")
        spread = per(scatter, freedom).fillna(_SPREAD_IF_UNKNOWN)
        variance = spread * (size * mean).fillna(per(claimed, events)) ** 2
        squares = per(claimed**2, events) + (events - 1).clip(min=0) * variance
        table = _with_estimate(table, "events_amount_squared", squares.where(claimed != 0, 0))
    if "exposure_amount_squared" not in table:
        squares = per(table["events_amount_squared"], (size * mean) ** 2).where(units.notnull())
        every = (*_CELLS, "cause")
        excess = per(squares.sum(every), counted.sum(every)).fillna(1 + _SPREAD_IF_UNKNOWN)
        exposed = table["exposure_amount"]
        squares = (exposed * mean * excess.clip(min=1)).where(exposed != 0, 0)
        table = _with_estimate(table, "exposure_amount_squared", squares)
    return table


def _with_estimate(table: xr.Dataset, name: str, values: xr.DataArray) -> xr.Dataset:
    table = INPUT_VARIABLES.add_to(table, **{name: values})
    table[name].attrs["comment"] = ESTIMATED
    return table
