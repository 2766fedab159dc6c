"""Reads records whose rows must meet before they can be summed, in memory bounded by a bucket.

1. Each part of the records and terminations is checked, and stored by the digest of its `id`.
2. A few buckets at a time, the rows of each policy are checked and made into its spells.
3. With a `life`, the policies are stored again by its digest, and checked life by life.
4. What is left of each bucket is summed as any spells are.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd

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
from decrement.inputs.records.columns import (
    RecordColumns,
    find_record_columns,
    require_codes,
    require_timed_alike,
)
from decrement.inputs.records.digests import Secret
from decrement.inputs.records.episodes import EpisodeLog
from decrement.inputs.records.findings import Findings, Origins, Problem
from decrement.inputs.records.left_out import keyed_left_out, select_records
from decrement.inputs.records.lives import check_lives
from decrement.inputs.records.policies import policy_spells, read_keyed
from decrement.inputs.records.shuffle import Stored, gather, ranges_of, secret_of, store
from decrement.inputs.records.summary import (
    Summary,
    copies_among,
    describe_sheet,
    merge_summaries,
    reconcile_records,
    refuse_unlike_sheets,
)
from decrement.inputs.records.terminations import (
    Exits,
    find_termination_columns,
    read_terminations,
)
from decrement.inputs.working_files import remove_working_files
from decrement.models.arrays import Instants, Integers
from decrement.models.clock import NEVER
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


# Is handed the parts of the records, the episodes, and the checked spells of some buckets.
SpellReader = Callable[[Origins, EpisodeLog | None, KeyedSpells], None]


@dataclass(frozen=True)
class _Shared:
    """What every task needs."""

    plan: SumPlan
    folder: str
    secret: Secret
    episodes: EpisodeLog | None
    compiled: bool
    on_spells: Callable[[KeyedSpells], None] | None = None


@dataclass(frozen=True)
class _Read:
    """One part of the input, once it is stored."""

    stored: Stored
    summary: Summary
    days: Instants | None
    """Those of the snapshots in it."""
    left_out: Stored | None = None
    """Its rows that the filters pass over, if terminations or snapshots need them."""
    lives_left_out: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    """The lives of those rows among the lives with episodes."""


@dataclass(frozen=True)
class _Input:
    """All the stored rows."""

    records: list[Stored]
    terminations: list[Stored]
    days: Instants
    """Those of all the snapshots, in order."""
    left_out: list[Stored] = field(default_factory=list)


@dataclass(frozen=True)
class _Summed:
    """What some buckets came to."""

    findings: Findings
    sums: SpellSums = field(default_factory=SpellSums)
    with_episodes: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    by_life: list[Stored] = field(default_factory=list)
    """The policies, if they are still to be summed by life."""


def read_joined(
    plan: SumPlan,
    named: Mapping[str, Sequence[InputFile]],
    workspace: Workspace,
    folder: str,
    on_spells: SpellReader | None = None,
) -> tuple[SpellSums, Reconciliation, bool]:
    """The sums, the reconciliation, and whether any id has several spells.

    `folder` is the URL for the working files. `on_spells` is called in the workers.
    """
    settings = plan.settings
    opened = {file: open_sheets(file, settings.input) for file in named["input"]}
    sheets = [(s, find_record_columns(s, settings)) for each in opened.values() for s in each]
    # A sheet with no rows does not show how its times are written.
    filled = [each for each in sheets if _has_rows(*each)] or sheets
    described = {sheet.name: describe_sheet(sheet, columns) for sheet, columns in filled}
    refuse_unlike_sheets(described)
    log = open_episodes(settings, described) if settings.episodes else None
    compiled = worth_compiling((sheet for sheet, _ in sheets), workspace.compute.worker_count)
    plan = replace(plan, group_columns=filled[0][1].group_names)
    ends = list(_open_terminations(named.get("terminations", ()), settings, filled[0][1].dated))
    parts = [(part, columns) for sheet, columns in (*filled, *ends) for part in sheet.parts]
    records = sum(len(sheet.parts) for sheet, _ in filled)
    secret = secret_of(parts[0][0].read(parts[0][1].to_read))
    shared = _Shared(plan, folder, secret, log, compiled)

    with _emptied(folder):
        read = _read_parts(parts, records, shared, workspace)
        summary, origins = _in_files(parts, read)
        refuse_faults(summary.faults, settings.input.on_bad_row)
        summary.selection.require_all_met(settings.input)
        _refuse_unknown_causes(settings, read)
        stored = [each.stored for each in read]
        days = [each.days for each in read if each.days is not None] or [np.zeros(0)]
        left_out = [each.left_out for each in read if each.left_out]
        given = _Input(
            stored[:records], stored[records:], np.unique(np.concatenate(days)), left_out
        )
        if on_spells:
            of_records = replace(origins, parts=parts[:records])
            shared = replace(shared, on_spells=partial(on_spells, of_records, log))
        summed = _sum_buckets(given, shared)
    faults = [*summary.faults, *origins.faults(summed.findings)]
    refuse_faults(faults, settings.input.on_bad_row)

    counts = _balanced(summary.sums.counts + summed.findings.counts)
    if faults and counts.rows_set_aside + summary.rows_left_out == counts.rows_read:
        raise refusal(faults, NO_ROW_LEFT)
    sums = replace(summed.sums, counts=counts, group_columns=tuple(plan.group_columns))
    described |= {sheet.name: describe_sheet(sheet, columns) for sheet, columns in ends}
    found = reconcile_records(replace(summary, sums=sums, faults=faults), described, settings)
    found.notes.extend(origins.notes(summed.findings))
    files = [file for file in opened if any(sheet.name in described for sheet in opened[file])]
    if len(files) > 1 and counts.rows_used:
        found.notes.extend(copies_among({file.name: file.sha256() for file in files}))
    if log:
        lives = np.concatenate([summed.with_episodes, *(each.lives_left_out for each in read)])
        found = reconcile_episodes(found, log, lives, sums, settings)
    return sums, found, summed.findings.repeated_ids


def _open_terminations(
    files: Sequence[InputFile], settings: Tabulation, dated: bool
) -> Iterator[tuple[Sheet, RecordColumns]]:
    """The sheets of terminations that have rows. Their times are dates if the records' are."""
    if not (source := settings.terminations):
        return
    for sheet in (sheet for file in files for sheet in open_sheets(file, source)):
        columns = find_termination_columns(sheet, source)
        if not _has_rows(sheet, columns):
            continue
        if not source.cause:
            require_codes(sheet, columns.places["status"], settings)
        require_timed_alike(columns, dated, "terminations")
        yield sheet, columns


def _has_rows(sheet: Sheet, columns: RecordColumns) -> bool:
    blocks = (part.read(columns.to_read[:1]) for part in sheet.parts)
    return len(sheet.parts) > 1 or any(len(block.lines) or block.faults for block in blocks)


@contextmanager
def _emptied(folder: str) -> Iterator[None]:
    """The folder is removed before the block, in case a run was killed, and after it."""
    remove_working_files(folder)
    try:
        yield
    finally:
        remove_working_files(folder)


def _read_parts(
    parts: Sequence[tuple[Part, RecordColumns]], records: int, shared: _Shared, workspace: Workspace
) -> list[_Read]:
    """The first so many parts are of `records`, and the others of terminations."""
    graph = Graph()
    given = graph.add("shared", lambda: shared)
    read = [
        graph.add("read", partial(_read_part, *each, n, n < records), given)
        for n, each in enumerate(parts)
    ]
    ticks = [graph.add("count", _rows_read, each) for each in read]
    rows: list[int] = []

    def on_part(rows_read: int) -> None:
        rows.append(rows_read)
        workspace.listener.read(sum(rows), len(rows) / len(parts))

    return graph.compute(read, ticks, on_part)


def _rows_read(read: _Read) -> int:
    return read.summary.sums.counts.rows_read


def _read_part(
    part: Part, columns: RecordColumns, number: int, of_records: bool, shared: _Shared
) -> _Read:
    keep_freed_memory()
    block = (with_compiled_code(part) if shared.compiled else part).read(columns.to_read)
    settings, url = shared.plan.settings, f"{shared.folder}/part-{number}"
    rows: KeyedSpells | Exits
    block, left, passed_over = select_records(block, columns, settings)
    if of_records:
        rows, summary = read_keyed(block, columns, settings, number, shared.secret, shared.episodes)
        days = None if rows.as_at is None else pd.unique(rows.as_at)
    else:
        rows, summary = read_terminations(block, columns, settings, number, shared.secret)
        days = None
    counts = summary.sums.counts + Counts(rows_read=len(rows.lines), events_read=rows.events())
    summary = replace(summary, sums=SpellSums(counts=counts), line_count=block.line_count)
    read = _Read(store(rows, rows.policy, url), merge_summaries([passed_over, summary]), days)
    if left is not None and shared.episodes:
        holder = left.column("life" if "life" in columns.places else "id")
        read = replace(read, lives_left_out=np.unique(shared.episodes.lives_of(holder)))
    if left is not None and settings.ends_elsewhere:
        keyed = keyed_left_out(left, settings, shared.secret)
        read = replace(read, left_out=store(keyed, keyed.policy, f"{url}-left-out"))
        if days is not None:  # a snapshot was taken even if none of its rows is wanted
            theirs = pd.unique(keyed.since[keyed.since > -NEVER]).astype(days.dtype)
            read = replace(read, days=np.r_[days, theirs])
    return read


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


def _sum_buckets(given: _Input, shared: _Shared) -> _Summed:
    def over_buckets(task: Callable[..., _Summed], rows: _Input) -> _Summed:
        graph = Graph()
        inputs = graph.add("stored", lambda: rows), graph.add("shared", lambda: shared)
        ranges = ranges_of([*rows.records, *rows.terminations, *rows.left_out])
        each = [graph.add("join", partial(task, some), *inputs) for some in ranges]
        return graph.compute([graph.reduce_in_order(each, _together)])[0]

    policies = over_buckets(_by_policy, given)
    if not policies.by_life:
        return policies
    return _together([policies, over_buckets(_by_life, _Input(policies.by_life, [], given.days))])


def _by_policy(buckets: range, given: _Input, shared: _Shared) -> _Summed:
    keep_freed_memory()
    findings = Findings()
    exits = gather(given.terminations, buckets) if given.terminations else None
    settings = shared.plan.settings
    left_out = gather(given.left_out, buckets) if given.left_out else None
    rows = gather(given.records, buckets)
    spells = policy_spells(rows, exits, left_out, given.days, settings, findings)
    if spells.life is None:
        return _summed(spells, findings, shared)
    # Each group of buckets numbers its policies from 0.
    spells = replace(spells, policy=spells.policy + (buckets.start << 40))
    assert spells.life is not None
    url = f"{shared.folder}/policies-{buckets.start}"
    return _Summed(findings, by_life=[store(spells, spells.life, url)])


def _by_life(buckets: range, given: _Input, shared: _Shared) -> _Summed:
    findings, lives = Findings(), shared.plan.settings.lives
    assert lives
    return _summed(check_lives(gather(given.records, buckets), lives, findings), findings, shared)


def _summed(spells: KeyedSpells, findings: Findings, shared: _Shared) -> _Summed:
    if shared.on_spells:
        shared.on_spells(spells)
    times = shared.episodes.times if shared.episodes else None
    joined = sum_joined(spells, shared.plan, times, shared.compiled)
    findings.counts += Counts(rows_used=joined.rows_used, events_tabulated=joined.exits)
    findings.note(_NOT_BY_LIVES, spells.lines[joined.not_by_lives])
    findings.note(_OTHER_CLOCK, spells.lines[joined.other_clock])
    findings.note(_OTHER_GROUP, spells.lines[joined.other_group])
    if spells.episodes is None:
        return _Summed(findings, joined.sums)
    return _Summed(findings, joined.sums, np.setdiff1d(spells.episodes, [NO_LIFE]))


def _together(some: list[_Summed], reuse: bool = False) -> _Summed:
    findings = Findings()
    for each in some:
        findings.add(each.findings)
    return _Summed(
        findings,
        add_sums([each.sums for each in some], reuse=reuse),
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
