"""The tabulate stage for records: read what is new, check it against the rest, and add it up."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import xarray as xr

from decrement.config.study import Study
from decrement.datasets.checkpoints import key_of
from decrement.datasets.faults import NO_ROW_LEFT, refusal, refuse_faults
from decrement.datasets.files.find import InputFile
from decrement.datasets.files.opening import open_sheets
from decrement.datasets.intake import Intake
from decrement.datasets.records import shelf
from decrement.datasets.records.account import merge
from decrement.datasets.records.id_runs import DamagedRun, bucket_ranges, find_suspects, in_doubt
from decrement.datasets.records.overlaps import Overlaps, confirm
from decrement.datasets.records.shelf import FileAccount
from decrement.datasets.records.verdict import copies_among, intake_of, refuse_unlike
from decrement.flows.graph import Graph
from decrement.flows.record_files import Progress, read_files
from decrement.transforms.assemble import assemble


def tabulate_records(
    study: Study, files: Sequence[InputFile], scratch: Path, progress: Progress
) -> tuple[xr.Dataset, Intake]:
    """The table of the files' records. Each file's sums stay in `scratch` for the next run."""
    try:
        kept, overlaps = _read_and_check(study, files, scratch, progress)
    except DamagedRun:
        shelf.clear(scratch)
        kept, overlaps = _read_and_check(study, files, scratch, progress)
    faults = [fault for file in kept.values() for fault in file.account.faults] + overlaps.faults
    refuse_faults(faults, study.input.on_bad_row)

    if overlaps.faults:
        at_fault = {fault.file for fault in overlaps.faults}
        again = [file for file in files if at_fault & kept[file].sheets.keys()]
        kept |= zip(again, read_files(again, study, progress, without=overlaps), strict=True)
    account = replace(merge([file.account for file in kept.values()]), faults=faults)
    sheets = {name: facts for file in kept.values() for name, facts in file.sheets.items()}
    if faults and account.counts.rows_set_aside == account.counts.rows_read:
        raise refusal(faults, NO_ROW_LEFT)
    intake = intake_of(account, sheets, study)
    intake.notes.extend(copies_among({file.name: each for file, each in kept.items()}))
    if study.episodes and sheets:
        from decrement.flows.episodes import tabulate_episodes

        return tabulate_episodes(study, files, sheets, overlaps, intake)
    group_columns = next((facts.group_columns for facts in sheets.values()), [])
    table = assemble(account, study.grid, list(study.causes or ()), group_columns)
    return table, intake


def all_read_before(study: Study, files: Sequence[InputFile], scratch: Path) -> bool:
    """Whether some version of every file has been read under these settings."""
    return all(folder.is_dir() for folder in _folders(study, files, scratch).values())


def _read_and_check(
    study: Study, files: Sequence[InputFile], scratch: Path, progress: Progress
) -> tuple[dict[InputFile, FileAccount], Overlaps]:
    folders = _folders(study, files, scratch)
    kept = {
        file: found
        for file in files
        if (found := shelf.fetch(folders[file])) and found.sha256 == file.sha256()
    }
    new = [file for file in files if file not in kept]
    stamps = [file.stamp() if file.data is None else None for file in new]
    shelf.clear(scratch.absolute(), keep=[folders[file] for file in kept])
    ids_at = [_place_for_ids(folders[file], study.compute.scratch) for file in new]
    read = read_files(new, study, progress, ids_at=ids_at)
    for file, stamp, account in zip(new, stamps, read, strict=True):
        kept[file] = account
        if stamp and file.stamp() == stamp:
            shelf.store(account, folders[file])
    kept = {file: kept[file] for file in files}
    if sheets := {name: facts for file in kept.values() for name, facts in file.sheets.items()}:
        refuse_unlike(sheets)
    return kept, _overlaps(kept, study)


def _folders(study: Study, files: Sequence[InputFile], scratch: Path) -> dict[InputFile, Path]:
    """Where each file's sums are kept under these settings."""
    settings = study.model_dump(mode="json", include={"input", "causes", "time", "grid"})
    del settings["input"]["path"]
    settings["scratch"] = study.compute.scratch
    return {file: scratch.absolute() / key_of(file.name, settings)[:24] for file in files}


def _place_for_ids(folder: Path, shared: str | None) -> str:
    """The file's own folder or, in a place that runs share, a name that only this folder has."""
    return f"{shared.rstrip('/')}/{key_of(str(folder))[:24]}" if shared else str(folder)


def _overlaps(kept: dict[InputFile, FileAccount], study: Study) -> Overlaps:
    runs = in_doubt([run for file in kept.values() for run in file.account.id_runs])
    if not runs:
        return Overlaps()
    graph = Graph()
    found = graph.compute(
        [graph.add("overlaps", partial(find_suspects, runs, some)) for some in bucket_ranges(runs)]
    )
    names = {runs[run].sheet for suspects in found for run in set(suspects.run.tolist())}
    if not names:
        return Overlaps()
    sheets = {
        sheet.name: sheet
        for file, account in kept.items()
        if names & account.sheets.keys()
        for sheet in open_sheets(file, study.input)
    }
    return confirm(found, runs, sheets, study.input.columns.id or "id")
