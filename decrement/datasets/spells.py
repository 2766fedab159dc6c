"""Checked records as spells of observation, and the episodes that recur in them."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pyarrow as pa

from decrement.models.arrays import Array, Instants, Integers, Mask, Places
from decrement.models.clock import Clock, Lifelines
from decrement.models.lexis import CENSORED

NO_LIFE = -1  # the number of a life that has no episodes

# A row of two 64-bit words for each id, so that no two ids of a study share one.
Digests = np.ndarray


@dataclass(frozen=True)
class Spells:
    """Spells of observation, before any window. Times are instants on `clock`."""

    clock: Clock
    has_calendar: bool
    """False if the records give only ages or durations; instants then are those."""
    birth: Lifelines | None
    """When attained age changes, on the study's basis of age. None if the records give no ages."""
    issue: Instants
    """Where duration counts from."""
    issue_age: Places | None
    """The whole age at issue, if the records state it."""
    start: Instants
    end: Instants
    """`NEVER` or later if the life is still observed."""
    exit_day: int
    """1 if `end` is the end of the day of exit; 0 if it is its start, or no date."""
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
    born: Instants | None
    """The birth as the records state it, if they do."""
    as_at: Instants | None = None
    """The day of each row's snapshot, if the rows are snapshots."""
    reported: Array | None = None
    """The day on which each event became known, if the study asks; NaN where no column says."""
    found_in_force: Mask | None = None
    """Whether a spell starts with a snapshot that finds it in force, as a window may open on it."""

    def age_at_issue(self) -> Places | None:
        """The whole age at issue, as stated or else from the birth."""
        if self.issue_age is not None or self.birth is None:
            return self.issue_age
        return self.clock.whole_age(self.birth, self.issue)

    def take(self, rows: Integers) -> Self:
        """These rows, in this order; a row may be taken more than once."""
        taken: dict[str, object] = {}
        for field in fields(self):
            column = getattr(self, field.name)
            if isinstance(column, np.ndarray):
                taken[field.name] = column.take(rows, axis=0)
            elif isinstance(column, Lifelines | pa.Array):
                taken[field.name] = column.take(rows)
        return replace(self, **taken)  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True)
class KeyedSpells(Spells):
    """Spells that say whose they are without their ids. Their `lines` tell the part as well."""

    policy: Digests
    """The digest of the `id`, and a number once all the rows of the policy have met."""
    life: Digests | None
    """The same for `life`."""
    episodes: Integers | None
    """The number of the life among those with episodes, or `NO_LIFE`."""
    terminated: Mask | None = None
    """Whether a row of the file of terminations ends the spell."""

    def events(self) -> float:
        """How many events the rows hold."""
        event = self.cause != CENSORED
        return float(event.sum() if self.count is None else self.count[event].sum())


@dataclass(frozen=True)
class EpisodeTimes:
    """When each episode starts and ends, in order of the number of its life and of its start."""

    life: Integers
    start: Array
    end: Array
