"""A life table as a curve of survival, known at every age and not only at the classes' edges.

Also which classes a life table covers, whether it can be closed, and its abridgement.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decrement.models.arrays import Array, Integers, Mask, gauss_nodes, quotient
from decrement.models.life_table import within_class

# The share of all years lived that the last class may hold before the table is said to rest on it.
# An open class has the rate of all who are older; a closed one, taken as open, has too low a rate.
MOST_IN_OPEN_CLASS = 0.15
MOST_IN_CLOSED_CLASS = 0.01
HARDLY_ANY = 0.001
EMPTYING = 500.0
"""The hazard of a class that everyone leaves by its end, which closes a table with no open one."""


def along_age(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """A vector, shaped to broadcast along the first axis of another array."""
    return np.reshape(values, (-1,) + (1,) * (like.ndim - 1))


def first_of(cells: Mask) -> Mask:
    """The youngest of these cells in each table."""
    return cells & (np.cumsum(cells, axis=0) == 1)


def last_of(cells: Mask) -> Mask:
    """The oldest of these cells in each table."""
    return first_of(cells[::-1])[::-1]


def sum_onwards(values: Array) -> Array:
    """The sum over each class and all later ones, missing values counted as 0."""
    return np.nancumsum(values[::-1], axis=0)[::-1]


def in_next_class(values: Array) -> Array:
    """Each class's next value, or 0 where there is none."""
    return np.nan_to_num(np.concatenate([values[1:], np.zeros_like(values[:1])]))


def accumulate(values: Array, carried: Array) -> Array:
    """Solve ``total[x] = values[x] + carried[x] total[x + 1]`` from the oldest class down.

    It never divides by lx, so it holds however few survive. `carried` is missing outside the table.
    """
    total = np.empty(np.broadcast_shapes(values.shape, carried.shape))
    later = np.zeros(total.shape[1:])
    for x in reversed(range(len(total))):
        total[x] = values[x] + carried[x] * later
        later = np.where(np.isnan(carried[x]), 0.0, total[x])
    return total


@dataclass(frozen=True)
class Survival:
    """One life table, or many on the same classes, with a radix of 1.

    `hazard` is ``-ln(1 - nqx)``. It is infinite in the open class, where the force is ``1 / nax``,
    and missing in the classes before and after the table. `age` and `width` are vectors.
    """

    age: Array
    width: Array
    hazard: Array
    nax: Array

    @cached_property
    def inside(self) -> Mask:
        return ~np.isnan(self.hazard)

    @cached_property
    def open(self) -> Mask:
        return np.isposinf(self.hazard)

    @cached_property
    def first(self) -> Mask:
        return first_of(self.inside)

    @cached_property
    def last(self) -> Mask:
        return last_of(self.inside)

    def only(self, tables: Mask) -> "Survival":
        """The same with all other tables missing."""
        hazard, nax = (np.where(tables, each, np.nan) for each in (self.hazard, self.nax))
        return Survival(self.age, self.width, hazard, nax)

    @cached_property
    def steep(self) -> Mask:
        """The classes that all leave long before their end, the open one among them."""
        return self.hazard > within_class.STEEPEST

    @cached_property
    def span(self) -> Array:
        """The width of each class. A steep one is only as wide as it takes for all to leave."""
        width = np.where(self.open, np.inf, along_age(self.width, self.hazard))
        until_empty = np.minimum(width, within_class.STEEPEST * self.nax)
        return np.where(self.steep, until_empty, np.where(self.inside, width, np.nan))

    @cached_property
    def tilt(self) -> Array:
        return within_class.tilt_with_mean(self.nax / self.span)

    @cached_property
    def npx(self) -> Array:
        return np.exp(-self.hazard) * (self.hazard != EMPTYING)

    @cached_property
    def nqx(self) -> Array:
        return -np.expm1(-self.hazard)

    @cached_property
    def hazard_before(self) -> Array:
        """``-ln lx``: 0 before the table and infinite after it."""
        so_far = np.nancumsum(self.hazard, axis=0)
        return np.concatenate([np.zeros_like(so_far[:1]), so_far[:-1]])

    @cached_property
    def lx(self) -> Array:
        return np.where(self.inside, np.exp(-self.hazard_before), np.nan)

    @cached_property
    def lived(self) -> Array:
        """Years lived in the class by each life that enters it: ``nLx / lx``."""
        return self.span * self.npx + self.nax * self.nqx

    @cached_property
    def ex(self) -> Array:
        return accumulate(self.lived, self.npx)

    def at_first_age(self, values: Array) -> Array:
        """The value in each table's first class."""
        return np.take_along_axis(values, self.inside.argmax(axis=0)[None], axis=0)[0]

    def integral(self, function: Callable[[Array, Array], Array]) -> Array:
        """The integral over each closed class of ``function(t, l(x + t) / lx)``."""
        span = np.where(self.open, np.nan, self.span)
        total = np.zeros_like(span)
        for share, weight in zip(*gauss_nodes(16), strict=True):
            staying = self.npx + self.nqx * within_class.still_to_leave(self.tilt, share)
            total += weight * function(share * span, staying)
        return total * span

    def surviving(self, age: Array) -> Array:
        """l at any ages, which run along the first axis; missing before the table starts."""
        at, share = self._locate(age)
        leavers = within_class.still_to_leave(at(self.tilt), share)
        return at(self.lx) * (at(self.npx) + at(self.nqx) * leavers)

    def years_beyond(self, age: Array) -> Array:
        """T at any ages, which run along the first axis."""
        at, share = self._locate(age)
        tilt, rest = at(self.tilt), 1 - share
        by_leavers = within_class.still_to_leave(tilt, share) * within_class.mean(tilt * rest)
        in_class = at(self.span) * rest * (at(self.npx) + at(self.nqx) * by_leavers)
        return at(self.lx) * (in_class + at(self.npx * in_next_class(self.ex)))

    def age_at_hazard(self, hazard: Array) -> Array:
        """The age at which ``-ln l`` reaches these values, which run along the first axis."""
        hazard = self._on_every_table(hazard)
        at = _picker(self._last_class_within(hazard))
        staying = np.exp(np.minimum(at(self.hazard_before) - hazard, 0))
        part = np.clip(quotient(staying - at(self.npx), at(self.nqx)), 0, 1)
        start = np.broadcast_to(along_age(self.age, self.hazard), self.hazard.shape)
        return at(start) + at(self.span) * within_class.share_when_left(at(self.tilt), part)

    def _on_every_table(self, values: Array) -> Array:
        shaped = along_age(values, self.hazard) if values.ndim == 1 else values
        return np.broadcast_to(shaped, (len(values), *self.hazard.shape[1:]))

    def _locate(self, age: Array) -> tuple[Callable[[Array], Array], Array]:
        """What picks out the class of each age, and the share of that class that lies below."""
        age = self._on_every_table(age)
        index = np.clip(np.searchsorted(self.age, age, "right") - 1, 0, self.last.argmax(axis=0))
        at = _picker(index)
        share = (age - self.age[index]) / at(self.span)
        return at, np.where(share < 0, np.nan, np.minimum(share, 1))

    def _last_class_within(self, hazard: Array) -> Integers:
        """A binary search in every table at once."""
        last = len(self.age) - 1
        index = np.zeros(hazard.shape, np.int64)
        for bit in reversed(range(last.bit_length())):
            trial = np.minimum(index + (1 << bit), last)
            index = np.where(_picker(trial)(self.hazard_before) <= hazard, trial, index)
        return index


def _picker(index: Integers) -> Callable[[Array], Array]:
    return lambda values: np.take_along_axis(values, index, axis=0)


@dataclass(frozen=True)
class AgeCoverage:
    """The classes of each table, none where it cannot be closed, and the cells at fault."""

    inside: Mask
    open: Mask
    followed: Mask
    """The classes up to the first with no rate, be the table closed or not."""
    gap: Mask
    no_events: Mask


def period_coverage(rate: Array, vacant: Mask, certain: Mask) -> AgeCoverage:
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
    followed = inside & ~np.logical_or.accumulate(gap, axis=0)
    return AgeCoverage(inside & closes, last & closes, followed, gap, no_events)


def cohort_coverage(width: Array, rate: Array, ends: Mask, certain: Mask) -> tuple[Mask, Mask]:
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


def abridge(survival: Survival, starts: Integers, closes: Mask | bool = True) -> Survival:
    """The table whose classes begin at the classes with these indices, the last one open.

    A class that the table enters part of the way through is left out, and so is one that a table
    which never `closes` ends in.
    """

    def gathered(values: Array) -> Array:
        return np.add.reduceat(np.nan_to_num(values, posinf=np.inf), starts, axis=0)

    age = survival.age[starts]
    own_start = age[np.maximum(np.searchsorted(age, survival.age, "right") - 1, 0)]
    leaving = survival.lx * survival.nqx
    time = along_age(survival.age - own_start, leaving) + survival.nax
    width = np.append(np.diff(age), np.inf)
    whole = survival.inside[starts] & (closes | survival.inside[np.append(starts[1:], 0) - 1])
    whole[-1] &= closes
    hazard = np.where(last_of(whole) & closes, np.inf, gathered(survival.hazard))
    hazard = np.where(whole, hazard, np.nan)
    nax = quotient(gathered(leaving * time), gathered(leaving))
    nax = np.where(hazard == 0, along_age(width, hazard) / 2, nax)
    return Survival(age, width, hazard, np.where(np.isnan(hazard), np.nan, nax))
