"""Runs a study: each stage with its checkpoint, and then the release."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import xarray as xr

from decrement.config.loading import StudyLike, as_study
from decrement.config.section import Section
from decrement.config.study import Study
from decrement.datasets.reconciliation import Reconciliation
from decrement.datasets.release_files import CHECKPOINTS
from decrement.datasets.table import chunked_if_large, with_default_method
from decrement.errors import Held, InputChanged, Refusal
from decrement.flows.checkpoints import Checkpoint, Slot, key_of, prune_checkpoints
from decrement.flows.compute import Workspace, on_threads
from decrement.flows.outcome import Outcome
from decrement.flows.private import secret_for_ids
from decrement.flows.progress import ProgressListener
from decrement.flows.publishing import locked, output_folder, publish, trial_publish
from decrement.flows.stage_files import steady_files
from decrement.flows.stages import (
    VARIABLES_BY_STAGE,
    has_new_records,
    notes_on,
    run_stage,
    stages_of,
)
from decrement.inputs.files.find import writing_to
from decrement.inputs.working_files import clear_abandoned, make_private, temporary_folder
from decrement.outputs.publication import Publication, content_digest
from decrement.transforms.stage import Stage

PUBLISH = "publish"

# Does one named step, given the result of the step before. Prefect makes a task of it.
Caller = Callable[[str, Callable[[Any], Any], Any], Any]


def _directly(name: str, step: Callable[[Any], Any], before: Any) -> Any:
    return step(before)


@dataclass(frozen=True)
class StageResult:
    """What one step hands to the next: paths and digests, never a table."""

    checkpoint: Checkpoint
    key: str
    inputs: dict[str, str]
    """The SHA-256 of each file that has been read so far, by name."""
    versions: dict[str, str]
    """The version of each, by a digest of its address, which may hold a password."""


@dataclass(frozen=True)
class Run:
    """One study, with the output folder that it publishes to."""

    study: Study
    out: Path
    listener: ProgressListener
    is_trial: bool = False
    """Whether the folder is a temporary one, which no later run will use."""

    def perform(self, call: Caller = _directly) -> Outcome:
        """Do every step in order, each through `call`."""
        with locked(self.out, self.listener), on_threads(self.study.compute):
            outcome: Outcome = call(PUBLISH, self._publish, self.stages(call))
        if outcome.failed_gates:
            raise Held(outcome)
        return outcome

    def stages(self, call: Caller = _directly) -> StageResult:
        """Run each stage whose checkpoint is not there already."""
        # A killed run's leftovers go first, since they may be what fills the disk.
        make_private(self.out / CHECKPOINTS)
        prune_checkpoints(self.out / CHECKPOINTS)
        clear_abandoned(self.study.compute.scratch)
        workspace = Workspace(self.out / CHECKPOINTS / "files", self.study.compute, self.listener)
        if self.study.input.kind == "records" and not self.is_trial:
            workspace = replace(workspace, secret=secret_for_ids(self.out))
        workspace.clear_unfinished()
        result: Any = None
        try:
            for stage, settings in stages_of(self.study):
                step = partial(self._advance, stage, settings, workspace)
                result = call(stage.name, step, result)
        except Refusal:
            workspace.clear_unfinished()
            raise
        prune_checkpoints(self.out / CHECKPOINTS)
        return result

    def publication(self, result: StageResult) -> Publication:
        """All that goes into the release."""
        table, reconciliation = result.checkpoint.open()
        notes = notes_on(table, reconciliation, self.study)
        # Where and when a study runs has no bearing on what it publishes.
        settings = self.study.model_dump(mode="json", exclude={"compute", "schedule"})
        key = key_of(result.key, settings)
        estimate = with_default_method(table, self.study.estimate)
        study = self.study.model_copy(update={"estimate": estimate})
        publication = Publication(
            table, VARIABLES_BY_STAGE, study, reconciliation, notes, result.inputs, key
        )
        if not self.study.publish.hides_counts:
            return publication
        # A key made from the input would confirm a guess at a count that is not published.
        return replace(publication, key=key_of(content_digest(publication), settings))

    def _advance(
        self, stage: Stage, settings: Section, workspace: Workspace, before: StageResult | None
    ) -> StageResult:
        self.listener.started(stage.name)

        @cache
        def compute() -> tuple[xr.Dataset, Reconciliation, xr.Dataset | None]:
            given = before.checkpoint.open() if before else None
            table, reconciliation = run_stage(stage, settings, given, files, workspace)
            if given is None:
                return chunked_if_large(table), reconciliation, None
            return table, reconciliation, given[0]

        seen = dict(before.versions) if before else {}
        scratch = self.study.compute.scratch
        try:
            with writing_to(self.out, scratch), steady_files(settings, seen) as files:
                # New records are hashed while they are read, so they are not looked up first.
                if has_new_records(settings, files, workspace):
                    compute()
                hashes = [(file.name, file.sha256()) for found in files.values() for file in found]
                # The key covers all that the stage is handed: the table, its settings, its files.
                key = key_of(
                    stage.name, before and before.key, settings.model_dump(mode="json"), hashes
                )
                earlier = before.checkpoint if before else None
                slot = Slot(self.out / CHECKPOINTS, stage.name, key, earlier)
                if not (found := slot.find()):
                    compute()
        except InputChanged:
            workspace.clear()
            raise
        checkpoint = found or slot.save(*compute())
        self.listener.finished(stage.name, reused=bool(found))
        return StageResult(checkpoint, key, (before.inputs if before else {}) | dict(hashes), seen)

    def _publish(self, result: StageResult) -> Outcome:
        self.listener.started(PUBLISH)
        outcome = publish(self.publication(result), self.out)
        self.listener.finished(PUBLISH, reused=not outcome.is_new)
        return outcome


def run(
    study: StudyLike,
    out: str | os.PathLike[str] | None = None,
    *,
    direct: bool = False,
    listener: ProgressListener | None = None,
) -> Outcome:
    """Run a study and publish its table: as a Prefect flow or, if `direct`, without Prefect.

    `study` is a file, a mapping like one, or a `Study`. `out` is by default `out` beside the study.
    Raises `Refusal` for a bad study or input, and `Held` if the release fails a gate.
    """
    job = Run(as_study(study), output_folder(study, out), listener or ProgressListener())
    if direct:
        return job.perform()

    from decrement.flows.orchestration.flow import run_as_flow

    return run_as_flow(job)


def check(study: Study, out: Path, listener: ProgressListener) -> tuple[Publication, list[str]]:
    """What a run would publish to `out`, and the gates that it would fail. `out` is only read."""
    with temporary_folder(study.compute.scratch) as folder, on_threads(study.compute):
        trial = Run(study, folder, listener, is_trial=True)
        with writing_to(out, None):
            publication = trial.publication(trial.stages())
        return publication, trial_publish(publication, out)
