"""Reads a block of records as keyed spells, and checks the rows of each `id` against each other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decrement.config.study import Tabulation
from decrement.datasets.spells import Digests, KeyedSpells
from decrement.inputs.files.sheet import Rows
from decrement.inputs.records.columns import RecordColumns, RecordRows
from decrement.inputs.records.episodes import EpisodeLog
from decrement.inputs.records.findings import LINE_BITS, Findings, Problem
from decrement.inputs.records.shuffle import digests_of
from decrement.inputs.records.spells import read_spells
from decrement.inputs.records.summary import Summary
from decrement.models.arrays import Integers
from decrement.models.overlap import numbered, order_by, overlapping

_OVERLAP = Problem(
    "overlapping spells",
    "has a spell that overlaps the one in {other}",
    "A policy can be observed only once at a time, so give each its own id. If the rows are "
    "snapshots of the policies in force, name the column of their date as as_at under "
    "[input.columns].",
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
    secret: Sequence[int],
    episodes: EpisodeLog | None,
) -> tuple[KeyedSpells, Summary]:
    """The good rows of one part of the input, and the summary of the bad ones."""
    spells, summary = read_spells(block, columns, settings)
    if len(spells.lines) < len(block.lines):
        good = np.searchsorted(block.lines, spells.lines)
        block = Rows([column.take(good) for column in block.columns], spells.lines, 0)
    rows, places = RecordRows(block, columns), columns.places
    origins = spells.lines.astype(np.int64) + (part << LINE_BITS)
    keys = {role: _keys(rows, role, origins, secret) for role in _BLANK if role in places}
    summary.warnings.update(rows.warnings)
    holder = rows.column("life" if "life" in places else "id")
    keyed = KeyedSpells(
        **vars(replace(spells, ids=None, lines=origins)),
        policy=keys.get("id", _own_keys(origins)),
        life=keys.get("life"),
        episodes=episodes.lives_of(replace(spells, ids=holder)) if episodes else None,
    )
    return keyed, summary


def _keys(rows: RecordRows, role: str, origins: Integers, secret: Sequence[int]) -> Digests:
    keys, blank = digests_of(rows.column(role), secret)
    rows.warn(blank, _BLANK[role])
    keys[blank] = _own_keys(origins[blank])
    return keys


def _own_keys(origins: Integers) -> Digests:
    """A key for each row that no other has, spread evenly over the buckets."""
    words = origins.astype(np.uint64)
    return np.column_stack([words * np.uint64(0x9E3779B97F4A7C15), words])


def in_order(spells: KeyedSpells) -> KeyedSpells:
    """The rows by policy and then by time, with a number for each policy in place of its digest."""
    policy = numbered(spells.policy)
    return replace(spells, policy=policy).take(order_by(policy, spells.start, spells.end))


def without_overlaps(spells: KeyedSpells, findings: Findings) -> KeyedSpells:
    """Set aside each spell that overlaps another of its policy. The spells are `in_order`."""
    same = spells.policy[1:] == spells.policy[:-1]
    if not same.any():
        return spells
    findings.repeated_ids = True
    bad = overlapping(spells.policy, spells.start, spells.end, spells.clock.tolerance)
    return findings.without(spells, bad, _OVERLAP, neighbours(spells.policy, bad))


def neighbours(key: Integers, among: np.ndarray) -> Integers:
    """For each of some rows in order of key, the next of them with its key, or else the last."""
    rows, others = np.flatnonzero(among), np.arange(len(key))
    has_next = np.append(key[rows[1:]] == key[rows[:-1]], False)[: len(rows)]
    others[rows] = np.where(has_next, np.roll(rows, -1), np.roll(rows, 1))
    return others
