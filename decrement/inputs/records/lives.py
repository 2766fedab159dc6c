"""Checks the policies of each life against each other, and ends them all when the life ends."""

from dataclasses import replace

import numpy as np

from decrement.config.input import Lives
from decrement.datasets.reconciliation import Counts
from decrement.datasets.spells import KeyedSpells
from decrement.inputs.records.findings import Findings, Problem
from decrement.models.arrays import Integers
from decrement.models.clock import NEVER
from decrement.models.lexis import CENSORED
from decrement.models.overlap import firsts, numbered

MOST_POLICIES = 1000
# In years. Offices date one death a few days apart, and whole ages hide up to a year each.
_SAME_END = 0.1
_SAME_AGE = 2

_BIRTHS = Problem(
    "conflicting births",
    "has another birth in {other}",
    "Give all the policies of a life one birth, and different people different keys.",
    role="life",
)
_TOO_MANY = Problem(
    "too many policies",
    f"has more than {MOST_POLICIES:,} policies, which is the limit",
    "If this key stands for an unknown life, leave it blank.",
    role="life",
)
_AFTER_THE_END = Problem(
    "policy after the life's end",
    "has a policy that starts after the life ended, in {other}",
    "Check the dates, and ended_by under [lives].",
    role="life",
)
_NOT_UPDATED = Problem(
    "not updated",
    "Policies with no event of their own were in force when their life ended. They end with it, "
    "and each counts as an event read",
)
_ENDS_DIFFER = Problem(
    "ends differ",
    "Policies record an event that is of another cause than the end of their life, or over five "
    "weeks after it. They end with the life, at its earliest end",
)


def check_lives(spells: KeyedSpells, settings: Lives, findings: Findings) -> KeyedSpells:
    """The good rows, with a number for each life, and none going on after its life has ended."""
    assert spells.life is not None
    spells = replace(spells, life=numbered(spells.life))
    spells = _with_few_policies(_with_one_birth(spells, findings), findings)
    return _ended_together(spells, settings, findings)


def _life(spells: KeyedSpells) -> Integers:
    assert spells.life is not None
    return spells.life


def _with_one_birth(spells: KeyedSpells, findings: Findings) -> KeyedSpells:
    life, born, apart = _life(spells), spells.born, spells.clock.tolerance
    if born is None:
        # An office may rate a life as older on one policy than on another.
        if spells.birth is None or spells.issue_age is not None:
            return spells
        born, apart = spells.clock.birthday(spells.birth, 0), _SAME_AGE * spells.clock.year_length
    oldest, youngest = firsts(life, born)[life], firsts(life, -born)[life]
    others = np.where(born == born[oldest], youngest, oldest)
    return findings.without(spells, born[youngest] - born[oldest] > apart, _BIRTHS, others)


def _with_few_policies(spells: KeyedSpells, findings: Findings) -> KeyedSpells:
    life = _life(spells)
    if np.bincount(life).max(initial=0) <= MOST_POLICIES:
        return spells
    policies = np.bincount(np.unique(np.stack([life, spells.policy]), axis=1)[0])
    return findings.without(spells, policies[life] > MOST_POLICIES, _TOO_MANY, np.arange(len(life)))


def _ended_together(spells: KeyedSpells, settings: Lives, findings: Findings) -> KeyedSpells:
    life, before = _life(spells), spells.clock.before
    final = np.array([*(name in settings.ended_by for name in spells.causes), False])[spells.cause]
    if not final.any():
        return spells
    first = firsts(life, np.where(final, spells.end, np.inf), spells.lines)[life]
    ends, cause = np.where(final[first], spells.end[first], NEVER), spells.cause[first]
    begun = before(spells.start, ends) | (final & ~before(ends, spells.end))
    in_force = final[first] & begun & ~before(spells.end, ends)
    later = final[first] & ~begun

    # The further rows of a policy that was in force go with it; any other policy cannot be right.
    policy = numbered(np.column_stack([life, spells.policy]))
    goes_on = later & np.isin(policy, policy[in_force])
    recorded = (in_force | goes_on) & (spells.cause != CENSORED)
    unrecorded = in_force & ~np.isin(policy, policy[recorded])
    findings.note(_NOT_UPDATED, spells.lines[unrecorded])
    findings.counts += Counts(events_read=float(unrecorded.sum()))
    late = spells.end - ends > _SAME_END * spells.clock.year_length
    findings.note(_ENDS_DIFFER, spells.lines[recorded & (late | (spells.cause != cause))])

    ended = replace(
        spells,
        end=np.where(in_force, ends, spells.end),
        cause=np.where(in_force, cause, spells.cause),
    )
    if spells.reported is not None:
        # The end of a life is known with the first report on any of its policies.
        known = np.full(len(life), np.nan)
        np.fmin.at(known, life[final], spells.reported[final])
        ended = replace(ended, reported=np.where(in_force, known[life], spells.reported))
    bad = later & ~goes_on
    return findings.without(ended, bad, _AFTER_THE_END, first).take(np.flatnonzero(~goes_on[~bad]))
