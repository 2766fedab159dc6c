"""Prefect's runner, as a child process that leads a process group: `python -m ...`.

Its standard input brings the studies. When that closes, it kills itself and every run that it has
started, so that none outlives a `serve` that is killed.
"""

import logging
import os
import pickle
import re
import signal
import sys
import threading
from contextlib import suppress

import psutil


def kill_group(leader: int) -> None:
    """Kill a process that leads a session, and all that it started, though it may have ended."""
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)
        return
    with suppress(psutil.NoSuchProcess):
        for process in [*psutil.Process(leader).children(recursive=True), psutil.Process(leader)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Leave out a harmless traceback of Prefect 3.6, on a SIGTERM during a run.

    It cancels the run from a second event loop. The run is stopped and recorded as cancelled, and
    then the wait for the server to acknowledge the event fails, since it belongs to the first loop.
    """
    error = record.exc_info[1] if record.exc_info else None
    cancelling = "while cancelling" in str(record.msg)
    return not (cancelling and re.search("to a different (event )?loop", str(error)))


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    kill_group(os.getpid())


def main() -> None:
    """Start each run of the studies when it is due, until SIGTERM."""
    try:
        scheduled = pickle.load(sys.stdin.buffer)
    except EOFError:
        return
    threading.Thread(target=_stop_with_parent, daemon=True).start()

    from prefect import serve

    from decrement.flows.orchestration.deployments import deployment_of

    logging.getLogger("prefect.runner").addFilter(_is_worth_logging)
    # Left unpaused, a run that falls due during a restart is made up afterwards.
    serve(
        *map(deployment_of, scheduled),
        pause_on_shutdown=False,
        print_starting_message=False,
        limit=len(scheduled),
    )


if __name__ == "__main__":
    main()
