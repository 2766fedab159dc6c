"""The Prefect server of a run: the one that is configured, or else one of our own on loopback."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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
from decrement.flows.orchestration.access import authorization, takes_events_from_anyone
from decrement.flows.orchestration.launch import STOP_SECONDS, ServerProcess, launched_ahead
from decrement.flows.orchestration.server_process import LOG_FILE
from decrement.flows.private import kept_secret
from decrement.flows.progress import ProgressListener

STARTING = "prefect"

_SECRET_FILE = "decrement-server.secret"
_INSTEAD = "`decrement run --direct` needs no server."


@dataclass(frozen=True)
class Server:
    """The address of a server's API and, for a full one of ours, the file that has its secret."""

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
        with _own_server(port) as server:
            listener.finished(STARTING, reused=False)
            yield server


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
def _own_server(port: int | None) -> Iterator[Server]:
    home = get_current_settings().home
    home.mkdir(0o700, parents=True, exist_ok=True)
    _keep_loopback_off_proxies()
    if port is None:
        secret_file, process = None, launched_ahead() or ServerProcess(child_environment())
    else:
        # By default the interface is unpacked inside Prefect's own folder, which may be read-only.
        environment = {"PREFECT_UI_STATIC_DIRECTORY": str(home / "ui")} | child_environment()
        secret_file = home / _SECRET_FILE
        process = ServerProcess(environment, port, kept_secret(secret_file, prefix="decrement:"))
    try:
        url = process.announcement()
        if not url.startswith("http"):
            reason = url or f"See {home / LOG_FILE}."
            raise Unreachable(f"The Prefect server did not start. {reason} {_INSTEAD}")
        with temporary_settings(_as_client(url, process.secret)):
            try:
                yield Server(url, secret_file)
            finally:
                # Logs and events are sent in the background, and must go before the server does.
                APILogWorker.drain_all(timeout=STOP_SECONDS)
                EventsWorker.drain_all(timeout=STOP_SECONDS)
    finally:
        process.stop()


def _keep_loopback_off_proxies() -> None:
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if exempt != "*" and "127.0.0.1" not in exempt.split(","):
        os.environ["no_proxy"] = f"{exempt},127.0.0.1".lstrip(",")
