"""Between the table's variables and the arrays of the life table's models."""

import numpy as np
import xarray as xr

from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import DIMS
from decrement.datasets.variables import CELL
from decrement.models.arrays import Array, Mask
from decrement.models.life_table.survival import Survival, along_age, last_of


def causes_second(values: Array) -> Array:
    """Swap between the table's order of axes and that of the models, which have causes second."""
    return values.swapaxes(1, 2)


def with_cell_flags(table: xr.Dataset, flags: dict[Flag, Mask]) -> xr.Dataset:
    """The table with each flag set on its cells, given with or without the axis of causes."""
    for flag, where in flags.items():
        if where.any() or "flag" not in table:
            table = with_flag(
                table, flag, xr.DataArray(where, dims=DIMS if where.ndim == 4 else CELL)
            )
    return table


def survival_of(table: xr.Dataset) -> Survival:
    """The curves of the life tables that a computed table holds."""
    nax, nmx, nqx = (table[name].values for name in ("nax", "nmx", "nqx"))
    last = last_of(~np.isnan(nqx))
    width = along_age(table["age_width"].values, nqx)
    # Only a constant force can round nqx to 1 in a closed class.
    steep = nqx == 1
    hazard = np.where(steep, np.where(last, 1, width) * nmx, -np.log1p(-np.where(steep, 0, nqx)))
    age = table["age"].values.astype(float)
    return Survival(age, table["age_width"].values, np.where(last, np.inf, hazard), nax)
