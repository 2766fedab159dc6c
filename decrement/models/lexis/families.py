"""Spells pooled by family: the lives of one group, cohort and kind of birthday.

A family's time in a piece is the sum of the instants at which its members leave it, less that of
the instants at which they come. Those who pass an edge do so at a new year, or at a mark plus their
shift, so their running weight and running weighted shift give that sum for all of them at once.
"""

from dataclasses import dataclass

import numpy as np

from decrement.models.arrays import Array, Integers
from decrement.models.clock import Clock
from decrement.models.lexis.ends import Ends
from decrement.models.lexis.observed import Observed
from decrement.models.lexis.triangles import kind_bounds, triangles


@dataclass(frozen=True)
class Families:
    """The families among some spells, and the pieces that they may pass through."""

    of_spell: Integers
    cohort: Integers
    group: Integers
    kind: Integers
    bounds: Array
    numbers: range

    @property
    def bins(self) -> int:
        """One for each family and piece."""
        return len(self.kind) * len(self.numbers)


def families_of(spells: Observed, first: Ends, last: Ends, clock: Clock) -> Families:
    """Sort the spells into families."""
    lives = spells.lifelines
    numbers = range(int(first.piece.min()), int(last.piece.max()) + 1)
    bounds = kind_bounds(clock, numbers, lives.shift)
    kind = np.zeros(len(lives.shift), np.int16)
    for edge in bounds[1:-1]:
        kind += lives.shift > edge
    groups, oldest = int(spells.group.max()) + 1, int(lives.cohort.min())
    key = ((lives.cohort - oldest) * groups + spells.group) * len(bounds) + kind
    keys: Integers
    if key.max() > 16 * len(key):
        keys, of_spell = np.unique(key, return_inverse=True)
    else:
        present = np.bincount(key) > 0
        keys, of_spell = np.flatnonzero(present), (present.cumsum() - 1).take(key)
    rest, kinds = np.divmod(keys, len(bounds))
    return Families(of_spell, rest // groups + oldest, rest % groups, kinds, bounds, numbers)


class Bins:
    """The bins that someone is in, family after family and in order of time."""

    def __init__(
        self, spells: Observed, first: Ends, last: Ends, families: Families, clock: Clock
    ) -> None:
        width = len(families.numbers)
        self._size, self._width, self._shift = families.bins, width, spells.lifelines.shift
        offset = families.of_spell * width - families.numbers.start
        self.start_bin, self.end_bin = offset + first.piece, offset + last.piece
        ends = np.bincount(self.end_bin, minlength=self._size)
        heads = self._running(np.bincount(self.start_bin, minlength=self._size) - ends)
        self.places = np.flatnonzero(heads + ends)
        self._heads = heads[self.places - 1].astype(float)

        family, column = np.divmod(self.places, width)
        kinds = triangles(clock, families.numbers, families.bounds)
        self.pieces = kinds.take(families.kind[family] * width + column)
        self.age, self.group = self.pieces.mark - families.cohort[family], families.group[family]
        self._length = clock.lengths[self.pieces.mark]
        # Small numbers lose less in long sums.
        origin = np.floor(spells.start[0])
        self._edge = self.pieces.edge - origin
        self._start, self._end = spells.start - origin, spells.end - origin

    def exposure(self, weight: Array | None) -> tuple[Array, Array]:
        """The years lived in each bin, and the lives who come from the bin before, by weight."""
        heads = arriving = self._heads
        if weight is not None:
            if not weight.all():
                heads = self._arriving(weight > 0)
            arriving = self._arriving(weight)

        def weighted(values: Array) -> Array:
            return values if weight is None else values * weight

        # Heads are counted exactly, so what rounding leaves over never passes for exposure.
        shifts = self._arriving(weighted(self._shift)) * self.pieces.on_birthday
        came = np.where(heads > 0, arriving * self._edge + shifts, 0)
        ended = np.bincount(self.end_bin, weighted(self._end), self._size)[self.places]
        started = np.bincount(self.start_bin, weighted(self._start), self._size)[self.places]
        time = (ended - started) + (np.append(came[1:], 0) - came)
        has_length = self.pieces.on_birthday | self.pieces.crossed
        return np.maximum(time, 0) * has_length / self._length, arriving * (heads > 0)

    def count(self, bins: Integers, when: np.ndarray, weight: Array | None) -> Array:
        """The weight in each bin (columns) for each time of the year of age (rows)."""
        counts = np.bincount(bins * 3 + when, weight, self._size * 3).reshape(-1, 3)
        return counts.take(self.places, axis=0).T.astype(float)

    def spread(self, values: Integers, bins: Integers) -> Integers:
        """The value of each of these bins."""
        everywhere = np.empty(self._size, values.dtype)
        everywhere[self.places] = values
        return everywhere.take(bins)

    def _arriving(self, values: np.ndarray) -> Array:
        starts, ends = (np.bincount(b, values, self._size) for b in (self.start_bin, self.end_bin))
        return self._running(starts - ends)[self.places - 1]

    def _running(self, steps: np.ndarray) -> np.ndarray:
        return steps.reshape(-1, self._width).cumsum(axis=1).ravel()
