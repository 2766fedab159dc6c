"""Runs a study, through Prefect or directly."""

import os

from decrement.config.loading import StudyLike, as_study
from decrement.flows.folder import output_folder
from decrement.flows.outcome import Outcome
from decrement.flows.steps import Run
from decrement.flows.watcher import Watcher


def run(
    study: StudyLike,
    out: str | os.PathLike[str] | None = None,
    *,
    direct: bool = False,
    watcher: Watcher | None = None,
) -> Outcome:
    """Run a study and publish its table: as a Prefect flow or, if `direct`, without Prefect.

    `study` is a file, a mapping like one, or a `Study`. `out` is by default `out` beside the study.
    Raises `Refusal` for a bad study or input, and `Held` if the release fails a gate.
    """
    checked = as_study(study)
    job = Run(checked, output_folder(study, out), watcher or Watcher())
    if direct:
        return job.perform(lambda _, step, before: step(before))

    from decrement.flows.orchestration.flow import run_as_flow

    return run_as_flow(job)
