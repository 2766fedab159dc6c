"""A second pass over checked records, which cuts them at their episodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from decrement.config.study import Tabulation
from decrement.datasets.reconciliation import Counts, Note, Reconciliation
from decrement.datasets.spells import NO_LIFE
from decrement.datasets.tally import SpellSums, add_sums
from decrement.errors import Refusal
from decrement.flows.compute import Graph
from decrement.inputs.faults import refuse_faults, set_aside
from decrement.inputs.files.delimited import with_compiled_code, worth_compiling
from decrement.inputs.files.find import InputFile, find_files
from decrement.inputs.files.sheet import Part
from decrement.inputs.plausibility.dates import sign_warnings
from decrement.inputs.readers import open_sheets
from decrement.inputs.records.columns import RecordColumns, find_record_columns
from decrement.inputs.records.episodes import EpisodeLog, read_episodes
from decrement.inputs.records.left_out import select_records
from decrement.inputs.records.overlaps import Overlaps
from decrement.inputs.records.spells import read_spells
from decrement.inputs.records.summary import SheetDescription
from decrement.models.arrays import Integers
from decrement.transforms.tabulate.episodes import sum_with_episodes
from decrement.transforms.tabulate.plan import SumPlan

_STAGE = "tabulate"


@dataclass(frozen=True)
class _Cut:
    """What some records came to, and which lives of the log they hold."""

    sums: SpellSums
    lives: Integers


def read_with_episodes(
    plan: SumPlan,
    files: Sequence[InputFile],
    sheets: Mapping[str, SheetDescription],
    overlaps: Overlaps,
    records: Reconciliation,
    workers: int,
) -> tuple[SpellSums, Reconciliation]:
    """The sums of the time at risk, and the reconciliation of records and episodes."""
    log = open_episodes(plan.settings, sheets)
    cut = _cut_files(files, plan, overlaps, log, workers)
    return cut.sums, reconcile_episodes(records, log, cut.lives, cut.sums, plan.settings)


def open_episodes(settings: Tabulation, sheets: Mapping[str, SheetDescription]) -> EpisodeLog:
    """The study's episodes, if records like these can have any."""
    assert settings.episodes is not None
    name, description = next(iter(sheets.items()))
    if not {"id", "life"} & {*description.roles} or "count" in description.roles:
        raise Refusal(
            f"{name}: episodes belong to single lives, so the records need an id and can have no "
            "count. Name the column of id under [input.columns], or take out [episodes]."
        )
    return read_episodes(find_files(settings.episodes), settings.episodes, description.dated)


def reconcile_episodes(
    records: Reconciliation, log: EpisodeLog, lives: Integers, sums: SpellSums, settings: Tabulation
) -> Reconciliation:
    """The reconciliation of records and episodes. `lives` are those in the log with records."""
    assert settings.episodes is not None
    mend = "Ids are matched as text, so 007 is not 7."
    mend += " With the role life, an episode names the life." * bool(settings.lives)
    log = log.without(~np.isin(log.life, lives), "unknown id", lambda _: "has no record", mend)
    refuse_faults(log.faults, settings.input.on_bad_row)
    return _reconciliation(records, log, sums, settings.episodes.cause)


def _cut_files(
    files: Sequence[InputFile],
    plan: SumPlan,
    overlaps: Overlaps,
    log: EpisodeLog,
    workers: int,
) -> _Cut:
    graph, parts = Graph(), []
    settings = plan.settings
    shared = graph.add("episodes", lambda: log), graph.add("plan", lambda: plan)
    sheets = [sheet for file in files for sheet in open_sheets(file, settings.input)]
    long = worth_compiling(sheets, workers)
    for sheet in sheets:
        columns = find_record_columns(sheet, settings)
        blocks = map(with_compiled_code, sheet.parts) if long else sheet.parts
        for number, part in enumerate(blocks):
            job = partial(_cut_part, part, columns, overlaps.lines.get((sheet.name, number)))
            parts.append(graph.add("cut", job, *shared))
    return graph.compute([graph.reduce_in_order(parts, _together)])[0]


def _cut_part(
    part: Part,
    columns: RecordColumns,
    excluded: Integers | None,
    log: EpisodeLog,
    plan: SumPlan,
) -> _Cut:
    block, left, _ = select_records(part.read(columns.to_read), columns, plan.settings)
    spells, _ = read_spells(block, columns, plan.settings, excluded)
    assert spells.ids is not None
    life = log.lives_of(spells.ids)
    sums = sum_with_episodes(
        spells, life, log.times, replace(plan, group_columns=columns.group_names)
    )
    if left is not None:  # their episodes are outside the window, and not of unknown lives
        life = np.r_[life, log.lives_of(left.column("id"))]
    return _Cut(sums, life[life != NO_LIFE])


def _together(cuts: list[_Cut], reuse: bool) -> _Cut:
    lives = np.unique(np.concatenate([cut.lives for cut in cuts]))
    return _Cut(add_sums([cut.sums for cut in cuts], reuse=reuse), lives)


def _reconciliation(
    records: Reconciliation, log: EpisodeLog, sums: SpellSums, cause: str
) -> Reconciliation:
    """An episode is one more row and one more event. An exit out of risk is outside the window."""
    tallies = [tally for tally in (sums.main, sums.select) if tally.sums]
    used = round(sum(t.on(t.axes | {"cause": [cause]}).sums["events"].sum() for t in tallies))
    exits = float(sum(tally.sums["events"].sum() for tally in tallies)) - used
    outside, aside = len(log.life) - used, sum(len(fault.lines) for fault in log.faults)
    lost = records.counts.events_tabulated - exits
    episodes = [used + outside + aside, used, outside, aside]
    counts = records.counts + Counts(*episodes, *episodes)
    counts += Counts(events_tabulated=-lost, events_outside_window=lost)
    notes = [
        Note(
            _STAGE,
            f"The counts include {episodes[0]:,} episodes of {cause}, of which {outside:,} began "
            "outside their life's spells or the window.",
            warning=outside > used,
        )
    ]
    notes += [Note(_STAGE, text, warning=True) for text in sign_warnings(log.signs)]
    if lost > 0:
        text = (
            f"{lost:,.0f} exits by other causes came while the life was not at risk. They are "
            "counted as outside the window; events_away has those of lives who were away."
        )
        notes.append(Note(_STAGE, text))
    return replace(
        records,
        counts=counts,
        set_aside=records.set_aside + set_aside(log.faults),
        detected=records.detected | log.detected,
        notes=records.notes + notes,
    )
