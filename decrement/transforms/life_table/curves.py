"""The curves of survival behind finished life tables, for what is computed from these."""

import numpy as np
import xarray as xr

from decrement.models.life_table.survival import EMPTYING, Survival, along_age, last_of
from decrement.transforms.estimator import timing_of

_CURVE = ("nmx", "nax", "nqx", "ex")
_EMPTIED = "emptied"


def curve_inputs(table: xr.Dataset) -> xr.Dataset:
    """The variables that `survival_of` reads."""
    emptied = xr.zeros_like(table["nqx"], bool)
    if timing_of(table) and "survival" in table:
        emptied = (table["survival"] == 0) & np.isfinite(table["age_width"])
    return table[list(_CURVE)].assign({_EMPTIED: emptied})


def survival_of(table: xr.Dataset) -> Survival:
    """The curves of the closed life tables that a computed table holds, from `curve_inputs`."""
    nmx, nax, nqx, ex = (table[name].values for name in _CURVE)
    nqx = np.where(np.isnan(ex), np.nan, nqx)
    last = last_of(~np.isnan(nqx))
    width = along_age(table["age_width"].values, nqx)
    # Only a constant force can round nqx to 1 in a closed class.
    steep = nqx == 1
    hazard = np.where(steep, np.where(last, 1, width) * nmx, -np.log1p(-np.where(steep, 0, nqx)))
    hazard = np.where(last, np.where(table[_EMPTIED].values, EMPTYING, np.inf), hazard)
    age = table["age"].values.astype(float)
    return Survival(age, table["age_width"].values, hazard, np.where(np.isnan(ex), np.nan, nax))
