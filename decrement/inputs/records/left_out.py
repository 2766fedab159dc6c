"""The records that `only` and `leave_out` pass over. They are counted, and never checked."""

from dataclasses import dataclass, replace

import numpy as np

from decrement.config.study import Tabulation
from decrement.datasets.reconciliation import Counts
from decrement.datasets.spells import Digests
from decrement.datasets.tally import SpellSums
from decrement.inputs.files.labels import parse_labels
from decrement.inputs.files.sheet import Rows
from decrement.inputs.records.columns import RecordColumns, RecordRows
from decrement.inputs.records.digests import Secret
from decrement.inputs.records.shuffle import digests_of
from decrement.inputs.records.spells import read_causes
from decrement.inputs.records.summary import Summary
from decrement.inputs.records.times import read_instants
from decrement.inputs.selection import Selection
from decrement.models.arrays import Array, Instants, Integers, Mask
from decrement.models.clock import NEVER, clock
from decrement.models.lexis import CENSORED


def select_records(
    block: Rows, columns: RecordColumns, settings: Tabulation
) -> tuple[Rows, RecordRows | None, Summary]:
    """The rows that the filters keep, the others if there are any, and the summary of those."""
    if not columns.filters:
        return block, None, Summary()
    selection, kept = Selection(), np.ones(len(block.lines), bool)
    for name, place in columns.filters.items():
        labels = parse_labels(block.columns[columns.to_read.index(place)])
        kept &= selection.keeps(settings.input, name, labels)
    if kept.all():
        return block, None, Summary(selection=selection)
    left = RecordRows(replace(block.take(np.flatnonzero(~kept)), faults=[]), columns)
    event = read_causes(left, settings)[0] != CENSORED
    count = left.numbers("count").values[event] if "count" in columns.places else event
    rows, events = len(left), float(count[count > 0].sum())
    counts = Counts(
        rows_read=rows, rows_outside_window=rows, events_read=events, events_outside_window=events
    )
    summary = Summary(SpellSums(counts=counts), selection=selection, rows_left_out=rows)
    return block.take(np.flatnonzero(kept)), left, summary


@dataclass(frozen=True)
class LeftOut:
    """What a join needs of such rows, so that their policies are neither unknown nor missing."""

    policy: Digests
    """The digest of the `id`, and a number once all the rows of the policy have met."""
    since: Array
    """The day of the row's snapshot or else its entry; `-NEVER` if that cannot be read."""

    def earliest(self, policy: Integers) -> Array:
        """For each of these policies the first `since` of its rows; infinite if it has none."""
        first = np.full(max(policy.max(initial=0), self.policy.max(initial=0)) + 1, np.inf)
        np.minimum.at(first, self.policy, self.since)
        return first[policy]

    def lists(self, policy: Integers, day: Instants) -> Mask:
        """Whether each of these policies has such a row in the snapshot of that day."""
        return np.isin(policy + 1j * day, self.policy + 1j * self.since)


def keyed_left_out(rows: RecordRows, settings: Tabulation, secret: Secret) -> LeftOut:
    """Whose rows these are, and from when."""
    since, time = np.full(len(rows), -float(NEVER)), settings.time
    if role := next((role for role in ("as_at", "entry") if role in rows.columns.places), None):
        rows.bad[:] = False
        on = clock(time.year if rows.columns.dated else "decimal")
        instants = read_instants(rows, role, on, time)
        since[~rows.bad] = instants[~rows.bad]
    return LeftOut(digests_of(rows.column("id"), secret)[0], since)
