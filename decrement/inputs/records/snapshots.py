"""Turns snapshots of the policies in force into spells, each from one snapshot to the next."""

from dataclasses import replace

import numpy as np

from decrement.config.study import Tabulation
from decrement.datasets.spells import KeyedSpells
from decrement.datasets.window import window
from decrement.inputs.records.findings import Findings, Problem, neighbours
from decrement.inputs.records.left_out import LeftOut
from decrement.inputs.records.terminations import OF_ROWS_LEFT_OUT, Exits, ended, holders, winners
from decrement.models.arrays import Instants
from decrement.models.clock import NEVER
from decrement.models.lexis import CENSORED

_TWICE = Problem(
    "twice in a snapshot",
    "is in the same snapshot again, in {other}",
    "Give each policy one row for each as_at. If a person has several, list the policy as id and "
    "the person as life under [input.columns].",
)
_MISSING = Problem(
    "missing",
    "Policies are missing from the next snapshot with no termination, and are censored half-way",
    "Give their exits in a file under [terminations].",
)
_NOT_COVERED = Problem(
    "not covered",
    "Terminations in the window are covered by no snapshot, and count as outside it",
    "Policies that come and go between snapshots are never seen. For others, check path under "
    "[input], and id under [terminations.columns]: ids are matched as text, so 007 is not 7.",
)
_STILL_LISTED = Problem(
    "still listed",
    "Snapshots still list policies after their termination, and those rows are not observed",
    "If such policies were reinstated, list the causes as resumes_after under [terminations].",
)
_LISTED_LATER = Problem(
    "listed later",
    "Terminations that no snapshot covers are of policies in a later snapshot, which are observed",
    "If they were not reinstated, take them out of the snapshots.",
)


def snapshot_spells(
    rows: KeyedSpells,
    exits: Exits,
    left_out: LeftOut | None,
    days: Instants,
    settings: Tabulation,
    findings: Findings,
) -> KeyedSpells:
    """The spells of rows that are in order of policy and `as_at`. `days` are all the snapshots'."""
    before, terminations = rows.clock.before, settings.terminations
    opens, closes = window(settings.time, settings.grid, rows.clock, has_calendar=True)
    rows = _once_in_each(rows, findings)
    findings.repeated_ids |= bool((_same_policy(rows) & (rows.issue[1:] != rows.issue[:-1])).any())

    # A row's own exit is one more termination, unless it is only a day on which cover will end.
    past = ~before(_as_at(rows), rows.end)
    own = past | (rows.cause != CENSORED)
    stated = np.r_[_as_at(rows)[own], np.zeros(len(exits.end))]
    exits = exits.after(rows, np.flatnonzero(own))
    following = np.append(days, np.array(NEVER, days.dtype))[days.searchsorted(_as_at(rows)) + 1]
    end = np.minimum(np.where(own, NEVER, rows.end), following)
    rows = replace(rows, end=end, cause=np.full(len(end), CENSORED, np.int32))
    if not (in_force := ~past & before(rows.start, following)).all():
        rows, following = rows.take(np.flatnonzero(in_force)), following[in_force]

    size = len(following)
    goes_on = np.append(_same_policy(rows) & (_as_at(rows)[1:] == rows.end[:-1]), False)[:size]
    missing = ~goes_on & (rows.end == following) & (following < NEVER)
    if left_out:
        missing[missing] = ~left_out.lists(rows.policy[missing], following[missing])
    # A snapshot that is taken at the close of its day lacks those who left on that day.
    row, held = holders(rows, rows.end + rows.exit_day * missing, exits)
    if not rows.exit_day and size:
        # As when a window opens, an exit at that instant is seen only if it is a timed one by date.
        timed = [name in settings.timing and rows.clock.kind != "decimal" for name in exits.causes]
        unseen = ~before(_as_at(rows)[row], exits.end) & ~np.array([*timed, False])[exits.cause]
        exits = replace(exits, cause=np.where(held & unseen, CENSORED, exits.cause))
    inside = before(max(opens, days[0]), exits.end) & ~before(closes, exits.end)
    if left_out:
        theirs = ~held & (left_out.earliest(exits.policy) <= exits.end)
        findings.note(OF_ROWS_LEFT_OUT, exits.lines[theirs & ~exits.own])
        inside &= ~theirs
    findings.note(_NOT_COVERED, exits.lines[~held & inside & (exits.cause != CENSORED)])
    last = rows.policy.searchsorted(exits.policy, "right") - 1
    if size:
        listed = ~held & (row >= 0) & ~before(rows.start[last], exits.end)
        findings.note(_LISTED_LATER, exits.lines[listed & before(rows.issue[last], exits.end)])
    exits, row, stated = exits.take(held), row[held], stated[held]

    resumed = terminations.resumes_after if terminations else ()
    goes_on[row[np.array([*(c in resumed for c in exits.causes), False])[exits.cause]]] = False
    spell = np.cumsum(np.r_[True, ~goes_on[:-1]][:size]) - 1
    won = winners(exits, spell[row], stated, rows, terminations, findings)
    rows = ended(rows, row[won], exits.take(won))
    ends_at = np.full(size, size)
    ends_at[spell[row[won]]] = row[won]
    ends_at = ends_at[spell]

    if (missing := missing & (ends_at == size)).any():
        seen = before(opens, following) & before(rows.start, closes)
        findings.note(_MISSING, rows.lines[missing & seen])
        half_way = np.maximum((_as_at(rows) + following.astype(float)) / 2, rows.start)
        rows = replace(rows, end=np.where(missing, half_way, rows.end))
    if (stale := np.arange(size) > ends_at).any():
        # Under exit_day = "excluded", a policy that ends on a snapshot's day may well be in it.
        late = before(rows.end[ends_at[stale]] - rows.exit_day, rows.start[stale])
        findings.note(_STILL_LISTED, rows.lines[stale][late])
    gone = stale | ((rows.cause == CENSORED) & ~before(_as_at(rows), rows.end))
    return rows.take(np.flatnonzero(~gone)) if gone.any() else rows


def _as_at(rows: KeyedSpells) -> Instants:
    assert rows.as_at is not None
    return rows.as_at


def _same_policy(rows: KeyedSpells) -> np.ndarray:
    return rows.policy[1:] == rows.policy[:-1]


def _once_in_each(rows: KeyedSpells, findings: Findings) -> KeyedSpells:
    again = _same_policy(rows) & (_as_at(rows)[1:] == _as_at(rows)[:-1])
    if not again.any():
        return rows
    bad, snapshot = np.r_[again, False] | np.r_[False, again], np.r_[0, np.cumsum(~again)]
    return findings.without(rows, bad, _TWICE, neighbours(snapshot, bad))
