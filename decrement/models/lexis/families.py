"""Spells pooled by family: the lives of one group, cohort and kind of birthday.

A family's time in a piece is the sum of the instants at which its members leave it, less that of
the instants at which they come. Those who pass an edge do so at a new year, or at a mark plus their
shift, so their running weight and running weighted shift give that sum for all of them at once.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from decrement.models.arrays import Array, Instants, Integers, Places
from decrement.models.clock import Clock, by_day
from decrement.models.lexis.ends import ON_BIRTHDAY, Ends
from decrement.models.lexis.observed import Observed
from decrement.models.lexis.triangles import kind_bounds, triangles

# Spells that need more bins, having very many groups, are taken some families at a time.
MOST_BINS = 250_000
# An end is counted under its time of the year of age if the spell is censored, and else under this.
_EVENT = ON_BIRTHDAY + 1


@dataclass(frozen=True)
class Families:
    """The families among some spells, and the pieces that they may pass through."""

    of_spell: Places
    cohort: Integers
    group: Integers
    kind: Integers
    bounds: Array
    numbers: range

    @property
    def bins(self) -> int:
        """One for each family and piece."""
        return len(self.kind) * len(self.numbers)

    def batches(self) -> list[Integers] | None:
        """The spells of some families at a time, or None if all can be taken at once."""
        at_once = max(MOST_BINS // len(self.numbers), 1)
        if len(self.kind) <= at_once:
            return None
        batch = (self.of_spell // at_once).astype(np.min_scalar_type(len(self.kind) // at_once))
        return np.split(np.argsort(batch, kind="stable"), np.bincount(batch).cumsum()[:-1])


def families_of(spells: Observed, first: Ends, last: Ends, clock: Clock) -> Families:
    """Sort the spells into families."""
    lives = spells.lifelines
    numbers = range(int(first.piece.min()), int(last.piece.max()) + 1)
    bounds = kind_bounds(clock, numbers, lives.shift)
    kinds, groups, oldest = len(bounds) - 1, int(spells.group.max()) + 1, int(lives.cohort.min())
    possible = (int(lives.cohort.max()) - oldest + 1) * kinds * groups
    key = (lives.cohort - oldest) * kinds + by_day(partial(_kind, bounds), lives.shift)
    keys: Integers
    if possible * len(numbers) < min(len(key), MOST_BINS):
        keys, of_spell = np.arange(possible), key * groups + spells.group.astype(key.dtype)
    else:
        keys, of_spell = _occurring(key * np.int64(groups) + spells.group, possible)
    rest, group = np.divmod(keys, groups)
    return Families(of_spell, rest // kinds + oldest, group, rest % kinds, bounds, numbers)


def _kind(bounds: Array, shift: Instants) -> Places:
    """The place of each shift among the bounds, which are too few for a search to be quicker."""
    kind = np.zeros(len(shift), np.int16)
    for edge in bounds[1:-1]:
        kind += shift > edge
    return kind


def _occurring(key: Integers, possible: int) -> tuple[Integers, Places]:
    """The keys that occur, and the place of each key among them."""
    if possible > 16 * len(key):
        return np.unique(key, return_inverse=True)
    present = np.bincount(key) > 0
    return np.flatnonzero(present), (present.cumsum(dtype=np.int32) - 1).take(key)


class Bins:
    """The bins that someone is in, family after family and in order of time."""

    def __init__(
        self, spells: Observed, first: Ends, last: Ends, families: Families, clock: Clock
    ) -> None:
        width = len(families.numbers)
        self._size, self._width = families.bins, width
        offset = families.of_spell * width - families.numbers.start
        start_bin, end_bin = offset + first.piece, offset + last.piece
        how = last.when | spells.has_event.view(np.int8) * _EVENT
        timed = start_bin + first.when * self._size, end_bin + how * self._size
        self._start_bin, self._end_bin = start_bin.astype(np.intp), end_bin.astype(np.intp)

        starts, ends = (self._by_time(bins, None) for bins in timed)
        leaving = ends.sum(axis=0)
        heads = self._running(starts.sum(axis=0) - leaving)
        self.places = np.flatnonzero(heads + leaving)
        self._heads = heads[self.places - 1].astype(float)
        if spells.count is not None:
            starts, ends = (self._by_time(bins, spells.count) for bins in timed)
        self.starts, self.censored = (
            lives[:_EVENT].take(self.places, axis=1).astype(float) for lives in (starts, ends)
        )
        """The lives in each bin (columns) for each time of the year of age (rows)."""

        family, column = np.divmod(self.places, width)
        kinds = triangles(clock, families.numbers, families.bounds)
        self.pieces = kinds.take(families.kind[family] * width + column)
        self.age, self.group = self.pieces.mark - families.cohort[family], families.group[family]
        self.length = clock.lengths[self.pieces.mark]
        # Small numbers lose less in long sums.
        origin = np.floor(float(spells.start[0]))
        self._edge = self.pieces.edge - origin
        self._start, self._end = spells.start - origin, spells.end - origin
        self._shift = np.asarray(spells.lifelines.shift, float)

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
        ended = np.bincount(self._end_bin, weighted(self._end), self._size)[self.places]
        started = np.bincount(self._start_bin, weighted(self._start), self._size)[self.places]
        time = (ended - started) + (np.append(came[1:], 0) - came)
        has_length = self.pieces.on_birthday | self.pieces.crossed
        return np.maximum(time, 0) * has_length / self.length, arriving * (heads > 0)

    def of_ends(self, spells: Integers) -> Integers:
        """The bin in which each of these spells ends, as a place among those that someone is in."""
        ranks = np.empty(self._size, np.intp)
        ranks[self.places] = np.arange(len(self.places))
        return ranks.take(self._end_bin.take(spells))

    def _by_time(self, timed: Places, weight: Array | None) -> np.ndarray:
        return np.bincount(timed, weight, (_EVENT + 1) * self._size).reshape(-1, self._size)

    def _arriving(self, values: np.ndarray) -> Array:
        starts = np.bincount(self._start_bin, values, self._size)
        ends = np.bincount(self._end_bin, values, self._size)
        return self._running(starts - ends)[self.places - 1]

    def _running(self, steps: np.ndarray) -> np.ndarray:
        return steps.reshape(-1, self._width).cumsum(axis=1).ravel()
