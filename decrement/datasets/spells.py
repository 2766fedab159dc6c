"""Checked records as spells of observation, and the episodes that recur in them."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pyarrow as pa

from decrement.models.arrays import Array, Instants, Integers, Places
from decrement.models.clock import Clock, Lifelines

NO_LIFE = -1  # the number of a life that has no episodes


@dataclass(frozen=True)
class Spells:
    """Spells of observation, before any window. Times are instants on `clock`."""

    clock: Clock
    has_calendar: bool
    """False if the records give only ages or durations; instants then are those."""
    birth: Lifelines | None
    """None if the study does not need ages."""
    entry: Instants
    """Where duration counts from."""
    start: Instants
    end: Instants
    """`NEVER` or later if the life is still observed."""
    cause: Places
    """A place in `causes`, or `CENSORED`."""
    causes: list[str]
    group: Integers
    """A place in `groups`."""
    groups: list[tuple[str, ...]]
    count: Array | None
    amount: Array | None
    ids: pa.Array | None
    lines: Integers
    """Counted from the start of the part of the file that the block came from."""

    def take(self, rows: Integers) -> "Spells":
        """These rows, in this order; a row may be taken more than once."""
        taken = {}
        for field in fields(self):
            column = getattr(self, field.name)
            if isinstance(column, np.ndarray | Lifelines):
                taken[field.name] = column[rows]
            elif isinstance(column, pa.Array):
                taken[field.name] = column.take(rows)
        return replace(self, **taken)  # type: ignore[arg-type]


@dataclass(frozen=True)
class EpisodeTimes:
    """When each episode starts and ends, in order of the number of its life and of its start."""

    life: Integers
    start: Array
    end: Array
