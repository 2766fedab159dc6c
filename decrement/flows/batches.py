"""Reads files of records through dask. A worker reads a batch of parts and returns only sums.

Sums take room and time for every cell, however few rows fill them. So small files are summed
together, and the more groups a file has, the more of its parts make one batch. Neither depends on
the number of workers, which would then change the order of the sums.
"""

import hashlib
import math
from collections.abc import Container, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, groupby, islice

import numpy as np

from decrement.config.study import Tabulation
from decrement.datasets.spells import Spells
from decrement.datasets.tally import SpellSums, add_sums
from decrement.flows.compute import Graph, Key, Workspace, keep_freed_memory
from decrement.flows.progress import ProgressListener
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

BUNDLE_BYTES = 16 * limits.MEGABYTE
_ROWS_PER_GROUP = 6_000
_FEWEST_ROWS, _MOST_ROWS = 100_000, 1_300_000
_MOST_SHEETS = 250


def bundles_of(files: Sequence[InputFile]) -> list[Bundle]:
    """Each large file alone, and runs of small ones that have `BUNDLE_BYTES` on average.

    Whether a bundle ends after a file depends only on that file, so a change to one file moves no
    other bundle's ends.
    """
    bundles: list[list[InputFile]] = [[]]
    for file in files:
        size = BUNDLE_BYTES if file.data is not None or len(files) == 1 else file.size()
        if size >= BUNDLE_BYTES:
            bundles.append([])
        bundles[-1].append(file)
        digest = hashlib.sha256(file.name.encode(errors="replace")).digest()
        if int.from_bytes(digest[:4]) / 2**32 * BUNDLE_BYTES <= size:
            bundles.append([])
    return [tuple(bundle) for bundle in bundles if bundle]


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
) -> list[BundleSummary]:
    """Each bundle's summary. Its runs of ids go to its folder in `ids_at`, if that is given.

    The files of a bundle in `as_one` are read as one, and `ReadApart` is raised if that fails.
    """
    files, workers = [file for bundle in bundles for file in bundle], workspace.compute.worker_count
    excluded = without.lines if without else {}
    with ThreadPoolExecutor(workers) as pool:
        contents = [[small_files.as_one(b)] if b in as_one else b for b in bundles]
        opened = pool.map(partial(_open, settings=plan.settings), chain(*contents))
        sources = [list(chain(*islice(opened, len(each)))) for each in contents]
        hashes = pool.map(partial(_digest, alone=len(files) == 1), files)
        long = worth_compiling((each.sheet for some in sources for each in some), workers)
        graph, totals, batches = Graph(), [], []
        shared = graph.add("plan", lambda: plan)
        # A cluster may run a task again, and must then find its inputs as they were.
        merged = partial(_merged, reuse=workspace.compute.scheduler == "threads")
        for n, some in enumerate(sources):
            jobs = [
                _Job(
                    with_compiled_code(part) if long else part,
                    p,
                    source.columns,
                    f"{ids_at[n]}/ids-{s}-{p}" if ids_at else None,
                    excluded.get((source.sheet.name, p)),
                    workspace.secret,
                )
                for s, source in enumerate(some)
                for p, part in enumerate(source.sheet.parts)
            ]
            own = [
                graph.add("read", partial(_read, batch, long), shared)
                for batch in _batches(jobs, [share for source in some for share in source.shares])
            ]
            totals.append(graph.reduce_in_order(own, merged))
            batches += own
        read = _compute(graph, totals, batches, workspace.listener)
        return [
            _summary(bundle, {file.name: next(hashes) for file in bundle}, some, result)
            for bundle, some, result in zip(bundles, sources, read, strict=True)
        ]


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
        return [np.clip(text_bytes(sheet.parts) / BUNDLE_BYTES, 1 / _MOST_SHEETS, 1)] * len(
            sheet.parts
        )
    first = sheet.parts[0].read(columns.group_places or columns.to_read[:1])
    labels = map(parse_labels, first.columns if columns.group_places else ())
    groups = len(groups_of(labels, len(first.lines))[1])
    wanted = np.clip(groups * _ROWS_PER_GROUP, _FEWEST_ROWS, _MOST_ROWS)
    sizes = [text_bytes([part]) or 1 for part in sheet.parts]
    return [min(len(first.lines) * size / sizes[0] / wanted, 1) for size in sizes]


def _batches(jobs: list[_Job], shares: list[float]) -> Iterator[list[_Job]]:
    """Runs of jobs that are as near to equal as they can be."""
    ends, total = np.cumsum(shares), sum(shares) or 1
    numbers = ((ends - np.divide(shares, 2)) * (math.ceil(total) / total)).astype(int)
    for _, run in groupby(zip(numbers, jobs, strict=True), lambda each: each[0]):
        yield [job for _, job in run]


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


def _compute(
    graph: Graph, totals: list[Key], batches: list[Key], listener: ProgressListener
) -> list[_Read]:
    read = done = 0

    def on_batch(rows: int) -> None:
        nonlocal read, done
        read, done = read + rows, done + 1
        listener.read(read, done / len(batches))

    rows = [graph.add("count", lambda read: _rows_in(read.parts), batch) for batch in batches]
    return graph.compute(totals, rows, on_batch)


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
