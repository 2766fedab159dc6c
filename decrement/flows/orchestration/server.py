"""The Prefect server of a run: the one that is configured, or else one of our own on loopback."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import httpx
from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import (
    PREFECT_API_AUTH_STRING,
    PREFECT_API_URL,
    PREFECT_CLIENT_CUSTOM_HEADERS,
    get_current_settings,
    temporary_settings,
)

from decrement.errors import Unreachable
from decrement.flows.orchestration.access import (
    SECRET_VARIABLE,
    authorization,
    takes_events_from_anyone,
)
from decrement.flows.private import for_owner, kept_secret
from decrement.flows.progress import ProgressListener

STARTING = "prefect"

# A first start builds the database, which takes minutes on a busy machine.
_START_SECONDS = 600
_STOP_SECONDS = 20
_SECRET_FILE = "decrement-server.secret"
_INSTEAD = "`decrement run --direct` needs no server."


@dataclass(frozen=True)
class Server:
    """The address of a server's API and, if the server is ours, the file that holds its secret."""

    url: str
    secret_file: Path | None = None


@contextmanager
def prefect_server(listener: ProgressListener, *, port: int | None = None) -> Iterator[Server]:
    """Make a server current.

    With a `port`, a server of our own is a full one, with the interface and the scheduler.
    Without, it is Prefect's embedded kind, which only records runs.
    """
    settings = get_current_settings()
    if inside_a_flow := FlowRunContext.get():
        yield Server(str(inside_a_flow.client.api_url))
    elif settings.api.url:
        with _named_server(re.sub(r"(?<=://)[^/]*@", "", settings.api.url)) as server:
            yield server
    else:
        listener.started(STARTING)
        settings.home.mkdir(0o700, parents=True, exist_ok=True)
        secret = kept_secret(settings.home / _SECRET_FILE, prefix="decrement:")
        with _own_server(port, secret) as url, temporary_settings(_as_client(url, secret)):
            listener.finished(STARTING, reused=False)
            try:
                yield Server(url, settings.home / _SECRET_FILE)
            finally:
                # Logs and events are sent in the background, and must go before the server does.
                APILogWorker.drain_all(timeout=_STOP_SECONDS)
                EventsWorker.drain_all(timeout=_STOP_SECONDS)


def child_environment() -> dict[str, str]:
    """What hands the current settings to a child process. Unlike a command line, it is private."""
    return os.environ | get_current_settings().to_environment_variables(exclude_unset=True)


@contextmanager
def _named_server(url: str) -> Iterator[Server]:
    """The user's own server. It gets the user's own credentials, and never our secret."""
    try:
        with get_client(sync_client=True) as client:
            # Unlike the check of health, this needs the password if there is one.
            client.hello()
    except httpx.HTTPStatusError as error:
        raise _refused(url, error) from None
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        raise Unreachable(
            f"The Prefect server at {url} does not answer ({type(error).__name__}). "
            f"Start it, or unset PREFECT_API_URL to use one on this machine. {_INSTEAD}"
        ) from None
    try:
        yield Server(url)
    except httpx.HTTPStatusError as error:
        raise _refused(url, error) from None


def _refused(url: str, error: httpx.HTTPStatusError) -> Unreachable:
    answer = error.response
    mend = "Check that PREFECT_API_URL is the address of its API, which usually ends in /api."
    if answer.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
        mend = (
            "Set PREFECT_API_AUTH_STRING to its user:password, or PREFECT_API_KEY for Prefect "
            f"Cloud. That of `decrement serve` is in {get_current_settings().home / _SECRET_FILE}."
        )
    return Unreachable(
        f"The Prefect server at {url} refused the request "
        f"({answer.status_code} {answer.reason_phrase}). {mend} {_INSTEAD}"
    )


def _as_client(url: str, secret: str) -> dict[Any, Any]:
    settings: dict[Any, Any] = {PREFECT_API_URL: url, PREFECT_API_AUTH_STRING: secret}
    if takes_events_from_anyone():
        settings[PREFECT_CLIENT_CUSTOM_HEADERS] = {"Authorization": authorization(secret)}
    return settings


@contextmanager
def _own_server(port: int | None, secret: str) -> Iterator[str]:
    settings = get_current_settings()
    log = settings.home / "decrement-server.log"
    _keep_loopback_off_proxies()
    # In a session of its own, the server outlives a Ctrl-C for long enough to record it.
    with (
        open(log, "a", opener=for_owner) as errors,
        subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.server_process", str(settings.home)]
            + ([] if port is None else [str(port)]),
            env=child_environment() | {SECRET_VARIABLE: secret},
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
