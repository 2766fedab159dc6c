"""Reads files of records through dask. A worker reads a batch of parts and returns only sums.

Sums take room and time for every cell, however few rows fill them. So small files are summed
together, and the more groups a file has, the more of its parts make one batch. Neither depends on
the number of workers, which would then change the order of the sums.
"""

import hashlib
import math
from collections.abc import Container, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, groupby, islice

import numpy as np

from decrement.config.study import Tabulation
from decrement.datasets.spells import Spells
from decrement.datasets.tally import SpellSums, add_sums
from decrement.flows.compute import Graph, Workspace, keep_freed_memory, tasks_at_once
from decrement.inputs.files import limits
from decrement.inputs.files.delimited import text_bytes, with_compiled_code, worth_compiling
from decrement.inputs.files.find import InputFile
from decrement.inputs.files.labels import groups_of, parse_labels
from decrement.inputs.files.sheet import Part, Sheet
from decrement.inputs.files.unpacking import Copy
from decrement.inputs.plausibility.dates import sign_warnings
from decrement.inputs.readers import open_sheets
from decrement.inputs.records import small_files
from decrement.inputs.records.blocks import columns_of, concatenated
from decrement.inputs.records.columns import RecordColumns, find_record_columns
from decrement.inputs.records.digests import Secret
from decrement.inputs.records.left_out import select_records
from decrement.inputs.records.overlaps import Overlaps, write_run
from decrement.inputs.records.spells import read_spells
from decrement.inputs.records.summary import (
    BundleSummary,
    Summary,
    describe_sheet,
    merge_summaries,
)
from decrement.models.arrays import Integers
from decrement.transforms.tabulate.plan import SumPlan
from decrement.transforms.tabulate.spells import sum_spells

# Files that are read together, and whose sums are kept as one.
Bundle = tuple[InputFile, ...]

BUNDLE_BYTES = 64 * limits.MEGABYTE
_ROWS_PER_GROUP = 6_000
_FEWEST_ROWS, _MOST_ROWS = 60_000, 1_300_000
_MOST_SHEETS, _BYTES_OF_SMALL_SHEETS = 250, 16 * limits.MEGABYTE


def bundles_of(files: Sequence[InputFile]) -> list[Bundle]:
    """Each large file alone, and runs of small ones that have `BUNDLE_BYTES` on average.

    Whether a bundle ends after a file depends only on that file, so a change to one file moves no
    other bundle's ends.
    """
    bundles: list[list[InputFile]] = [[]]
    for file in files:
        size = size_of(file)
        if size >= BUNDLE_BYTES:
            bundles.append([])
        bundles[-1].append(file)
        digest = hashlib.sha256(file.name.encode(errors="replace")).digest()
        if int.from_bytes(digest[:4]) / 2**32 * BUNDLE_BYTES <= size:
            bundles.append([])
    return [tuple(bundle) for bundle in bundles if bundle]


def size_of(file: InputFile) -> int:
    """A frame counts as large, and so does a file whose web server does not tell its length."""
    size = file.size() if file.data is None else None
    return BUNDLE_BYTES if size is None else size


@dataclass(frozen=True)
class _Source:
    """A sheet of records, and the share of a batch that each of its parts takes."""

    file: InputFile | Copy
    sheet: Sheet
    columns: RecordColumns
    shares: list[float]


@dataclass(frozen=True)
class _Job:
    """One part to read, and all that its worker needs."""

    part: Part
    number: int
    columns: RecordColumns
    ids_url: str | None
    excluded: Integers | None
    secret: Secret = field(repr=False)


@dataclass(frozen=True)
class _Read:
    """What some parts come to."""

    parts: list[Summary]
    """All but the sums of the good rows."""
    sums: SpellSums


def read_bundles(
    bundles: Sequence[Bundle],
    plan: SumPlan,
    workspace: Workspace,
    *,
    ids_at: Sequence[str] | None = None,
    without: Overlaps | None = None,
    as_one: Container[Bundle] = (),
) -> Generator[BundleSummary, None, None]:
    """Each bundle's summary. Its runs of ids go to its folder in `ids_at`, if that is given.

    Each summary is as large as the table, so only a few bundles are read ahead. The files of one
    that is in `as_one` are read as one file, and `ReadApart` is raised if that fails.
    """
    files, workers = list(chain(*bundles)), workspace.compute.worker_count
    pool = ThreadPoolExecutor(workers)
    try:
        contents = [[small_files.as_one(each)] if each in as_one else each for each in bundles]
        opened = pool.map(partial(_open, settings=plan.settings), chain(*contents))
        sources = [list(chain(*islice(opened, len(each)))) for each in contents]
        hashes = pool.map(partial(_digest, alone=len(files) == 1), files)
        long = worth_compiling((each.sheet for each in chain(*sources)), workers)
        batches = [
            _batches(
                some, ids_at[n] if ids_at else None, without or Overlaps(), long, workspace.secret
            )
            for n, some in enumerate(sources)
        ]
        reads = _read_all(batches, plan, long, workspace)
        for bundle, some in zip(bundles, sources, strict=True):
            yield _summary(bundle, {file.name: next(hashes) for file in bundle}, some, next(reads))
    finally:
        pool.shutdown(cancel_futures=True)


def _read_all(
    bundles: list[list[list[_Job]]], plan: SumPlan, compiled: bool, workspace: Workspace
) -> Iterator[_Read]:
    """What the batches of each bundle come to."""
    rows, done, every = 0, 0, sum(map(len, bundles))

    def on_batch(more: int) -> None:
        nonlocal rows, done
        rows, done = rows + more, done + 1
        workspace.listener.read(rows, done / every)

    at_once = 2 * tasks_at_once(workspace.compute)
    for first in range(0, len(bundles), at_once):
        graph = Graph()
        shared = graph.add("plan", lambda: plan)
        tasks = [
            [graph.add("read", partial(_read, batch, compiled), shared) for batch in batches]
            for batches in bundles[first : first + at_once]
        ]
        counts = [graph.add("count", lambda r: _rows_in(r.parts), task) for task in chain(*tasks)]
        totals = [graph.reduce_in_order(own, _merged) for own in tasks]
        reads = graph.compute(totals, counts, on_batch)
        while reads:
            yield reads.pop(0)


def _digest(file: InputFile, alone: bool) -> str:
    """A frame's summary is never kept, so its hash serves only to find a copy among several."""
    return "" if alone and file.data is not None else file.sha256()


def _open(file: InputFile | Copy, settings: Tabulation) -> list[_Source]:
    found = [
        (sheet, find_record_columns(sheet, settings)) for sheet in open_sheets(file, settings.input)
    ]
    if isinstance(file, Copy):
        small_files.require_plain(*found[0])
    return [_Source(file, sheet, columns, _shares(sheet, columns)) for sheet, columns in found]


def _shares(sheet: Sheet, columns: RecordColumns) -> list[float]:
    """The first part tells how many groups there are, and how many rows the others have."""
    if len(sheet.parts) < 2:
        share = np.clip(text_bytes(sheet.parts) / _BYTES_OF_SMALL_SHEETS, 1 / _MOST_SHEETS, 1)
        return [share] * len(sheet.parts)
    first = sheet.parts[0].read(columns.group_places or columns.to_read[:1])
    labels = map(parse_labels, first.columns if columns.group_places else ())
    groups = len(groups_of(labels, len(first.lines))[1])
    wanted = np.clip(groups * _ROWS_PER_GROUP, _FEWEST_ROWS, _MOST_ROWS)
    sizes = [text_bytes([part]) or 1 for part in sheet.parts]
    return [min(len(first.lines) * size / sizes[0] / wanted, 1) for size in sizes]


def _batches(
    sources: list[_Source], ids_at: str | None, without: Overlaps, compiled: bool, secret: Secret
) -> list[list[_Job]]:
    """A job for each part, in runs that are as near to equal as they can be."""
    jobs = [
        _Job(
            with_compiled_code(part) if compiled else part,
            p,
            source.columns,
            ids_at and f"{ids_at}/ids-{s}-{p}",
            without.lines.get((source.sheet.name, p)),
            secret,
        )
        for s, source in enumerate(sources)
        for p, part in enumerate(source.sheet.parts)
    ]
    shares = np.array([share for source in sources for share in source.shares])
    total = shares.sum() or 1
    numbers = ((shares.cumsum() - shares / 2) * (math.ceil(total) / total)).astype(int)
    runs = groupby(zip(numbers, jobs, strict=True), lambda each: each[0])
    return [[job for _, job in run] for _, run in runs]


def _read(jobs: list[_Job], compiled: bool, plan: SumPlan) -> _Read:
    keep_freed_memory()
    parts = []
    # Sheets with other columns are refused later, with their names.
    alike: dict[tuple, list[Spells]] = {}
    for job in jobs:
        spells, summary = _read_part(job, plan.settings)
        kind = spells.clock, spells.has_calendar, spells.exit_day, *columns_of(spells)
        alike.setdefault((job.columns.group_names, *kind), []).append(spells)
        parts.append(summary)
    sums = [
        sum_spells(concatenated(alike.pop(key)), replace(plan, group_columns=key[0]), compiled)
        for key in list(alike)
    ]
    return _Read(parts, add_sums(sums, reuse=True))


def _read_part(job: _Job, settings: Tabulation) -> tuple[Spells, Summary]:
    block, _, left_out = select_records(job.part.read(job.columns.to_read), job.columns, settings)
    spells, summary = read_spells(block, job.columns, settings, job.excluded)
    if job.ids_url and spells.ids is not None:
        run = write_run(spells, settings, job.ids_url, job.columns.file, job.number, job.secret)
        summary.id_runs.append(run)
        if blank := len(spells.lines) - run.spells:
            summary.warnings["Spells with a blank id are not checked for overlaps"] = blank
    summary = replace(summary, line_count=block.line_count, good_rows=len(spells.lines))
    return (
        replace(spells, ids=None, born=None),
        merge_summaries([left_out, summary]) if job.columns.filters else summary,
    )


def _merged(reads: list[_Read], reuse: bool) -> _Read:
    parts = [part for read in reads for part in read.parts]
    return _Read(parts, add_sums([read.sums for read in reads], reuse=reuse))


def _rows_in(parts: list[Summary]) -> int:
    return sum(part.good_rows + part.sums.counts.rows_read for part in parts)


def _summary(
    bundle: Bundle, hashes: dict[str, str], sources: list[_Source], read: _Read
) -> BundleSummary:
    parts = iter(read.parts)
    # The lines of each sheet start afresh.
    by_sheet = [
        replace(merge_summaries(list(islice(parts, len(source.sheet.parts)))), line_count=0)
        for source in sources
    ]
    summary = merge_summaries(by_sheet)
    counts = read.sums.counts + summary.sums.counts
    summary = replace(summary, sums=replace(read.sums, counts=counts))
    pairs = list(zip(sources, by_sheet, strict=True))
    filled = {source.file.name for source, own in pairs if _rows_in([own])}
    used = [source.file.name for source, own in pairs if own.good_rows]
    sheets = {
        source.sheet.name: describe_sheet(source.sheet, source.columns)
        for source in sources
        if source.file.name in filled
    }
    if as_one := any(isinstance(source.file, Copy) for source in sources):
        if summary.faults or sign_warnings(summary.signs):
            raise small_files.ReadApart
        used = [file.name for file in small_files.with_rows(bundle)]
        sheets = {name: description for description in sheets.values() for name in used}
    return BundleSummary(hashes, summary, sheets, used if counts.rows_used else [], as_one)
