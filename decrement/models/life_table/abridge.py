"""A life table on wider classes, with the same lx, Tx and ex at their edges."""

import numpy as np

from decrement.models.arrays import Array, Integers
from decrement.models.division import quotient
from decrement.models.life_table.survival import Survival, along_age


def abridge(survival: Survival, starts: Integers) -> Survival:
    """The table whose classes begin at the classes with these indices, the last one open.

    A class that the table enters part of the way through is left out.
    """

    def gathered(values: Array) -> Array:
        return np.add.reduceat(np.nan_to_num(values, posinf=np.inf), starts, axis=0)

    age = survival.age[starts]
    own_start = age[np.maximum(np.searchsorted(age, survival.age, "right") - 1, 0)]
    leaving = survival.lx * survival.nqx
    time = along_age(survival.age - own_start, leaving) + survival.nax
    width = np.append(np.diff(age), np.inf)
    hazard = np.where(survival.inside[starts], gathered(survival.hazard), np.nan)
    nax = quotient(gathered(leaving * time), gathered(leaving))
    nax = np.where(hazard == 0, along_age(width, hazard) / 2, nax)
    return Survival(age, width, hazard, np.where(np.isnan(hazard), np.nan, nax))
