"""Spells as stretches of lifelines, and what a window sees of them."""

from dataclasses import dataclass, replace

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
    instant = spells.end - spells.start <= tolerance
    if instant.any():
        seen |= instant & (spells.start >= opens - tolerance) & (spells.start < closes - tolerance)
        end = np.where(instant, start, end)
    cause = np.where(spells.end <= closes + tolerance, spells.cause, CENSORED)
    inside = replace(spells, start=start, end=end, cause=cause)
    return inside if seen.all() else inside[np.flatnonzero(seen)], seen
