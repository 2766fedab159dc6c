"""Reads records whose rows must meet before they can be summed, in memory bounded by a bucket.

1. Each part of the input is read, checked and stored by the digest of its `id`.
2. A few buckets at a time, the rows of each policy are checked against each other.
3. With a `life`, the policies are stored again by its digest, and checked life by life.
4. What is left of each bucket is summed as any spells are.
"""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby

import fsspec
import numpy as np

from decrement.config.study import Tabulation
from decrement.datasets.reconciliation import Counts, Reconciliation
from decrement.datasets.spells import NO_LIFE, KeyedSpells
from decrement.datasets.tally import SpellSums, add_sums
from decrement.errors import Refusal, suggest
from decrement.flows.compute import Graph, Workspace, keep_freed_memory
from decrement.flows.episodes import open_episodes, reconcile_episodes
from decrement.inputs.faults import NO_ROW_LEFT, refusal, refuse_faults
from decrement.inputs.files.delimited import with_compiled_code, worth_compiling
from decrement.inputs.files.find import InputFile
from decrement.inputs.files.sheet import Part, Sheet
from decrement.inputs.readers import open_sheets
from decrement.inputs.records.columns import RecordColumns, find_record_columns
from decrement.inputs.records.episodes import EpisodeLog
from decrement.inputs.records.findings import Findings, Origins, Problem
from decrement.inputs.records.lives import check_lives
from decrement.inputs.records.policies import in_order, read_keyed, without_overlaps
from decrement.inputs.records.shuffle import Stored, gather, ranges_of, store
from decrement.inputs.records.summary import (
    Summary,
    describe_sheet,
    merge_summaries,
    reconcile_records,
    refuse_unlike_sheets,
)
from decrement.models.arrays import Integers
from decrement.transforms.tabulate.joined import sum_joined
from decrement.transforms.tabulate.plan import SumPlan

_NOT_BY_LIVES = Problem(
    "not by lives",
    "Events of policies whose life stays, or leaves by another policy, count by amounts alone. "
    "Among the events read they are outside the window",
    warning=False,
)
_OTHER_CLOCK = Problem(
    "other clock",
    "A life has one duration at a time, so some policies go by that of another, amounts and all",
    'Choose which with duration_from = "oldest" or "newest" under [lives].',
)
_OTHER_GROUP = Problem(
    "other group",
    "Some lives are in several groups at once. They count once in each, and so more than once in "
    "a sum over groups",
    "To count them once in all, group only by what belongs to the life.",
)


@dataclass(frozen=True)
class _Shared:
    """What every task needs."""

    plan: SumPlan
    folder: str
    secret: tuple[int, int]
    episodes: EpisodeLog | None
    compiled: bool


@dataclass(frozen=True)
class _Read:
    """One part of the input, once it is stored."""

    stored: Stored
    summary: Summary


@dataclass(frozen=True)
class _Summed:
    """What some buckets came to."""

    findings: Findings
    sums: SpellSums = field(default_factory=SpellSums)
    with_episodes: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    by_life: list[Stored] = field(default_factory=list)
    """The policies, if they are still to be summed by life."""


def read_joined(
    plan: SumPlan, named: Mapping[str, Sequence[InputFile]], workspace: Workspace, folder: str
) -> tuple[SpellSums, Reconciliation, bool]:
    """The sums, the reconciliation, and whether any id has several spells.

    `folder` is the URL for the working files.
    """
    settings = plan.settings
    sheets = [
        (sheet, find_record_columns(sheet, settings))
        for file in named["input"]
        for sheet in open_sheets(file, settings.input)
    ]
    # A sheet with no rows does not show how its times are written.
    filled = [each for each in sheets if _has_rows(*each)] or sheets
    described = {sheet.name: describe_sheet(sheet, columns) for sheet, columns in filled}
    refuse_unlike_sheets(described)
    log = open_episodes(settings, described) if settings.episodes else None
    compiled = worth_compiling((sheet for sheet, _ in sheets), workspace.compute.worker_count)
    plan = replace(plan, group_columns=filled[0][1].group_names)
    shared = _Shared(plan, folder, (secrets.randbits(64), secrets.randbits(64)), log, compiled)
    parts = [(part, columns) for sheet, columns in filled for part in sheet.parts]

    with _emptied(folder):
        read = _read_parts(parts, shared, workspace)
        summary, origins = _in_files(parts, read)
        refuse_faults(summary.faults, settings.input.on_bad_row)
        _refuse_unknown_causes(settings, read)
        summed = _sum_buckets([each.stored for each in read], shared)
    faults = [*summary.faults, *origins.faults(summed.findings)]
    refuse_faults(faults, settings.input.on_bad_row)

    counts = _balanced(summary.sums.counts + summed.findings.counts)
    if faults and counts.rows_set_aside == counts.rows_read:
        raise refusal(faults, NO_ROW_LEFT)
    sums = replace(summed.sums, counts=counts, group_columns=tuple(plan.group_columns))
    found = reconcile_records(replace(summary, sums=sums, faults=faults), described, settings)
    found.notes.extend(origins.notes(summed.findings))
    if log:
        found = reconcile_episodes(found, log, summed.with_episodes, sums, settings)
    return sums, found, summed.findings.repeated_ids


def _has_rows(sheet: Sheet, columns: RecordColumns) -> bool:
    blocks = (part.read(columns.to_read[:1]) for part in sheet.parts)
    return columns.dated or any(len(block.lines) or block.faults for block in blocks)


@contextmanager
def _emptied(folder: str) -> Iterator[None]:
    """The folder is removed before the block, in case a run was killed, and after it."""
    system, path = fsspec.core.url_to_fs(folder)

    def remove() -> None:
        with suppress(FileNotFoundError):
            system.rm(path, recursive=True)

    remove()
    try:
        yield
    finally:
        remove()


def _read_parts(
    parts: Sequence[tuple[Part, RecordColumns]], shared: _Shared, workspace: Workspace
) -> list[_Read]:
    graph = Graph()
    given = graph.add("shared", lambda: shared)
    read = [graph.add("read", partial(_read_part, *each, n), given) for n, each in enumerate(parts)]
    ticks = [graph.add("count", _rows_read, each) for each in read]
    rows: list[int] = []

    def on_part(rows_read: int) -> None:
        rows.append(rows_read)
        workspace.listener.read(sum(rows), len(rows) / len(parts))

    return graph.compute(read, ticks, on_part)


def _rows_read(read: _Read) -> int:
    return read.summary.sums.counts.rows_read


def _read_part(part: Part, columns: RecordColumns, number: int, shared: _Shared) -> _Read:
    keep_freed_memory()
    block = (with_compiled_code(part) if shared.compiled else part).read(columns.to_read)
    settings, url = shared.plan.settings, f"{shared.folder}/part-{number}"
    rows, summary = read_keyed(block, columns, settings, number, shared.secret, shared.episodes)
    counts = summary.sums.counts + Counts(rows_read=len(rows.lines), events_read=rows.events())
    summary = replace(summary, sums=SpellSums(counts=counts), line_count=block.line_count)
    return _Read(store(rows, rows.policy, url), summary)


def _in_files(
    parts: Sequence[tuple[Part, RecordColumns]], read: Sequence[_Read]
) -> tuple[Summary, Origins]:
    """The summary of all parts with the files' own line numbers, and where each part lies."""
    sheets, before = [], []
    for _, numbers in groupby(range(len(parts)), lambda n: id(parts[n][1])):
        summaries = [read[n].summary for n in numbers]
        sheets.append(replace(merge_summaries(summaries), line_count=0))
        before += np.cumsum([0, *(each.line_count for each in summaries[:-1])]).tolist()
    return merge_summaries(sheets), Origins(parts, np.array(before))


def _refuse_unknown_causes(settings: Tabulation, read: Sequence[_Read]) -> None:
    """A misspelt cause would otherwise just never apply."""
    causes = list(settings.causes or sorted({c for each in read for c in each.stored.rest.causes}))
    for key, names in settings.causes_named().items():
        for name in names:
            if causes and name not in causes:
                raise Refusal(f'{key} names "{name}", which is no cause. {suggest(name, causes)}')


def _sum_buckets(stored: list[Stored], shared: _Shared) -> _Summed:
    def over_buckets(task: partial, blocks: list[Stored]) -> _Summed:
        graph = Graph()
        inputs = graph.add("stored", lambda: blocks), graph.add("shared", lambda: shared)
        each = [graph.add("join", partial(task, some), *inputs) for some in ranges_of(blocks)]
        return graph.compute([graph.reduce_in_order(each, _together)])[0]

    policies = over_buckets(partial(_by_policy), stored)
    if not policies.by_life:
        return policies
    return _together([policies, over_buckets(partial(_by_life), policies.by_life)])


def _by_policy(buckets: range, stored: list[Stored], shared: _Shared) -> _Summed:
    keep_freed_memory()
    findings = Findings()
    spells = without_overlaps(in_order(gather(stored, buckets)), findings)
    if spells.life is None:
        return _summed(spells, findings, shared)
    # Each group of buckets numbers its policies from 0.
    spells = replace(spells, policy=spells.policy + (buckets.start << 40))
    assert spells.life is not None
    url = f"{shared.folder}/policies-{buckets.start}"
    return _Summed(findings, by_life=[store(spells, spells.life, url)])


def _by_life(buckets: range, stored: list[Stored], shared: _Shared) -> _Summed:
    findings, lives = Findings(), shared.plan.settings.lives
    assert lives
    return _summed(check_lives(gather(stored, buckets), lives, findings), findings, shared)


def _summed(spells: KeyedSpells, findings: Findings, shared: _Shared) -> _Summed:
    times = shared.episodes.times if shared.episodes else None
    joined = sum_joined(spells, shared.plan, times, shared.compiled)
    findings.counts += Counts(rows_used=int(joined.seen.sum()), events_tabulated=joined.exits)
    findings.note(_NOT_BY_LIVES, spells.lines[joined.not_by_lives])
    findings.note(_OTHER_CLOCK, spells.lines[joined.other_clock])
    findings.note(_OTHER_GROUP, spells.lines[joined.other_group])
    if spells.episodes is None:
        return _Summed(findings, joined.sums)
    return _Summed(findings, joined.sums, np.setdiff1d(spells.episodes, [NO_LIFE]))


def _together(some: list[_Summed]) -> _Summed:
    findings = Findings()
    for each in some:
        findings.add(each.findings)
    return _Summed(
        findings,
        add_sums([each.sums for each in some]),
        np.concatenate([each.with_episodes for each in some]),
        [stored for each in some for stored in each.by_life],
    )


def _balanced(counts: Counts) -> Counts:
    """Whatever was read, and is neither used nor set aside, is outside the window."""
    events = counts.events_read - counts.events_tabulated - counts.events_set_aside
    return replace(
        counts,
        rows_outside_window=counts.rows_read - counts.rows_used - counts.rows_set_aside,
        events_outside_window=round(events, 9),
    )
