"""The stages in their order, and how one is run. Every way of running a study comes here."""

import functools
from dataclasses import replace
from typing import Any

import xarray as xr

from decrement.config.input import TableSource
from decrement.config.loading import sources
from decrement.config.section import Section
from decrement.config.study import Study, Tabulation
from decrement.datasets.flags import flag_warnings
from decrement.datasets.reconciliation import Note, Reconciliation
from decrement.datasets.table import with_names_free
from decrement.datasets.tally import SpellSums
from decrement.datasets.window import Cells
from decrement.flows.compute import Workspace, tabulating_on
from decrement.flows.stage_files import Files
from decrement.inputs.plausibility.keys import idle_keys_of_files, idle_keys_of_study
from decrement.inputs.plausibility.rates import life_span_warnings, rate_warnings
from decrement.transforms import (
    disclosure,
    estimate,
    forecast,
    graduate,
    life_table,
    standard,
    stationary,
    tabulate,
    totals,
    values,
)
from decrement.transforms.disclosure.thin import thin_warnings
from decrement.transforms.stage import Stage
from decrement.transforms.tabulate.plan import SumPlan

STAGES = (
    tabulate.STAGE,
    disclosure.STAND_INS,
    totals.STAGE,
    estimate.STAGE,
    graduate.STAGE,
    standard.STAGE,
    life_table.STAGE,
    stationary.STAGE,
    forecast.STAGE,
    values.STAGE,
    disclosure.THIN,
    disclosure.STAGE,
)
VARIABLES_BY_STAGE = {stage.name: stage.adds for stage in STAGES if stage.adds}
VARIABLES = {name: entry for stage in STAGES for name, entry in stage.adds.items()}


def stages_of(study: Study) -> list[tuple[Stage, Section]]:
    """The stages that the study runs, each with its settings."""
    return [(stage, settings) for stage in STAGES if (settings := stage.settings(study))]


def run_stage(
    stage: Stage,
    settings: Section,
    before: tuple[xr.Dataset, Reconciliation] | None,
    files: Files,
    workspace: Workspace,
) -> tuple[xr.Dataset, Reconciliation]:
    """Read what a stage's settings name, and apply the stage. The first has nothing `before` it."""
    side_tables, read = _read_side_tables(stage, settings)
    doubts: list[str] = []
    if before is None:
        assert isinstance(settings, Tabulation)
        given, reconciliation = _read_input(
            settings, side_tables.get("bases", {}), files, workspace
        )
        table = with_names_free(stage.apply(given, settings), VARIABLES)
        if settings.input.kind == "records" and not settings.episodes:
            doubts += rate_warnings(table, "The records", settings.time.scale == "age", True)
    else:
        table, reconciliation = stage.apply(before[0], settings, **side_tables), before[1]
    for place, source in sources(settings):
        doubts += idle_keys_of_files(source, files[".".join(map(str, place))])
    read.notes.extend(Note(tabulate.STAGE.name, text, warning=True) for text in doubts)
    detected, notes = reconciliation.detected | read.detected, reconciliation.notes + read.notes
    return table, replace(reconciliation, detected=detected, notes=list(dict.fromkeys(notes)))


def plan_of(settings: Tabulation) -> SumPlan:
    """What records are summed under, with the standards that the settings name."""
    return SumPlan(settings, _read_side_tables(tabulate.STAGE, settings)[0].get("bases", {}))


def notes_on(table: xr.Dataset, reconciliation: Reconciliation, study: Study) -> list[Note]:
    """Every note on a finished table. Its small counts are gone, so no note can give one away."""
    findings = [note for stage, keys in stages_of(study) for note in stage.review(table, keys)]
    findings += thin_warnings(table, study.publish)
    doubts = [*idle_keys_of_study(study, table), *life_span_warnings(table, reconciliation.notes)]
    findings += [Note(tabulate.STAGE.name, text, warning=True) for text in doubts]
    return list(dict.fromkeys([*reconciliation.notes, *flag_warnings(table), *findings]))


def has_new_records(settings: Section, files: Files, workspace: Workspace) -> bool:
    """Whether the settings name a file of records that must be read, whatever its hash."""
    if not isinstance(settings, Tabulation) or settings.input.kind != "records":
        return False
    from decrement.flows.records import all_read_before

    return not all_read_before(settings, files, workspace)


# The readers are imported when they are needed, since a small run is mostly imports.
def _read_input(
    settings: Tabulation, standards: dict[str, Any], files: Files, workspace: Workspace
) -> tuple[SpellSums | Cells, Reconciliation]:
    if settings.input.kind == "records":
        from decrement.flows.records import read_records

        with tabulating_on(workspace.compute):
            return read_records(SumPlan(settings, standards), files, workspace)
    from decrement.inputs.cells.reading import read_cells

    return read_cells(settings)


def _read_side_tables(stage: Stage, settings: Section) -> tuple[dict[str, Any], Reconciliation]:
    """The side tables, nested as their keys are in the settings, and what was found of them."""
    tables: dict[str, Any] = {}
    read = Reconciliation()
    for (*sections, key), source in sources(settings):
        if key in stage.side_tables and isinstance(source, TableSource):
            from decrement.inputs.cells.side_tables import read_side_table

            place = functools.reduce(
                lambda outer, name: outer.setdefault(str(name), {}), sections, tables
            )
            place[str(key)], found = read_side_table(source, stage.side_tables[str(key)])
            read = replace(
                read, detected=read.detected | found.detected, notes=read.notes + found.notes
            )
    return tables, read
