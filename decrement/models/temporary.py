"""Decrements from which lives return, such as sickness (Gini 1935, eq. 4a and 4'a)."""

import numpy as np
from scipy.special import exprel

from decrement.models.arrays import Array


def spells_in_new_group(rate: Array, mean_duration: Array) -> Array:
    """Spells a member in the first year of a group in which nobody is away at the start.

    With recovery at the constant force ``r = 1/D``, the share at risk falls from 1 towards its
    steady value ``r / (S + r)`` at the pace ``S + r``.
    """
    steady = 1 / (1 + mean_duration * rate)
    with np.errstate(divide="ignore"):
        pace = rate + 1 / mean_duration
    return rate * (steady + (1 - steady) * exprel(-pace))


def spells_while_members_leave(spells: Array, permanent_rate: Array) -> Array:
    """Spells for each member at the start, when members also leave for good at this rate."""
    return spells * exprel(-permanent_rate)
