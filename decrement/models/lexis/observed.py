"""Spells as stretches of lifelines, and what a window sees of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from decrement.models.arrays import Array, Integers, Mask
from decrement.models.clock import Lifelines

CENSORED = -1


@dataclass(frozen=True)
class Observed:
    """Stretches of lifelines, each open at its start and closed at its end."""

    lifelines: Lifelines
    start: Array
    end: Array
    cause: Integers
    group: Integers
    count: Array
    amount: Array | None = None

    @cached_property
    def starts(self) -> tuple[float, float]:
        """The first start and the last."""
        return self.start.min(), self.start.max()

    @cached_property
    def last_end(self) -> float:
        return self.end.max()

    def __getitem__(self, rows: Integers | slice) -> "Observed":
        return Observed(
            self.lifelines[rows],
            self.start[rows],
            self.end[rows],
            self.cause[rows],
            self.group[rows],
            self.count[rows],
            None if self.amount is None else self.amount[rows],
        )


def cut(
    spells: Observed, opens: Array | float, closes: Array | float, tolerance: float
) -> tuple[Observed, Mask]:
    """What a window sees of the spells, and which of them it sees.

    An event after the window is censored at its end. A spell of no length lies where it starts.
    """
    start, end = np.maximum(spells.start, opens), np.minimum(spells.end, closes)
    seen = end - start > tolerance
    if not (all_seen := seen.all()):
        instant = spells.end - spells.start <= tolerance
        seen |= instant & (spells.start >= opens - tolerance) & (spells.start < closes - tolerance)
        end = np.where(instant, start, end)
    cause = np.where(spells.end <= closes + tolerance, spells.cause, CENSORED)
    inside = replace(spells, start=start, end=end, cause=cause)
    return inside if all_seen else inside[np.flatnonzero(seen)], seen
