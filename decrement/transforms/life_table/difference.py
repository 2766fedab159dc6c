"""Each group's life expectancy less that of its own total."""

from functools import partial

import numpy as np
import xarray as xr

from decrement.config.life_table import LifeTable
from decrement.models.arrays import Array, quotient
from decrement.models.life_table import precision
from decrement.transforms.by_group import by_group
from decrement.transforms.life_table.rates import curve_inputs, survival_of
from decrement.transforms.life_table.variables import VARIABLES
from decrement.transforms.standard.own_total import beside_totals, columns_of_differences

_TOTAL = "of total: "


def add_difference(table: xr.Dataset, settings: LifeTable) -> xr.Dataset:
    """The table with `ex_difference`, if it was set against a total that is one of its groups."""
    if not (columns := columns_of_differences(table)) or "ex_upper" not in table:
        return table
    inputs = curve_inputs(table).assign(table[["ex_upper", "exposure"]])
    if (total := beside_totals(inputs, columns)) is None:
        return table
    inputs = inputs.assign({f"{_TOTAL}{name}": total[name].variable for name in total})
    return by_group(table, partial(_difference, settings=settings), inputs)


def _difference(table: xr.Dataset, settings: LifeTable) -> xr.Dataset:
    names = {f"{_TOTAL}{name}": name for name in table if f"{_TOTAL}{name}" in table}
    total = table[list(names)].rename(names)
    own, whole = survival_of(table), survival_of(total)
    correlation = precision.correlation_with_total(
        own,
        whole,
        *(each[name].values for name in ("nmx", "exposure") for each in (table, total)),
        constant_force=settings.rules == "constant-force",
    )
    difference = table["ex"].values - total["ex"].values
    margin = precision.margin_of_difference(
        _margin(table, settings), _margin(total, settings), correlation
    )
    return VARIABLES.add_to(
        table,
        ex_difference=difference,
        ex_difference_lower=difference - margin,
        ex_difference_upper=difference + margin,
    )


def _margin(table: xr.Dataset, settings: LifeTable) -> Array:
    """``z se``, from the limits: they allow for graduation, timing and stand-ins already."""
    ex, upper = table["ex"].values, table["ex_upper"].values
    return upper - ex if settings.rules == "chiang" else ex * np.log(quotient(upper, ex))
