"""The life table on wider classes."""

import numpy as np
import xarray as xr

from decrement.config.life_table import LifeTable
from decrement.errors import Refusal
from decrement.models.arrays import Integers
from decrement.models.life_table.abridge import abridge
from decrement.models.life_table.survival import Survival
from decrement.transforms.life_table.period import columns
from decrement.transforms.life_table.variables import VARIABLES


def add_abridged(table: xr.Dataset, survival: Survival, settings: LifeTable) -> xr.Dataset:
    """The table with the `abridged_` columns, on an axis of their own."""
    age = table["age"].values
    starts = _starts(age, settings.abridged)
    wide = abridge(survival, starts)
    # Where the wide table starts later than the full one, it keeps the full one's lx.
    radix = settings.radix * wide.at_first_age(survival.lx[starts])
    label = {"long_name": "lower edge of the abridged class, the last open", "units": "year"}
    table = table.assign_coords(abridged_age=("abridged_age", age[starts], label))
    return VARIABLES.add_to(
        table, **{f"abridged_{name}": values for name, values in columns(wide, radix).items()}
    )


def _starts(age: Integers, edges: bool | tuple[int, ...]) -> Integers:
    if isinstance(edges, bool):
        return np.flatnonzero((age % 5 == 0) | (age == age[0]) | ((age == 1) & (age[0] == 0)))
    if strays := [str(edge) for edge in edges if edge not in age]:
        raise Refusal(
            f"[life_table] abridged has edges at which no class of the table starts: "
            f"{', '.join(strays)}. The table's classes start from {age[0]} to {age[-1]}. "
            "Use their edges, or set abridged = true."
        )
    return np.searchsorted(age, edges)
