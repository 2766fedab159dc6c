"""Reads records part by part through dask, checks them against each other and adds them up.

A worker reads, checks and sums one part, and returns only its summary. Each file's summary is
kept, so that a later run reads only new or changed files.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from decrement.config.study import Tabulation
from decrement.datasets.reconciliation import Note, Reconciliation
from decrement.datasets.tally import SpellSums
from decrement.flows.checkpoints import key_of
from decrement.flows.compute import Graph, Key, Workspace, keep_freed_memory
from decrement.flows.episodes import read_with_episodes
from decrement.flows.joined import read_joined
from decrement.flows.progress import ProgressListener
from decrement.inputs.faults import NO_ROW_LEFT, refusal, refuse_faults
from decrement.inputs.files.delimited import with_compiled_code, worth_compiling
from decrement.inputs.files.find import InputFile
from decrement.inputs.files.sheet import Part, Sheet
from decrement.inputs.plausibility.lives import contradiction_warnings
from decrement.inputs.readers import open_sheets
from decrement.inputs.records.columns import RecordColumns, find_record_columns
from decrement.inputs.records.digests import Secret
from decrement.inputs.records.left_out import select_records
from decrement.inputs.records.overlaps import (
    DamagedRun,
    Overlaps,
    bucket_ranges,
    confirm_overlaps,
    find_candidates,
    runs_to_check,
    write_run,
)
from decrement.inputs.records.spells import read_spells
from decrement.inputs.records.summary import (
    FileSummary,
    SheetDescription,
    Summary,
    copies_among,
    describe_sheet,
    load_summary,
    merge_summaries,
    reconcile_records,
    refuse_unlike_sheets,
    store_summary,
)
from decrement.models.arrays import Integers
from decrement.transforms.tabulate.plan import SumPlan
from decrement.transforms.tabulate.review import review_sums
from decrement.transforms.tabulate.spells import sum_spells


def read_records(
    plan: SumPlan, named: Mapping[str, Sequence[InputFile]], workspace: Workspace
) -> tuple[SpellSums, Reconciliation]:
    """The sums over the records, and where every row went. `named` are the settings' files."""
    sums, reconciliation, repeated_ids = _sum_records(plan, named, workspace)
    plan = replace(plan, group_columns=sums.group_columns)
    if revised := plan.revised(sums.evidence):
        workspace.clear()
        sums, reconciliation, _ = _sum_records(revised, named, workspace)
    reconciliation.notes.extend(review_sums(sums, plan, repeated_ids))
    return sums, reconciliation


def _sum_records(
    plan: SumPlan, named: Mapping[str, Sequence[InputFile]], workspace: Workspace
) -> tuple[SpellSums, Reconciliation, bool]:
    """The sums, the reconciliation, and whether any id has several rows."""
    if plan.settings.joins_rows:
        workspace.clear()
        folder = f"{workspace.place}/joined"
        return read_joined(plan, named, workspace, folder)
    settings, files, folders = (
        plan.settings,
        named["input"],
        _folders(plan.settings, named, workspace),
    )
    # With episodes, the first pass only checks the records.
    first = plan.without_standards() if settings.episodes else plan
    try:
        kept, overlaps = _read_and_check(first, folders, workspace)
    except DamagedRun:
        workspace.clear()
        kept, overlaps = _read_and_check(first, folders, workspace)
    faults = [fault for file in kept.values() for fault in file.summary.faults] + overlaps.faults
    refuse_faults(faults, settings.input.on_bad_row)

    if overlaps.faults:
        at_fault = {fault.file for fault in overlaps.faults}
        again = [file for file in files if at_fault & kept[file].sheets.keys()]
        kept |= zip(again, read_files(again, first, workspace, without=overlaps), strict=True)
    summary = replace(merge_summaries([file.summary for file in kept.values()]), faults=faults)
    sheets = {
        name: description for file in kept.values() for name, description in file.sheets.items()
    }
    if faults and _none_left(summary):
        raise refusal(faults, NO_ROW_LEFT)
    reconciliation = reconcile_records(summary, sheets, settings)
    reconciliation.notes.extend(copies_among({file.name: each for file, each in kept.items()}))
    reconciliation.notes.extend(Note("tabulate", text, warning=True) for text in overlaps.warnings)
    sums = summary.sums
    if settings.episodes and sheets:
        sums, reconciliation = read_with_episodes(
            plan, files, sheets, overlaps, reconciliation, workspace.compute.worker_count
        )
    group_columns = next((description.group_columns for description in sheets.values()), [])
    return replace(sums, group_columns=tuple(group_columns)), reconciliation, overlaps.repeated_ids


def overlapping_lines(
    plan: SumPlan, named: Mapping[str, Sequence[InputFile]], workspace: Workspace
) -> Mapping[tuple[str, int], Integers]:
    """The lines that overlap others, by sheet and part. After `read_records` no file is reread."""
    return _read_and_check(plan, _folders(plan.settings, named, workspace), workspace)[1].lines


def all_read_before(
    settings: Tabulation, named: Mapping[str, Sequence[InputFile]], workspace: Workspace
) -> bool:
    """Whether some version of every file has been read under these settings."""
    if settings.joins_rows:  # no file has sums of its own, so only the checkpoint can tell
        return True
    return all(folder.is_dir() for folder in _folders(settings, named, workspace).values())


def _read_and_check(
    plan: SumPlan, folders: dict[InputFile, Path], workspace: Workspace
) -> tuple[dict[InputFile, FileSummary], Overlaps]:
    files = list(folders)
    kept = {
        file: found
        for file in files
        if (found := load_summary(folders[file])) and found.sha256 == file.sha256()
    }
    new = [file for file in files if file not in kept]
    stamps = [file.stamp() if file.data is None else None for file in new]
    workspace.clear(keep=[folders[file].name for file in kept])
    ids_at = [f"{workspace.place}/{folders[file].name}" for file in new]
    read = read_files(new, plan, workspace, ids_at=ids_at)
    for file, stamp, summary in zip(new, stamps, read, strict=True):
        kept[file] = summary
        if stamp and file.stamp() == stamp and not _is_refused(summary.summary, plan.settings):
            store_summary(summary, folders[file])
    kept = {file: kept[file] for file in files}
    if sheets := {
        name: description for file in kept.values() for name, description in file.sheets.items()
    }:
        refuse_unlike_sheets(sheets)
    return kept, _overlaps(kept, plan.settings, workspace.secret)


def _folders(
    settings: Tabulation, named: Mapping[str, Sequence[InputFile]], workspace: Workspace
) -> dict[InputFile, Path]:
    """Where each file's sums are kept under these settings."""
    # Without the path, so that a file keeps its summary when others join it.
    keys = settings.model_dump(mode="json", exclude={"input": {"path"}})
    keys["standards"] = [
        file.sha256()
        for place, files in named.items()
        if place.startswith("bases")
        for file in files
    ]
    # Digests of ids under another secret would never match, and no overlap would be found.
    keys["secret"] = workspace.secret
    return {
        file: workspace.folder.absolute() / key_of(file.name, keys, workspace.compute.scratch)[:24]
        for file in named["input"]
    }


def _is_refused(summary: Summary, settings: Tabulation) -> bool:
    """Whether a file's bad rows will be quoted. A summary that is kept cannot quote them."""
    return bool(summary.faults) and (
        settings.input.on_bad_row != "set-aside"
        or _none_left(summary)
        or any(fault.must_be_mended for fault in summary.faults)
    )


def _none_left(summary: Summary) -> bool:
    counts = summary.sums.counts
    return counts.rows_set_aside + summary.rows_left_out == counts.rows_read


def _overlaps(kept: dict[InputFile, FileSummary], settings: Tabulation, secret: Secret) -> Overlaps:
    runs = runs_to_check([run for file in kept.values() for run in file.summary.id_runs], secret)
    if not runs:
        return Overlaps()
    graph = Graph()
    found = graph.compute(
        [
            graph.add("overlaps", partial(find_candidates, runs, some))
            for some in bucket_ranges(runs)
        ]
    )
    names = {runs[run].sheet for candidates in found for run in set(candidates.run.tolist())}
    repeated = any(candidates.repeated for candidates in found)
    warnings = contradiction_warnings(each for some in found for each in some.contradictions)
    if not names:
        return Overlaps(repeated_ids=repeated, warnings=warnings)
    sheets = {
        sheet.name: sheet
        for file, summary in kept.items()
        if names & summary.sheets.keys()
        for sheet in open_sheets(file, settings.input)
    }
    return replace(
        confirm_overlaps(found, runs, sheets, settings.input.columns.id or "id"),
        repeated_ids=repeated,
        warnings=warnings,
    )


@dataclass(frozen=True)
class _Job:
    """One part to read, and all that its worker needs."""

    part: Part
    number: int
    columns: RecordColumns
    ids_url: str | None
    excluded: Integers | None
    compiled: bool
    secret: Secret = field(repr=False)


def read_files(
    files: Sequence[InputFile],
    plan: SumPlan,
    workspace: Workspace,
    *,
    ids_at: Sequence[str] | None = None,
    without: Overlaps | None = None,
) -> list[FileSummary]:
    """Each file's summary. Its runs of ids go to its folder in `ids_at`, if that is given."""
    settings = plan.settings
    excluded = without.lines if without else {}
    workers = workspace.compute.worker_count
    with ThreadPoolExecutor(workers) as pool:
        opened = list(pool.map(partial(_open, settings=settings), files))
        hashes = pool.map(partial(_digest, alone=len(files) == 1), files)
        long = worth_compiling((sheet for sheets in opened for sheet, _ in sheets), workers)
        graph, totals, rows = Graph(), [], []
        shared = graph.add("plan", lambda: plan)
        for n, sheets in enumerate(opened):
            by_sheet = []
            for s, (sheet, columns) in enumerate(sheets):
                jobs = (
                    _Job(
                        part,
                        p,
                        columns,
                        f"{ids_at[n]}/ids-{s}-{p}" if ids_at else None,
                        excluded.get((sheet.name, p)),
                        long,
                        workspace.secret,
                    )
                    for p, part in enumerate(sheet.parts)
                )
                parts = [graph.add("read", partial(_summary_of, job), shared) for job in jobs]
                rows += [graph.add("count", _rows_read, part) for part in parts]
                by_sheet.append(
                    graph.add("close", _closed, graph.reduce_in_order(parts, merge_summaries))
                )
            totals.append(graph.reduce_in_order(by_sheet, merge_summaries))
        summaries = _compute(graph, totals, rows, workspace.listener)
        return [
            FileSummary(sha256, summary, _descriptions(sheets, summary))
            for sha256, summary, sheets in zip(hashes, summaries, opened, strict=True)
        ]


def _digest(file: InputFile, alone: bool) -> str:
    """A frame's summary is never kept, so its hash serves only to find a copy among several."""
    return "" if alone and file.data is not None else file.sha256()


def _open(file: InputFile, settings: Tabulation) -> list[tuple[Sheet, RecordColumns]]:
    return [
        (sheet, find_record_columns(sheet, settings)) for sheet in open_sheets(file, settings.input)
    ]


def _summary_of(job: _Job, plan: SumPlan) -> Summary:
    keep_freed_memory()
    part = with_compiled_code(job.part) if job.compiled else job.part
    block, _, left_out = select_records(part.read(job.columns.to_read), job.columns, plan.settings)
    spells, rejected = read_spells(block, job.columns, plan.settings, job.excluded)
    if job.ids_url and spells.ids is not None:
        run = write_run(
            spells, plan.settings, job.ids_url, job.columns.file, job.number, job.secret
        )
        rejected.id_runs.append(run)
        if blank := len(spells.lines) - run.spells:
            rejected.warnings["Spells with a blank id are not checked for overlaps"] = blank
    sums = sum_spells(spells, replace(plan, group_columns=job.columns.group_names), job.compiled)
    sums = replace(sums, counts=sums.counts + rejected.sums.counts)
    summary = replace(rejected, sums=sums, line_count=block.line_count)
    return merge_summaries([left_out, summary]) if job.columns.filters else summary


def _rows_read(summary: Summary) -> int:
    return summary.sums.counts.rows_read


def _closed(summary: Summary) -> Summary:
    """A whole sheet's summary: the lines of the next sheet start afresh."""
    return replace(summary, line_count=0)


def _compute(
    graph: Graph, totals: list[Key], rows: list[Key], listener: ProgressListener
) -> list[Summary]:
    read = done = 0

    def on_part(rows_read: int) -> None:
        nonlocal read, done
        read, done = read + rows_read, done + 1
        listener.read(read, done / len(rows))

    return graph.compute(totals, rows, on_part)


def _descriptions(
    sheets: list[tuple[Sheet, RecordColumns]], summary: Summary
) -> dict[str, SheetDescription]:
    return {
        sheet.name: describe_sheet(sheet, columns)
        for sheet, columns in sheets
        if summary.sums.counts.rows_read
    }
