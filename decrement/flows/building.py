"""A study's table in memory, with no checkpoint and no release."""

from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr

from decrement.config.study import Study
from decrement.datasets.intake import Intake
from decrement.datasets.notes import Note
from decrement.datasets.table import chunked_if_large
from decrement.flows.compute import on_threads
from decrement.flows.reading import TABULATE, TABULATE_SECTIONS, steady_files, tabulate
from decrement.flows.stages import conclude, stages_of
from decrement.flows.watcher import Watcher


def examine(study: Study, watcher: Watcher) -> tuple[xr.Dataset, Intake, list[Note]]:
    """Run a study's stages, and give the table, what was read and the notes."""
    with on_threads(study.compute):
        watcher.started(TABULATE)
        with TemporaryDirectory() as scratch, steady_files(study, TABULATE_SECTIONS) as files:
            table, intake = tabulate(study, files, Path(scratch), watcher.read)
            table = table.compute()
        watcher.finished(TABULATE, reused=False)
        for stage in stages_of(study):
            watcher.started(stage.name)
            given = chunked_if_large(table)
            table, intake = stage.apply(given, intake, study)
            table = table.compute()
            watcher.finished(stage.name, reused=False)
        table, notes = conclude(table, intake, study)
        return table.compute(), intake, notes
