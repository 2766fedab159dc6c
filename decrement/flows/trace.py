"""Follows each record into its cells, and writes the rows as they come.

The records are first tabulated as a run would do it, which checks them and makes every choice that
depends on them all. They are then read again, a part at a time, in the order of their lines.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from decrement.config.study import Study
from decrement.datasets.reconciliation import Reconciliation
from decrement.datasets.spells import KeyedSpells
from decrement.datasets.table import each_basis
from decrement.errors import Refusal, listing
from decrement.flows.compute import Workspace, on_threads, tabulating_on
from decrement.flows.episodes import open_episodes
from decrement.flows.joined import read_joined
from decrement.flows.progress import ProgressListener
from decrement.flows.records import overlapping_lines, read_records
from decrement.flows.stage_files import Files, files_of, steady_files
from decrement.flows.stages import plan_of, run_stage
from decrement.inputs.files.find import writing_to
from decrement.inputs.files.sheet import Rows
from decrement.inputs.readers import open_sheets
from decrement.inputs.records.columns import RecordColumns, find_record_columns
from decrement.inputs.records.episodes import EpisodeLog, id_texts
from decrement.inputs.records.findings import LINE_BITS, Origins
from decrement.inputs.records.left_out import select_records
from decrement.inputs.records.shuffle import BUCKETS, Stored, gather, store
from decrement.inputs.records.spells import read_spells
from decrement.inputs.records.summary import describe_sheet
from decrement.inputs.working_files import temporary_folder
from decrement.models.arrays import Integers
from decrement.outputs.trace import check_trace_path, trace_writer
from decrement.transforms.standard import STAGE as STANDARD
from decrement.transforms.tabulate import STAGE as TABULATE
from decrement.transforms.tabulate.episodes import cut_spells
from decrement.transforms.tabulate.joined import spells_by_row
from decrement.transforms.tabulate.plan import SumPlan
from decrement.transforms.tabulate.trace import Traced, Tracer

RECORDS_AT_ONCE = 5_000
_TRACE = "trace"


@dataclass
class TraceTotals:
    """What a trace came to."""

    reconciliation: Reconciliation
    table: dict[str, float]
    """The table's own sums of some columns, the select period's included."""
    rows: int = 0
    sums: dict[str, float] = field(default_factory=dict)
    ids_in_no_cell: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Part:
    """One part of the records, and its spells as they are tabulated."""

    columns: RecordColumns
    block: Rows
    lines_before: int
    traced: list[Traced]
    share: float
    """How much of the input ends with it."""

    def texts(self, role: str) -> pa.Array:
        if role not in self.columns.places:
            return pa.nulls(len(self.block.lines), pa.string())
        return id_texts(self.block.columns[self.columns.to_read.index(self.columns.places[role])])


def trace(
    study: Study, path: Path, ids: Sequence[str], out: Path, listener: ProgressListener
) -> TraceTotals:
    """Write the trace of all records, or of these ids. `out` is the study's output folder."""
    # A trace has the true counts, so nothing is kept apart for stand-ins.
    settings = study.tabulation().model_copy(update={"protected": False})
    if settings.input.kind != "records":
        raise Refusal(
            f'A trace follows records into their cells, but the input is of kind "'
            f"{settings.input.kind}\", whose rows are cells already. Read the release's "
            "decrements.csv."
        )
    check_trace_path(path, out)
    with (
        temporary_folder(study.compute.scratch) as folder,
        writing_to(out, study.compute.scratch),
        steady_files(settings, {}) as files,
    ):
        _refuse_overwriting(path, files)
        listener.started(TABULATE.name)
        workspace, plan = Workspace(folder / "files", study.compute, listener), plan_of(settings)
        with tabulating_on(study.compute):
            sums, reconciliation = read_records(plan, files, workspace)
        table = TABULATE.apply(sums, settings)
        totals = TraceTotals(reconciliation, _totals_of(table, study, workspace))
        listener.finished(TABULATE.name, reused=False)

        listener.started(_TRACE)
        plan = replace(plan, group_columns=sums.group_columns, evidence=sums.evidence)
        workspace = replace(workspace, listener=ProgressListener())
        roles = ["id", *["life"] * bool(settings.lives)]
        tracer = Tracer(table, settings, plan.decide(sums.evidence), ["file", "line", *roles])
        read = _joined_parts if settings.joins_rows else _plain_parts
        with on_threads(study.compute):
            _write(read(plan, files, workspace), tracer, roles, ids, path, totals, listener)
        listener.finished(_TRACE, reused=False)
    return totals


def _refuse_overwriting(path: Path, files: Files) -> None:
    for file in (file for found in files.values() for file in found):
        if (
            file.data is None
            and "://" not in file.url
            and Path(file.url).resolve() == path.resolve()
        ):
            raise Refusal(f"{path} is an input of the study. Name another file with --out.")


def _totals_of(table: xr.Dataset, study: Study, workspace: Workspace) -> dict[str, float]:
    """The table's sums. A standard that a run would refuse is refused here too."""
    if study.standard and study.tabulation().bases:
        before, files = (table, Reconciliation()), files_of(study.standard)
        table, _ = run_stage(STANDARD, study.standard, before, files, workspace)
        table = each_basis(table, "smr")[0][1]
    names = {name: name for name in ("exposure", "events", "exposure_amount", "events_amount")}
    names["expected_events"] = "expected_events_total"
    return {
        column: sum(float(table[each].sum()) for each in (name, f"select_{name}") if each in table)
        for column, name in names.items()
        if name in table
    }


def _write(
    parts: Iterator[_Part],
    tracer: Tracer,
    roles: list[str],
    ids: Sequence[str],
    path: Path,
    totals: TraceTotals,
    listener: ProgressListener,
) -> None:
    wanted = id_texts(pa.array(ids, pa.string()))
    unknown, untraced = set(wanted.to_pylist()), set(wanted.to_pylist())
    record = [("file", pa.string()), ("line", pa.int64()), *((r, pa.string()) for r in roles)]
    schema, read = pa.schema([*record, *tracer.schema]), 0
    with trace_writer(path, schema) as write:
        for part in parts:
            texts, lines = {role: part.texts(role) for role in roles}, part.block.lines
            if ids:
                chosen = np.asarray(pc.is_in(texts["id"], wanted))
                unknown -= set(texts["id"].filter(chosen).to_pylist())
                lines = lines[chosen]
            for some in _batches(part.traced, lines):
                line, columns = tracer.rows(some)
                at = part.block.lines.searchsorted(line)
                columns["file"] = pa.repeat(part.columns.file, len(line))
                columns["line"] = pa.array(line + part.lines_before)
                columns |= {role: each.take(at) for role, each in texts.items()}
                write(
                    pa.record_batch([columns[f.name].cast(f.type) for f in schema], schema=schema)
                )
                totals.rows += len(line)
                untraced -= set(columns["id"].unique().to_pylist() if ids else ())
                for name in tracer.figures:
                    if (found := pc.sum(columns[name]).as_py()) is not None:
                        totals.sums[name] = totals.sums.get(name, 0) + found
            read += len(part.block.lines)
            listener.read(read, part.share)
        if unknown:
            raise Refusal(
                f"No record has the id {listing(sorted(unknown))}. Ids are matched as text, so 007 "
                "is not 7. Check --id, and id under [input.columns]."
            )
    totals.ids_in_no_cell = sorted(untraced)


def _batches(traced: Sequence[Traced], lines: Integers) -> Iterator[list[Traced]]:
    """The spells of these lines, of a few thousand lines at a time."""
    for first in range(0, len(lines), RECORDS_AT_ONCE):
        some = lines[first : first + RECORDS_AT_ONCE]
        rows = (np.flatnonzero(np.isin(each.spells.lines, some)) for each in traced)
        yield [
            replace(each, spells=each.spells.take(own))
            for each, own in zip(traced, rows, strict=True)
        ]


def _plain_parts(plan: SumPlan, files: Files, workspace: Workspace) -> Iterator[_Part]:
    settings, excluded = plan.settings, overlapping_lines(plan, files, workspace)
    sheets = [sheet for file in files["input"] for sheet in open_sheets(file, settings.input)]
    count, done = sum(len(sheet.parts) for sheet in sheets), 0
    log: EpisodeLog | None = None
    for sheet in sheets:
        columns, before = find_record_columns(sheet, settings), 0
        for number, part in enumerate(sheet.parts):
            block, done = part.read(columns.to_read), done + 1
            wanted = select_records(block, columns, settings)[0]
            spells, _ = read_spells(wanted, columns, settings, excluded.get((sheet.name, number)))
            if settings.episodes and spells.ids is not None:
                log = log or open_episodes(settings, {sheet.name: describe_sheet(sheet, columns)})
                keys = settings.episodes, settings.time, settings.grid
                spells, _ = cut_spells(spells, log.lives_of(spells.ids), log.times, *keys)
            yield _Part(columns, block, before, [Traced(spells)], done / count)
            before += block.line_count


def _joined_parts(plan: SumPlan, files: Files, workspace: Workspace) -> Iterator[_Part]:
    """The rows meet as in a run, and their spells are then sorted back into the parts."""
    kept: dict[tuple[str, ...], list[Stored[KeyedSpells]]] = {}
    found: list[Origins] = []

    def keep(origins: Origins, log: EpisodeLog | None, spells: KeyedSpells) -> None:
        found[:] = [origins]
        if not len(spells.lines):
            return
        for endings, own in spells_by_row(spells, plan.settings, log.times if log else None):
            # A block is stored by the leading bits of its key, which are here its part.
            bucket = ((own.lines >> LINE_BITS) % BUCKETS).astype(np.uint64)
            key = bucket[:, None] * np.uint64(2**64 // BUCKETS)
            url = f"{workspace.folder}/{_TRACE}/{spells.lines.min()}{''.join(endings)}"
            kept.setdefault(endings, []).append(store(own, key, url))

    read_joined(plan, files, workspace, f"{workspace.folder}/joined", keep)
    origins, parts = found[0], found[0].parts
    for number, (part, columns) in enumerate(parts):
        traced, bucket = [], number % BUCKETS
        for endings, stored in sorted(kept.items()):
            spells = gather(sorted(stored, key=lambda each: each.url), range(bucket, bucket + 1))
            spells = spells.take(np.flatnonzero(spells.lines >> LINE_BITS == number))
            traced.append(Traced(replace(spells, lines=spells.lines % 2**LINE_BITS), endings))
        block, before = part.read(columns.to_read), int(origins.lines_before[number])
        yield _Part(columns, block, before, traced, (number + 1) / len(parts))
