"""What spells add up to in each bin: one for each family and piece of lifeline.

A family's time in a piece is the sum of the instants at which its members leave it, less that of
the instants at which they come. Those who pass an edge do so at a new year, or at a mark plus their
shift, so their running weight and running weighted shift give that sum for all of them at once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decrement.models.arrays import Array, Integers, Places
from decrement.models.clock import Clock
from decrement.models.lexis.families import ON_BIRTHDAY, Families, triangles
from decrement.models.lexis.observed import Observed

# The sums of a bin: the weight that comes or goes at each time of the year of age, the weight that
# goes by an event, and the weighted shifts and instants of all of these.
_EVENT, _SHIFT, _INSTANT = range(ON_BIRTHDAY + 1, ON_BIRTHDAY + 4)
_WEIGHTS = _EVENT + 1


@dataclass(frozen=True)
class Side:
    """The starts of some spells, or their ends."""

    size: int
    bins: Places
    how: Places
    shift: Array
    instant: Array

    def sums(self, weight: Array | None) -> Array:
        """Each sum (rows) in each bin (columns). No weight is a weight of 1."""
        bins, slots = self._indices
        weighted = (x if weight is None else x * weight for x in (self.shift, self.instant))
        lives = np.bincount(slots, weight, _WEIGHTS * self.size).reshape(_WEIGHTS, self.size)
        return np.vstack([lives, *(np.bincount(bins, x, self.size) for x in weighted)])

    @cached_property
    def _indices(self) -> tuple[Integers, Integers]:
        return self.bins.astype(np.intp), (self.bins + self.how * self.size).astype(np.intp)


@dataclass(frozen=True)
class Flow:
    """What one weight comes to in each bin that someone is in."""

    years: Array
    arriving: Array
    """Those who come from the bin before."""
    starting: Array
    """By the time of the year of age (rows), as is `censored`."""
    censored: Array


class Bins:
    """The bins that someone is in, family after family and in order of time."""

    def __init__(self, spells: Observed, families: Families, clock: Clock) -> None:
        first, last = families.ends
        self._width = width = len(families.numbers)
        size, offset = families.bins, families.of_spell * width - families.numbers.start
        # Small numbers lose less in long sums.
        origin, shift = np.floor(float(spells.start[0])), spells.lifelines.shift.astype(float)
        leaving = np.maximum(last.when, spells.has_event.view(np.int8) * _EVENT)
        self._sides = [
            Side(size, offset + first.piece, first.when, shift, spells.start - origin),
            Side(size, offset + last.piece, leaving, shift, spells.end - origin),
        ]
        self._counted = starts, stops = self._sums(None)
        staying = self._staying(starts, stops)
        self._places = np.flatnonzero(staying + stops[:_WEIGHTS].sum(axis=0))
        self._heads = staying[self._places - 1]

        family, column = np.divmod(self._places, width)
        kinds = triangles(clock, families.numbers, families.bounds)
        self.pieces = kinds.take(families.kind[family] * width + column)
        self.age, self.group = self.pieces.mark - families.cohort[family], families.group[family]
        self.length = clock.lengths[self.pieces.mark]
        self._edge = self.pieces.edge - origin

    def flow(self, weight: Array | None) -> Flow:
        """The years lived and the movements, by a weight."""
        places, heads, arriving = self._places, self._heads, self._heads
        starts, stops = self._counted
        if weight is not None:
            if not weight.all():
                heads = self._staying(*self._sums(np.sign(weight)))[places - 1]
            starts, stops = self._sums(weight)
            arriving = self._staying(starts, stops)[places - 1]
        # Heads are counted exactly, so what rounding leaves over never passes for exposure.
        anyone = heads > 0
        arriving = arriving * anyone
        shifts = self._running(starts[_SHIFT] - stops[_SHIFT])[places - 1]
        came = arriving * self._edge + shifts * (anyone & self.pieces.on_birthday)
        time = (stops[_INSTANT] - starts[_INSTANT])[places] + (np.append(came[1:], 0) - came)
        has_length = self.pieces.on_birthday | self.pieces.crossed
        return Flow(
            np.maximum(time, 0) * has_length / self.length,
            arriving,
            *(sums[:_EVENT].take(places, axis=1) for sums in (starts, stops)),
        )

    def of_ends(self, spells: Integers) -> Integers:
        """The bin in which each of these spells ends, as a place among those that someone is in."""
        side = self._sides[1]
        ranks = np.empty(side.size, np.intp)
        ranks[self._places] = np.arange(len(self._places))
        return ranks.take(side.bins.take(spells))

    def _sums(self, weight: Array | None) -> list[Array]:
        return [side.sums(weight) for side in self._sides]

    def _staying(self, starts: Array, stops: Array) -> Array:
        """The weight that passes from each bin to the next."""
        return self._running(starts[:_WEIGHTS].sum(axis=0) - stops[:_WEIGHTS].sum(axis=0))

    def _running(self, steps: Array) -> Array:
        return steps.reshape(-1, self._width).cumsum(axis=1).ravel()
