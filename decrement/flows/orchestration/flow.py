"""A run as a Prefect flow, with a task for each stage."""

import errno
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.states import State

from decrement.config.loading import load_study
from decrement.errors import Held, InputChanged, Unreachable
from decrement.flows.orchestration.reporting import (
    Logged,
    log,
    quiet_console,
    report,
    report_failure,
)
from decrement.flows.orchestration.server import prefect_server
from decrement.flows.outcome import Outcome
from decrement.flows.progress import ProgressListener
from decrement.flows.publishing import output_folder
from decrement.flows.runner import Run

FLOW_NAME = "decrement"
RETRY_DELAYS = [1.0, 5.0, 20.0]

_PASSING_ERRORS = (errno.EIO, errno.EAGAIN, errno.EBUSY, errno.ESTALE, errno.EHOSTUNREACH)


@flow(name=FLOW_NAME, persist_result=False)
def run_study(study: str, out: str | None = None) -> str:
    """Run a study file and publish its table. Deployments name it, so it must not move."""
    folder = output_folder(study, out)
    return str(_reported(lambda: Run(load_study(Path(study)), folder, ProgressListener())).release)


def run_as_flow(run: Run) -> Outcome:
    """Do a run on the configured server, or else on an embedded one."""

    @flow(name=FLOW_NAME, persist_result=False)
    def this_run() -> Outcome:
        return _reported(lambda: run)

    with quiet_console(), prefect_server(run.listener):
        return this_run()


def may_pass(error: BaseException | None) -> bool:
    """Whether an error is, or was raised over, an I/O fault that another try may not meet."""
    if error is None:
        return False
    if isinstance(error, Unreachable):
        return error.errno in _PASSING_ERRORS
    if isinstance(error, InputChanged | ConnectionError | TimeoutError):
        return True
    return getattr(error, "errno", None) in _PASSING_ERRORS or may_pass(error.__context__)


def _reported(prepare: Callable[[], Run]) -> Outcome:
    """Do a run, and leave its summary or its reason for failing as an artifact."""
    try:
        run = prepare()
        log(f"{run.study.title}: publishing to {run.out}")
        outcome = replace(run, listener=Logged(run.listener)).perform(_as_task)
    except Held as held:
        report(run.study.title, held.outcome)
        raise
    except Exception as error:
        report_failure(error)
        raise
    report(run.study.title, outcome)
    return outcome


def _as_task(name: str, step: Callable[[Any], Any], before: Any) -> Any:
    # Checkpoints are the cache. Prefect's own would hash every argument.
    @task(
        name=name,
        task_run_name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS),
        retry_delay_seconds=RETRY_DELAYS,
        retry_condition_fn=_worth_retrying,
    )
    def stage(before: Any) -> Any:
        return step(before)

    return stage(before)


def _worth_retrying(task: Any, task_run: Any, state: State) -> bool:
    return isinstance(state.data, Exception) and may_pass(state.data)
