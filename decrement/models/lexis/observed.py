"""Spells as stretches of lifelines, and what a window sees of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from decrement.models.arrays import Array, Instants, Integers, Mask, Places
from decrement.models.clock import Clock, Lifelines

CENSORED = -1


@dataclass(frozen=True)
class Observed:
    """Stretches of lifelines, each open at its start and closed at its end."""

    lifelines: Lifelines
    start: Instants
    end: Instants
    cause: Places
    group: Integers
    count: Array | None = None
    """The lives that each spell stands for, if not just one."""
    amount: Array | None = None

    @cached_property
    def has_event(self) -> Mask:
        return self.cause != CENSORED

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
            None if self.count is None else self.count[rows],
            None if self.amount is None else self.amount[rows],
        )


def cut(
    spells: Observed, opens: Instants | float, closes: Instants | float, clock: Clock
) -> tuple[Observed, Mask]:
    """What a window sees of the spells, and which of them it sees.

    An event after the window is censored at its end. A spell of no length lies where it starts.
    """
    start, end = np.maximum(spells.start, opens), np.minimum(spells.end, closes)
    seen = clock.before(start, end)
    if not (all_seen := seen.all()):
        instant = ~clock.before(spells.start, spells.end)
        seen |= instant & ~clock.before(spells.start, opens) & clock.before(spells.start, closes)
        end = np.where(instant, start, end)
    cause = spells.cause
    if (later := clock.before(closes, spells.end)).any():
        cause = np.where(later, CENSORED, cause)
    inside = replace(spells, start=start, end=end, cause=cause)
    return inside if all_seen else inside[np.flatnonzero(seen)], seen
