"""Spells pooled by family: the lives of one group, cohort and kind of birthday."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from decrement.models.arrays import Array, Instants, Integers, Places, occurring
from decrement.models.clock import Clock, by_day
from decrement.models.lexis.ends import Ends
from decrement.models.lexis.observed import Observed
from decrement.models.lexis.triangles import kind_bounds

# Spells that need more bins, having very many groups, are taken some families at a time.
MOST_BINS = 250_000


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
    # A few empty bins cost less than finding out which families occur.
    if possible * len(numbers) < min(len(key) // 8, MOST_BINS):
        keys, of_spell = np.arange(possible), key * groups + spells.group.astype(np.int32)
    else:
        key = key * np.int64(groups) + spells.group
        sparse = possible > 16 * len(key)
        keys, places = np.unique(key, return_inverse=True) if sparse else occurring(key, np.int32)
        of_spell = places.astype(np.int32, copy=False)
    rest, group = np.divmod(keys, groups)
    return Families(of_spell, rest // kinds + oldest, group, rest % kinds, bounds, numbers)


def _kind(bounds: Array, shift: Instants) -> Places:
    """The place of each shift among the bounds, which are too few for a search to be quicker."""
    kind = np.zeros(len(shift), np.min_scalar_type(len(bounds)))
    for edge in bounds[1:-1]:
        kind += (shift > edge).view(np.uint8)
    return kind
