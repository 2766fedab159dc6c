"""The Prefect server of a run: the one that is configured, or else one of our own on loopback."""

import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from decrement.errors import Unreachable
from decrement.flows.progress import ProgressListener

STARTING = "prefect"

# A first start builds the database, which takes minutes on a busy machine.
_START_SECONDS = 600
_STOP_SECONDS = 20
_INSTEAD = "`decrement run --direct` needs no server."


@contextmanager
def prefect_server(listener: ProgressListener, *, port: int | None = None) -> Iterator[str]:
    """Make a server current and give its address.

    With a `port`, a server of our own is a full one, with the interface and the scheduler.
    Without, it is Prefect's embedded kind, which only records runs.
    """
    if inside_a_flow := FlowRunContext.get():
        yield str(inside_a_flow.client.api_url)
    elif url := get_current_settings().api.url:
        _check_answers(url)
        yield url
    else:
        listener.started(STARTING)
        with _own_server(port) as url, temporary_settings({PREFECT_API_URL: url}):
            listener.finished(STARTING, reused=False)
            try:
                yield url
            finally:
                # Logs and events are sent in the background, and must go before the server does.
                APILogWorker.drain_all(timeout=_STOP_SECONDS)
                EventsWorker.drain_all(timeout=_STOP_SECONDS)


def _check_answers(url: str) -> None:
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise Unreachable(
                f"The Prefect server at {url} does not answer ({type(error).__name__}). "
                f"Start it, or unset PREFECT_API_URL to use one on this machine. {_INSTEAD}"
            )


@contextmanager
def _own_server(port: int | None) -> Iterator[str]:
    settings = get_current_settings()
    settings.home.mkdir(parents=True, exist_ok=True)
    log = settings.home / "decrement-server.log"
    _keep_loopback_off_proxies()
    # In a session of its own, the server outlives a Ctrl-C for long enough to record it.
    with (
        log.open("a") as errors,
        subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.server_process", str(settings.home)]
            + ([] if port is None else [str(port)]),
            env=os.environ | settings.to_environment_variables(exclude_unset=True),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            start_new_session=True,
        ) as process,
        ThreadPoolExecutor(1) as reader,
    ):
        assert process.stdin
        assert process.stdout
        try:
            yield _address(reader, process.stdout, log)
        finally:
            process.stdin.close()
            try:
                process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()


def _address(reader: ThreadPoolExecutor, output: IO[str], log: Path) -> str:
    try:
        url = reader.submit(output.readline).result(_START_SECONDS).strip()
    except TimeoutError:
        url = ""
    if not url.startswith("http"):
        raise Unreachable(f"The Prefect server did not start. {url or f'See {log}.'} {_INSTEAD}")
    return url


def _keep_loopback_off_proxies() -> None:
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if exempt != "*" and "127.0.0.1" not in exempt.split(","):
        os.environ["no_proxy"] = f"{exempt},127.0.0.1".lstrip(",")
