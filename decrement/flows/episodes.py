"""A second pass over checked records, which cuts them at their episodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from decrement.config.episodes import Episodes
from decrement.config.refusal import Refusal, suggest
from decrement.config.study import Study
from decrement.datasets.faults import refuse_faults, set_aside
from decrement.datasets.files.byte_range import with_compiled_code, worth_compiling
from decrement.datasets.files.find import InputFile, find_files
from decrement.datasets.files.opening import open_sheets
from decrement.datasets.files.sheet import Part
from decrement.datasets.intake import Counts, Intake
from decrement.datasets.notes import Note
from decrement.datasets.records.account import Account, merge
from decrement.datasets.records.episodes import EpisodeLog, read_episodes
from decrement.datasets.records.layout import Layout, layout_of
from decrement.datasets.records.overlaps import Overlaps
from decrement.datasets.records.reading import read_spells
from decrement.datasets.records.shelf import SheetFacts
from decrement.datasets.variables.estimate import TEMPORARY_CAUSE
from decrement.flows.compute import workers_of
from decrement.flows.graph import Graph
from decrement.models.arrays import Integers
from decrement.transforms.assemble import assemble
from decrement.transforms.episodes import NO_LIFE, lives_of, tabulate_with_episodes

_STAGE = "tabulate"


@dataclass(frozen=True)
class _Cut:
    """What some records came to, and which lives of the log they hold."""

    account: Account
    lives: Integers


def tabulate_episodes(
    study: Study,
    files: Sequence[InputFile],
    sheets: Mapping[str, SheetFacts],
    overlaps: Overlaps,
    records: Intake,
) -> tuple[xr.Dataset, Intake]:
    """The table of the time at risk, and the records' intake with the episodes added to it."""
    settings = study.episodes
    assert settings is not None
    name, facts = next(iter(sheets.items()))
    if "id" not in facts.roles or "count" in facts.roles:
        raise Refusal(
            f"{name}: episodes belong to single lives, so the records need an id and can have no "
            "count. Name the column of id under [input.columns], or take out [episodes]."
        )
    log = read_episodes(find_files(settings), settings, facts.dated)
    cut = _cut_files(files, study, overlaps, log)
    mend = "Ids are matched as text, so 007 is not 7."
    log = log.rejecting(
        ~np.isin(log.life, cut.lives), "unknown id", lambda _: "has no record", mend
    )
    refuse_faults(log.faults, study.input.on_bad_row)
    causes = _causes(study, settings, cut.account)
    table = assemble(cut.account, study.grid, causes, facts.group_columns)
    table = table.assign_attrs({TEMPORARY_CAUSE: settings.cause})
    return table, _intake(records, log, table, settings.cause)


def _cut_files(
    files: Sequence[InputFile], study: Study, overlaps: Overlaps, log: EpisodeLog
) -> _Cut:
    graph, parts = Graph(), []
    shared = graph.add("episodes", lambda: log)
    sheets = [sheet for file in files for sheet in open_sheets(file, study.input)]
    long = worth_compiling(sheets, workers_of(study.compute))
    for sheet in sheets:
        layout = layout_of(sheet, study)
        blocks = map(with_compiled_code, sheet.parts) if long else sheet.parts
        for number, part in enumerate(blocks):
            job = partial(_cut_part, part, layout, study, overlaps.lines.get((sheet.name, number)))
            parts.append(graph.add("cut", job, shared))
    return graph.compute([graph.reduce_in_order(parts, _joined)])[0]


def _cut_part(
    part: Part, layout: Layout, study: Study, excluded: Integers | None, log: EpisodeLog
) -> _Cut:
    assert study.episodes is not None
    spells, _ = read_spells(part.read(layout.columns), layout, study, excluded)
    life = lives_of(spells, log)
    account = tabulate_with_episodes(spells, life, log, study.episodes, study.time, study.grid)
    return _Cut(account, life[life != NO_LIFE])


def _joined(cuts: list[_Cut]) -> _Cut:
    lives = np.unique(np.concatenate([cut.lives for cut in cuts]))
    return _Cut(merge([cut.account for cut in cuts]), lives)


def _causes(study: Study, settings: Episodes, account: Account) -> list[str]:
    """The records' causes, and then that of the episodes."""
    found = {*account.tally.axes["cause"], *account.select.axes["cause"]} - {settings.cause}
    causes = list(study.causes or sorted(found))
    for name in settings.recorded_after:
        if name not in causes:
            raise Refusal(
                f'[episodes] recorded_after names "{name}", which is not a cause of exit. '
                + (suggest(name, causes) if causes else "Take it out.")
            )
    return list(dict.fromkeys([*causes, settings.cause]))


def _intake(records: Intake, log: EpisodeLog, table: xr.Dataset, cause: str) -> Intake:
    """An episode is one more row and one more event. An exit out of risk is outside the window."""
    events = [table[name] for name in ("events", "select_events") if name in table]
    used = round(sum(part.sel(cause=cause).sum().item() for part in events))
    exits = sum(part.sum().item() for part in events) - used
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
