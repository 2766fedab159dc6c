"""The steps of a run: the stages with their checkpoints, then a release."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from decrement.config.study import Study
from decrement.datasets.checkpoints import Checkpoint, Slot, key_of, prune_checkpoints
from decrement.datasets.table import chunked_if_large
from decrement.flows.compute import on_threads
from decrement.flows.folder import CHECKPOINTS, taking_turns
from decrement.flows.outcome import Held, Outcome
from decrement.flows.publishing import publish
from decrement.flows.reading import (
    TABULATE,
    TABULATE_SECTIONS,
    Files,
    InputChanged,
    has_new_records,
    steady_files,
    tabulate,
)
from decrement.flows.stages import Stage, stages_of
from decrement.flows.watcher import Watcher

PUBLISH = "publish"

# Does one named step, given the result of the step before. Prefect makes a task of it.
Caller = Callable[[str, Callable[[Any], Any], Any], Any]


@dataclass(frozen=True)
class Reached:
    """What one step hands to the next: paths and digests, never a table."""

    checkpoint: Checkpoint
    key: str
    inputs: dict[str, str]


@dataclass(frozen=True)
class Run:
    """One study, bound for one output folder."""

    study: Study
    out: Path
    watcher: Watcher

    def perform(self, call: Caller) -> Outcome:
        """Do every step in order, each through `call`."""
        with taking_turns(self.out, self.watcher), on_threads(self.study.compute):
            # A killed run's leftovers go first, since they may be what fills the disk.
            prune_checkpoints(self.out / CHECKPOINTS)
            reached = call(TABULATE, self._tabulate, None)
            for stage in stages_of(self.study):
                reached = call(stage.name, partial(self._advance, stage), reached)
            prune_checkpoints(self.out / CHECKPOINTS)
            outcome: Outcome = call(PUBLISH, self._publish, reached)
        if outcome.failed_gates:
            raise Held(outcome)
        return outcome

    def _tabulate(self, _: None) -> Reached:
        self.watcher.started(TABULATE)
        scratch = self.out / CHECKPOINTS / "files"
        try:
            with steady_files(self.study, TABULATE_SECTIONS) as files:
                read = partial(tabulate, self.study, files, scratch, self.watcher.read)
                # New records are hashed while they are read, so they are not looked up first.
                made = read() if has_new_records(self.study, files, scratch) else None
                slot, inputs = self._slot(TABULATE, TABULATE_SECTIONS, files, None)
                if not (found := slot.find()):
                    table, intake = made or read()
        except InputChanged:
            shutil.rmtree(scratch, ignore_errors=True)
            raise
        checkpoint = found or slot.save(chunked_if_large(table), intake)
        self.watcher.finished(TABULATE, reused=bool(found))
        return Reached(checkpoint, slot.key, inputs)

    def _advance(self, stage: Stage, before: Reached) -> Reached:
        self.watcher.started(stage.name)
        with steady_files(self.study, (stage.section,)) as files:
            slot, inputs = self._slot(stage.name, stage.sections, files, before)
            if not (found := slot.find()):
                given, intake = before.checkpoint.open()
                table, intake = stage.apply(given, intake, self.study)
        checkpoint = found or slot.save(table, intake, given)
        self.watcher.finished(stage.name, reused=bool(found))
        return Reached(checkpoint, slot.key, before.inputs | inputs)

    def _publish(self, reached: Reached) -> Outcome:
        self.watcher.started(PUBLISH)
        # Where and when a study runs has no bearing on what it publishes.
        settings = self.study.model_dump(mode="json", exclude={"compute", "schedule"})
        key = key_of(reached.key, settings)
        outcome = publish(reached.checkpoint, self.study, reached.inputs, key, self.out)
        self.watcher.finished(PUBLISH, reused=not outcome.is_new)
        return outcome

    def _slot(
        self, stage: str, sections: tuple[str, ...], files: Files, before: Reached | None
    ) -> tuple[Slot, dict[str, str]]:
        """Where the stage's checkpoint belongs, and the SHA-256 of each file that it reads."""
        hashes = [(file.name, file.sha256()) for found in files.values() for file in found]
        keys: dict[str, Any] = dict.fromkeys(sections, True)
        if stage == TABULATE and self.study.input.kind == "movements":
            keys["estimate"] = {"temporary"}  # such a cause may have more events than lives
        settings = self.study.model_dump(mode="json", include=keys)
        key = key_of(stage, before and before.key, settings, hashes)
        slot = Slot(self.out / CHECKPOINTS, stage, key, before.checkpoint if before else None)
        return slot, dict(hashes)
