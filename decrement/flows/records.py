"""Reads the files of records, checks them against each other and adds them up.

The summary of each bundle of files is kept, so that a later run reads only those that have changed.
"""

from collections.abc import Container, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from decrement.config.study import Tabulation
from decrement.datasets.reconciliation import Note, Reconciliation
from decrement.datasets.tally import SpellSums, add_sums
from decrement.errors import Refusal
from decrement.flows.batches import Bundle, bundles_of, read_bundles, size_of
from decrement.flows.checkpoints import key_of
from decrement.flows.compute import Graph, Workspace
from decrement.inputs.faults import NO_ROW_LEFT, refusal, refuse_faults
from decrement.inputs.files.find import InputFile
from decrement.inputs.files.limits import MEGABYTE
from decrement.inputs.plausibility.lives import contradiction_warnings
from decrement.inputs.readers import open_sheets
from decrement.inputs.records.digests import Secret
from decrement.inputs.records.overlaps import (
    DamagedRun,
    Overlaps,
    bucket_ranges,
    confirm_overlaps,
    find_candidates,
    runs_to_check,
)
from decrement.inputs.records.small_files import ReadApart, may_be_one
from decrement.inputs.records.summary import (
    BundleSummary,
    SheetDescription,
    Summary,
    copies_among,
    load_summary,
    merge_summaries,
    reconcile_records,
    refuse_unlike_sheets,
    store_summary,
)
from decrement.models.arrays import Integers
from decrement.transforms.tabulate.plan import SumPlan
from decrement.transforms.tabulate.review import review_sums

Kept = dict[Bundle, BundleSummary]

_LEAST_ROOM = 32 * MEGABYTE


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
        from decrement.flows.joined import read_joined

        workspace.clear()
        folder = f"{workspace.place}/joined"
        return read_joined(plan, named, workspace, folder)
    settings, folders = plan.settings, _folders(plan.settings, named, workspace)
    # With episodes, the first pass only checks the records.
    first = plan.without_standards() if settings.episodes else plan
    try:
        kept, summary, overlaps = _without_bad_rows(first, folders, workspace)
    except DamagedRun:
        workspace.clear()
        kept, summary, overlaps = _without_bad_rows(first, folders, workspace)
    faults = summary.faults
    sheets = _sheets(kept)
    if faults and _none_left(summary):
        raise refusal(faults, NO_ROW_LEFT)
    reconciliation = reconcile_records(summary, sheets, settings)
    hashes = {name: each.sha256[name] for each in kept.values() for name in each.used}
    reconciliation.notes.extend(copies_among(hashes))
    reconciliation.notes.extend(Note("tabulate", text, warning=True) for text in overlaps.warnings)
    sums = summary.sums
    if settings.episodes and sheets:
        from decrement.flows.episodes import read_with_episodes

        sums, reconciliation = read_with_episodes(
            plan, named["input"], sheets, overlaps, reconciliation, workspace.compute.worker_count
        )
    group_columns = next((description.group_columns for description in sheets.values()), [])
    return replace(sums, group_columns=tuple(group_columns)), reconciliation, overlaps.repeated_ids


def overlapping_lines(
    plan: SumPlan, named: Mapping[str, Sequence[InputFile]], workspace: Workspace
) -> Mapping[tuple[str, int], Integers]:
    """The lines that overlap others, by sheet and part."""
    return _checked(plan, _folders(plan.settings, named, workspace), workspace)[2].lines


def all_read_before(
    settings: Tabulation, named: Mapping[str, Sequence[InputFile]], workspace: Workspace
) -> bool:
    """Whether some version of every bundle has been read under these settings."""
    if settings.joins_rows:  # no file has sums of its own, so only the checkpoint can tell
        return True
    return all(folder.is_dir() for folder in _folders(settings, named, workspace).values())


def _without_bad_rows(
    plan: SumPlan, folders: dict[Bundle, Path], workspace: Workspace
) -> tuple[Kept, Summary, Overlaps]:
    """Refuse the bad rows or set them aside. Those that overlap are known only after one pass."""
    kept, sums, overlaps = _checked(plan, folders, workspace)
    faults = [fault for each in kept.values() for fault in each.summary.faults] + overlaps.faults
    refuse_faults(faults, plan.settings.input.on_bad_row)
    if overlaps.faults:
        del sums
        kept, sums = _summed(plan, folders, workspace, without=overlaps)
    summary = merge_summaries([each.summary for each in kept.values()])
    return kept, replace(summary, sums=sums, faults=faults), overlaps


def _checked(
    plan: SumPlan, folders: dict[Bundle, Path], workspace: Workspace
) -> tuple[Kept, SpellSums, Overlaps]:
    """Small files are first tried as one. What goes wrong then is found again, with its place."""

    def read(as_one: set[Bundle]) -> tuple[Kept, SpellSums, Overlaps]:
        kept, sums = _summed(plan, folders, workspace, as_one=as_one)
        if sheets := _sheets(kept):
            refuse_unlike_sheets(sheets)
        return kept, sums, _overlaps(kept, plan.settings, workspace.secret)

    if as_one := {bundle for bundle in folders if may_be_one(bundle, plan.settings.input)}:
        with suppress(ReadApart, Refusal):
            return read(as_one)
    return read(set())


def _summed(
    plan: SumPlan,
    folders: dict[Bundle, Path],
    workspace: Workspace,
    *,
    as_one: Container[Bundle] = (),
    without: Overlaps | None = None,
) -> tuple[Kept, SpellSums]:
    """Each bundle's summary without its tallies, and the sums of all, which are added in turn.

    Sums `without` some overlaps hold only beside the other files, and so are not stored.
    """
    at_fault = {fault.file for fault in without.faults} if without else set()
    stored = {
        bundle
        for bundle, folder in folders.items()
        if (found := load_summary(folder, with_tallies=False))
        and found.sha256 == {file.name: file.sha256() for file in bundle}
        and (bundle in as_one or not found.as_one)
        and not at_fault & found.sheets.keys()
    }
    new = [bundle for bundle in folders if bundle not in stored]
    stamps, ids_at = {bundle: _stamps(bundle) for bundle in new}, None
    if not without:
        workspace.clear(keep=[folders[bundle].name for bundle in stored])
        ids_at = [f"{workspace.place}/{folders[bundle].name}" for bundle in new]
    kept, sums = {}, SpellSums()
    reading = read_bundles(new, plan, workspace, ids_at=ids_at, without=without, as_one=as_one)
    with closing(reading):
        for bundle, folder in folders.items():
            if not (found := load_summary(folder) if bundle in stored else next(reading)):
                raise DamagedRun(f"The sums kept for {bundle[0].name} are damaged.")
            unchanged = stamps.get(bundle) and stamps[bundle] == _stamps(bundle)
            if unchanged and not without and not _is_refused(found.summary, plan.settings):
                store_summary(found, folder, room=_room_for(bundle))
            sums = add_sums([sums, found.summary.sums], reuse=True)
            counts = SpellSums(counts=found.summary.sums.counts)
            kept[bundle] = found = replace(found, summary=replace(found.summary, sums=counts))
    return kept, sums


def _room_for(bundle: Bundle) -> int:
    """Sums that are larger than their files are about as quickly made again as read."""
    return max(sum(map(size_of, bundle)), _LEAST_ROOM)


def _stamps(bundle: Bundle) -> list[str]:
    """None for a frame, whose summary is never kept."""
    return [file.stamp() for file in bundle if file.data is None]


def _sheets(kept: Kept) -> dict[str, SheetDescription]:
    return {name: sheet for each in kept.values() for name, sheet in each.sheets.items()}


def _folders(
    settings: Tabulation, named: Mapping[str, Sequence[InputFile]], workspace: Workspace
) -> dict[Bundle, Path]:
    """Where each bundle's sums are kept under these settings."""
    # Without the path, so that a bundle keeps its summary when others join it.
    keys = settings.model_dump(mode="json", exclude={"input": {"path"}})
    keys["standards"] = [
        file.sha256()
        for place, files in named.items()
        if place.startswith("bases")
        for file in files
    ]
    # Digests of ids under another secret would never match, and no overlap would be found.
    keys["secret"], keys["scratch"] = workspace.secret, workspace.compute.scratch
    return {
        bundle: workspace.folder.absolute() / key_of([file.name for file in bundle], keys)[:24]
        for bundle in bundles_of(named["input"])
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


def _overlaps(kept: Kept, settings: Tabulation, secret: Secret) -> Overlaps:
    runs = runs_to_check([run for each in kept.values() for run in each.summary.id_runs], secret)
    if not runs:
        return Overlaps()
    graph = Graph()
    tasks = [
        graph.add("overlaps", partial(find_candidates, runs, some)) for some in bucket_ranges(runs)
    ]
    found = [candidates for some in graph.compute(tasks) for candidates in some]
    names = {runs[run].sheet for candidates in found for run in set(candidates.run.tolist())}
    repeated = bool(found)
    warnings = contradiction_warnings(each for some in found for each in some.contradictions)
    if (names or warnings) and any(each.as_one for each in kept.values()):
        raise ReadApart
    if not names:
        return Overlaps(repeated_ids=repeated, warnings=warnings)
    sheets = {
        sheet.name: sheet
        for bundle, summary in kept.items()
        if names & summary.sheets.keys()
        for file in bundle
        for sheet in open_sheets(file, settings.input)
    }
    return replace(
        confirm_overlaps(found, runs, sheets, settings.input.columns.id or "id"),
        repeated_ids=repeated,
        warnings=warnings,
    )
