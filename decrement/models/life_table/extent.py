"""Which classes a life table covers, and whether it can be closed."""

from dataclasses import dataclass

import numpy as np

from decrement.models.arrays import Array, Mask
from decrement.models.life_table.survival import Survival, along_age, first_of, last_of

# The share of all years lived that the last class may hold before the table is said to rest on it.
# An open class has the rate of all who are older; a closed one, taken as open, has too low a rate.
MOST_IN_OPEN_CLASS = 0.15
MOST_IN_CLOSED_CLASS = 0.01
HARDLY_ANY = 0.001


@dataclass(frozen=True)
class Extent:
    """The classes of each table, none where it cannot be closed, and the cells at fault."""

    inside: Mask
    open: Mask
    gap: Mask
    no_events: Mask


def find_extent(rate: Array, vacant: Mask, certain: Mask) -> Extent:
    """From the first class with a rate to the last, or to the first that is `certain` to be left.

    Beyond the last only `vacant` classes may lie, since the open class takes in all later ages.
    """
    ended = _after(certain)
    known = ~np.isnan(rate) & ~ended
    started = np.logical_or.accumulate(known, axis=0)
    needed = (known | ~vacant) & ~ended
    inside = started & np.logical_or.accumulate(needed[::-1], axis=0)[::-1]
    last = last_of(inside)
    gap = (inside & ~known) | ~known.any(axis=0)
    no_events = last & (rate == 0)
    closes = ~(gap | no_events).any(axis=0)
    return Extent(inside & closes, last & closes, gap, no_events)


def followed_extent(width: Array, rate: Array, ends: Mask, certain: Mask) -> tuple[Mask, Mask]:
    """The classes through which a cohort is followed without a break, and its open one if any.

    It has died out on reaching a cell that `ends` a table, or if hardly any outlive its last class.
    """
    known = ~np.isnan(rate) & ~_after(certain & ~np.isnan(rate))
    ends = (ends | certain) & (rate > 0)
    n = along_age(width, rate)
    usable = known & (np.isfinite(n) | ends)
    broken = np.logical_or.accumulate(known, axis=0) & ~usable
    inside = usable & ~np.logical_or.accumulate(broken, axis=0)
    hazard = np.where(inside & np.isfinite(n), n, 0) * np.nan_to_num(rate)
    ends = ends | ((np.cumsum(hazard, axis=0) > -np.log(HARDLY_ANY)) & (rate > 0))
    return inside, last_of(inside) & ends


def rests_on_last_class(survival: Survival) -> Mask:
    """Whether each table stops so young that its last class decides its life expectancy."""
    years = np.where(survival.open, survival.lx * survival.nax, 0)
    given_as_open = along_age(np.isinf(survival.width), years)
    most = np.where(given_as_open, MOST_IN_OPEN_CLASS, MOST_IN_CLOSED_CLASS)
    return np.logical_or.reduce(years > most * survival.at_first_age(survival.ex), axis=0)


def _after(cells: Mask) -> Mask:
    return np.logical_or.accumulate(cells, axis=0) & ~first_of(cells)
