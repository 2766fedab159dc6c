"""Runs studies on their schedules."""

import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

import httpx
from prefect.client.orchestration import get_client
from prefect.exceptions import ObjectNotFound

from decrement.errors import Unreachable
from decrement.flows.orchestration.deployments import (
    deployment_of,
    make_up_missed_run,
    next_run,
    repeat_unfinished_run,
)
from decrement.flows.orchestration.launch import STOP_SECONDS
from decrement.flows.orchestration.runner_process import kill_group
from decrement.flows.orchestration.server import Server, child_environment, prefect_server
from decrement.flows.progress import ProgressListener
from decrement.flows.schedule import ScheduledStudy


def serve_studies(
    scheduled: Sequence[ScheduledStudy],
    port: int,
    began: datetime,
    listener: ProgressListener,
    ready: Callable[[Server, list[ScheduledStudy]], None],
) -> None:
    """Run each study whenever it is due, from `began` until Ctrl-C or SIGTERM.

    `ready` is told the server, and the studies whose last run was cut short and is repeated.
    Each run is a new process that reads the study file afresh, so none can harm the next.
    """
    for each in scheduled:
        next_run(each.schedule, began)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        prefect_server(listener, port=port) as server,
        get_client(sync_client=True) as client,
    ):
        ids: list[Any] = [deployment_of(each).apply() for each in scheduled]
        studies = dict(zip(ids, scheduled, strict=True))
        repeated = [each for key, each in studies.items() if repeat_unfinished_run(client, key)]
        look_again = dict.fromkeys(studies, began)
        with _runner(scheduled) as runner:
            ready(server, repeated)
            while runner.poll() is None:
                for key, each in studies.items():
                    if look_again[key] <= datetime.now(UTC):
                        # The runner reports a server that is away, and outlasts a short absence.
                        with suppress(httpx.HTTPError, ObjectNotFound):
                            look_again[key] = make_up_missed_run(client, key, each.schedule, began)
                time.sleep(1)
        if runner.returncode:
            raise Unreachable(
                f"Prefect's runner stopped (status {runner.returncode}), so no study is served. "
                f"Check the server at {server.url}, and start serve again."
            )


@contextmanager
def _runner(scheduled: Sequence[ScheduledStudy]) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.runner_process"],
        env=child_environment(),
        stdin=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        assert process.stdin
        try:
            pickle.dump(list(scheduled), process.stdin)
            process.stdin.flush()
            yield process
        finally:
            try:
                # On Windows this would kill the runner alone, and leave its runs.
                if sys.platform != "win32":
                    process.terminate()
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(STOP_SECONDS)
            finally:
                kill_group(process.pid)
