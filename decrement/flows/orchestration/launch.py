"""Starts and stops the process of a server of our own. It needs no import of Prefect."""

import atexit
import os
import secrets
import subprocess
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

from decrement.flows.orchestration.access import SECRET_VARIABLE
from decrement.flows.orchestration.server_process import UNLESS_NAMED

STOP_SECONDS = 20
# A first start builds the database, which takes minutes on a busy machine.
_START_SECONDS = 600


class ServerProcess:
    """A server that is starting or running: an embedded one or, with a `port`, a full one.

    Left out, the `secret` is a new one that is written nowhere.
    """

    def __init__(
        self, environment: Mapping[str, str], port: int | None = None, secret: str | None = None
    ) -> None:
        self.secret = secret or f"decrement:{secrets.token_hex(24)}"
        # In a session of its own, the server outlives a Ctrl-C for long enough to record it.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.server_process"]
            + ([] if port is None else [str(port)]),
            env={**environment, SECRET_VARIABLE: self.secret},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            start_new_session=True,
        )
        self._reader = ThreadPoolExecutor(1)

    def announcement(self) -> str:
        """Wait for the server's address, or its reason for not starting. It may give neither."""
        assert self._process.stdout
        try:
            return self._reader.submit(self._process.stdout.readline).result(_START_SECONDS).strip()
        except TimeoutError:
            return ""

    def stop(self) -> None:
        """End the process, and wait until it has gone."""
        assert self._process.stdin
        with self._process, self._reader:
            self._process.stdin.close()
            try:
                self._process.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                self._process.kill()


_LAUNCHED: list[ServerProcess] = []


def launch_ahead() -> None:
    """Start the embedded server now, so that it gets ready while this process imports.

    Until Prefect is imported, its settings can come only from the environment and from files. The
    server reads the same, and ends at once if they name another server.
    """
    if "prefect" not in sys.modules and not os.environ.get("PREFECT_API_URL") and not _LAUNCHED:
        _LAUNCHED.append(ServerProcess(os.environ | {UNLESS_NAMED: "1"}))
        atexit.register(_LAUNCHED[0].stop)


def launched_ahead() -> ServerProcess | None:
    """Take over the server of `launch_ahead`, if there is one."""
    return _LAUNCHED.pop() if _LAUNCHED else None
