"""Reads a block of records as keyed spells, and makes the spells of each `id` from its rows."""

from dataclasses import replace

import numpy as np

from decrement.config.grid import OLDEST_AGE
from decrement.config.study import Tabulation
from decrement.datasets.spells import Digests, KeyedSpells
from decrement.datasets.window import window
from decrement.inputs.faults import Fault
from decrement.inputs.files.sheet import Rows
from decrement.inputs.plausibility.lives import find_contradictions, life_facts
from decrement.inputs.records.blocks import recoded
from decrement.inputs.records.columns import RecordColumns, RecordRows
from decrement.inputs.records.digests import Secret
from decrement.inputs.records.episodes import EpisodeLog
from decrement.inputs.records.findings import LINE_BITS, Findings, Problem, neighbours
from decrement.inputs.records.left_out import LeftOut
from decrement.inputs.records.shuffle import digests_of
from decrement.inputs.records.snapshots import snapshot_spells
from decrement.inputs.records.spells import read_spells
from decrement.inputs.records.summary import Summary
from decrement.inputs.records.terminations import Exits, end_spells
from decrement.models.arrays import Instants, Integers
from decrement.models.clock import NEVER
from decrement.models.lexis import CENSORED
from decrement.models.overlap import numbered, order_by, overlapping

_OVERLAP = Problem(
    "overlapping spells",
    "has a spell that overlaps the one in {other}",
    "A policy can be observed only once at a time, so give each its own id. If the rows are "
    "snapshots of the policies in force, name the column of their date as as_at under "
    "[input.columns].",
)
_NO_END = Problem(
    "no end",
    "has no termination, and the window has no end",
    "If such policies are still observed, set end under [time].",
)
_TOO_OLD = Problem(
    "impossible age",
    f"is observed beyond {OLDEST_AGE} years",
    "Check its dates, and whether its termination is missing under [terminations].",
)
_BLANK = {
    "id": "Spells with a blank id are not checked for overlaps",
    "life": "Rows with a blank life each count as a life of their own",
}


def read_keyed(
    block: Rows,
    columns: RecordColumns,
    settings: Tabulation,
    part: int,
    secret: Secret,
    episodes: EpisodeLog | None,
) -> tuple[KeyedSpells, Summary]:
    """The good rows of one part of the input, and the summary of the bad ones."""
    places, faults = columns.places, []
    keys = {
        role: digests_of(block.columns[columns.to_read.index(places[role])], secret)
        for role in _BLANK
        if role in places
    }
    unmatched = keys["id"][1] if settings.ends_elsewhere else np.zeros(0, bool)
    if unmatched.any():
        mend = "Terminations and snapshots are matched by it."
        faults = [Fault(columns.file, "blank id", "the id is blank", block.lines[unmatched], mend)]
    spells, summary = read_spells(block, columns, settings, faults[0].lines if faults else None)
    summary.faults.extend(faults)
    if len(spells.lines) < len(block.lines):
        good = np.searchsorted(block.lines, spells.lines)
        block = Rows([column.take(good) for column in block.columns], spells.lines, 0)
        keys = {role: (key[good], blank[good]) for role, (key, blank) in keys.items()}
    rows = RecordRows(block, columns)
    origins = spells.lines.astype(np.int64) + (part << LINE_BITS)
    for role, (key, blank) in keys.items():
        rows.warn(blank, _BLANK[role])
        key[blank] = _own_keys(origins[blank])
    summary.warnings.update(rows.warnings)
    holder = rows.column("life" if "life" in places else "id")
    keyed = KeyedSpells(
        **vars(replace(spells, ids=None, lines=origins)),
        policy=keys["id"][0] if "id" in keys else _own_keys(origins),
        life=keys["life"][0] if "life" in keys else None,
        episodes=episodes.lives_of(holder) if episodes else None,
    )
    return keyed, summary


def _own_keys(origins: Integers) -> Digests:
    """A key for each row that no other has, spread evenly over the buckets."""
    words = origins.astype(np.uint64)
    return np.column_stack([words * np.uint64(0x9E3779B97F4A7C15), words])


def policy_spells(
    rows: KeyedSpells,
    exits: Exits | None,
    left_out: LeftOut | None,
    days: Instants,
    settings: Tabulation,
    findings: Findings,
) -> KeyedSpells:
    """The good spells of whole policies, by the number of the policy and then by time.

    `exits` are the terminations of the same buckets, `left_out` their rows that the filters pass
    over, and `days` those of all the snapshots.
    """
    if exits is None:
        none = rows.take(np.arange(0))
        own = np.zeros(0, bool)
        exits = Exits(none.policy, none.end, none.cause, [], none.lines, own, none.reported)
    causes = sorted({*rows.causes, *exits.causes})
    cause = recoded([rows.cause, exits.cause], [rows.causes, exits.causes], causes)
    keys = [rows.policy, exits.policy, *([left_out.policy] if left_out else [])]
    ends = np.cumsum([len(rows.policy), len(exits.policy)])
    policy, ending, passed = np.split(numbered(np.concatenate(keys)), ends)
    left_out = replace(left_out, policy=passed) if left_out else None
    exits = replace(exits, policy=ending, cause=cause[1], causes=causes)
    times = (rows.start, rows.end) if rows.as_at is None else (rows.as_at,)
    rows = replace(rows, policy=policy, cause=cause[0], causes=causes).take(
        order_by(policy, *times)
    )
    if rows.as_at is not None:
        rows = snapshot_spells(rows, exits, left_out, days, settings, findings)
    elif settings.terminations:
        rows = end_spells(rows, exits, left_out, settings.terminations, findings)
    if settings.ends_elsewhere:
        rows = _with_possible_ends(rows, settings, findings)
    if (rows.policy[1:] == rows.policy[:-1]).any():
        rows = _without_overlaps(rows, findings) if rows.as_at is None else rows
        _look_for_contradictions(rows, settings, findings)
    return rows


def _look_for_contradictions(spells: KeyedSpells, settings: Tabulation, findings: Findings) -> None:
    facts, every = life_facts(spells, settings), np.ones(len(spells.end), bool)
    found = find_contradictions(spells.policy, spells.end, facts, every, spells.clock.tolerance)
    lines = spells.lines
    findings.contradictions += [(kind, int(lines[a]), int(lines[b])) for kind, a, b in found]


def _with_possible_ends(
    spells: KeyedSpells, settings: Tabulation, findings: Findings
) -> KeyedSpells:
    """The checks of a spell's end that must wait until its termination is known."""
    clock = spells.clock
    closes = window(settings.time, settings.grid, clock, has_calendar=True)[1]
    if closes == NEVER:
        spells = findings.without(spells, spells.end >= NEVER, _NO_END, np.arange(len(spells.end)))
    last = np.where(spells.cause == CENSORED, np.minimum(spells.end, closes), spells.end)
    lives, latest = spells.birth or clock.born_at(spells.issue), last.max(initial=-NEVER)
    if not len(last) or clock.age_bounds(lives, latest, latest)[1] <= OLDEST_AGE:
        return spells
    too_old = clock.age_at(lives, np.maximum(last, spells.start)) >= OLDEST_AGE + 1
    return findings.without(spells, too_old, _TOO_OLD, np.arange(len(last)))


def _without_overlaps(spells: KeyedSpells, findings: Findings) -> KeyedSpells:
    findings.repeated_ids = True
    bad = overlapping(spells.policy, spells.start, spells.end, spells.clock.tolerance)
    return findings.without(spells, bad, _OVERLAP, neighbours(spells.policy, bad))
