"""Reads files of records part by part through dask. Workers return only sums."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from decrement.config.study import Study
from decrement.datasets.files.byte_range import with_compiled_code, worth_compiling
from decrement.datasets.files.find import InputFile
from decrement.datasets.files.opening import open_sheets
from decrement.datasets.files.sheet import Part, Sheet
from decrement.datasets.records.account import Account, merge
from decrement.datasets.records.id_runs import write_run
from decrement.datasets.records.layout import Layout, group_columns, layout_of
from decrement.datasets.records.overlaps import Overlaps
from decrement.datasets.records.reading import read_spells
from decrement.datasets.records.shelf import FileAccount, SheetFacts
from decrement.flows.compute import workers_of
from decrement.flows.graph import Graph, Key
from decrement.models.arrays import Integers
from decrement.transforms.tabulate import tabulate_spells

# Called with the rows read so far, and their share of the whole.
Progress = Callable[[int, float], None]


@dataclass(frozen=True)
class _Job:
    """One part to read, and all that its worker needs."""

    part: Part
    number: int
    layout: Layout
    study: Study
    ids_url: str | None
    excluded: Integers | None
    compiled: bool


def read_files(
    files: Sequence[InputFile],
    study: Study,
    progress: Progress,
    *,
    ids_at: Sequence[str] | None = None,
    without: Overlaps | None = None,
) -> list[FileAccount]:
    """Each file's account. Its runs of ids go to its folder in `ids_at`, if that is given."""
    excluded = without.lines if without else {}
    workers = workers_of(study.compute)
    with ThreadPoolExecutor(workers) as pool:
        opened = list(pool.map(partial(_open, study=study), files))
        hashes = pool.map(_digest, files)
        long = worth_compiling((sheet for sheets in opened for sheet, _ in sheets), workers)
        graph, totals, rows = Graph(), [], []
        for n, sheets in enumerate(opened):
            by_sheet = []
            for s, (sheet, layout) in enumerate(sheets):
                jobs = (
                    _Job(
                        part,
                        p,
                        layout,
                        study,
                        f"{ids_at[n]}/ids-{s}-{p}" if ids_at else None,
                        excluded.get((sheet.name, p)),
                        long,
                    )
                    for p, part in enumerate(sheet.parts)
                )
                parts = [graph.add("read", partial(_account_of, job)) for job in jobs]
                rows += [graph.add("count", _rows_read, part) for part in parts]
                by_sheet.append(graph.add("close", _closed, graph.reduce_in_order(parts, merge)))
            totals.append(graph.reduce_in_order(by_sheet, merge))
        accounts = _compute(graph, totals, rows, progress)
        return [
            FileAccount(sha256, account, _facts(sheets, account, study))
            for sha256, account, sheets in zip(hashes, accounts, opened, strict=True)
        ]


def _digest(file: InputFile) -> str:
    """A DataFrame is slower to hash than to tabulate, so its account is never kept."""
    return file.sha256() if file.data is None else ""


def _open(file: InputFile, study: Study) -> list[tuple[Sheet, Layout]]:
    return [(sheet, layout_of(sheet, study)) for sheet in open_sheets(file, study.input)]


@cache
def _keep_freed_memory() -> None:
    """Make glibc reuse freed arrays, and not hand them back only to fault them in again.

    Its thresholds rise to the largest block of under 32 MB that has been freed (see mallopt(3)).
    This saves a third of the time of tabulation, and does nothing under other allocators.
    """
    np.empty(31 * 2**20, np.uint8)


def _account_of(job: _Job) -> Account:
    _keep_freed_memory()
    part = with_compiled_code(job.part) if job.compiled else job.part
    block = part.read(job.layout.columns)
    spells, rejected = read_spells(block, job.layout, job.study, job.excluded)
    if job.ids_url and spells.ids is not None:
        run = write_run(spells, job.ids_url, job.layout.file, job.number)
        rejected.id_runs.append(run)
        if blank := len(spells.lines) - run.spells:
            rejected.remarks["Spells with a blank id are not checked for overlaps"] = blank
    account = tabulate_spells(spells, job.study.time, job.study.grid, job.compiled)
    counts = account.counts + rejected.counts
    return replace(
        rejected,
        tally=account.tally,
        select=account.select,
        years=account.years,
        counts=counts,
        line_count=block.line_count,
    )


def _rows_read(account: Account) -> int:
    return account.counts.rows_read


def _closed(account: Account) -> Account:
    """A whole sheet's account: the lines of the next sheet start afresh."""
    return replace(account, line_count=0)


def _compute(graph: Graph, totals: list[Key], rows: list[Key], progress: Progress) -> list[Account]:
    read = done = 0

    def on_part(rows_read: int) -> None:
        nonlocal read, done
        read, done = read + rows_read, done + 1
        progress(read, done / len(rows))

    return graph.compute(totals, rows, on_part)


def _facts(
    sheets: list[tuple[Sheet, Layout]], account: Account, study: Study
) -> dict[str, SheetFacts]:
    return {
        sheet.name: SheetFacts(
            sheet.detected | layout.style.detected,
            sorted(layout.places),
            list(group_columns(study, sheet)),
            layout.dated,
            layout.unused,
        )
        for sheet, layout in sheets
        if account.counts.rows_read
    }
