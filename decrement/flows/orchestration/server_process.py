"""A Prefect server on loopback, as a child process: `python -m ... HOME [PORT]`.

It prints its address once it is ready. It stops when its standard input closes, so it never
outlives its parent, even one that is killed. Its secret comes in the environment.
"""

import gc
import os
import socket
import sys
import threading
import time
from pathlib import Path
from typing import Any

import fastapi
import uvicorn
from filelock import FileLock

from decrement.flows.orchestration.access import SECRET_VARIABLE, Guarded

_STOP_SECONDS = 15
# Held while the database is built or migrated, which must not be cut short.
_STARTING = threading.Lock()


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, home: Path, url: str) -> None:
        super().__init__(config)
        self._home, self._url = home, url

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        # Two servers that build or migrate one database at once both fail.
        with FileLock(self._home / "decrement-server.lock"), _STARTING:
            await super().startup(sockets)
        if self.started and not self.should_exit:
            print(self._url, flush=True)
            os.dup2(sys.stderr.fileno(), sys.stdout.fileno())


def _stop_with_parent(servers: list[_Server]) -> None:
    """Once the parent has gone, ask any server to stop, and end the process if it does not."""
    os.read(sys.stdin.fileno(), 1)
    for server in servers:
        server.should_exit = True
        time.sleep(_STOP_SECONDS)
    with _STARTING:
        os._exit(0)


def _accept_item_limits() -> None:
    """Prefect 3.6 hands `Body` the keywords `min_items` and `max_items`, which FastAPI dropped."""
    body = fastapi.Body
    renamed = {"min_items": "min_length", "max_items": "max_length"}

    def with_item_limits(*arguments: Any, **keywords: Any) -> Any:
        return body(*arguments, **{renamed.get(key, key): keywords[key] for key in keywords})

    fastapi.Body = with_item_limits


def _allow_inserting_scheduled_runs() -> None:
    """Without this, Prefect up to 3.9.0 at least never fires a schedule under SQLAlchemy 2.1.

    Its scheduler inserts runs in bulk with a key `state`, which is a property and not a column.
    SQLAlchemy 2.0 ignores the key, while 2.1 raises unless the property says what to do with it.
    Nothing need be done, since Prefect inserts the states afterwards.
    """
    from prefect.server.database.orm_models import FlowRun

    state: Any = vars(FlowRun).get("state")
    if hasattr(state, "bulk_dml"):
        state.inplace.bulk_dml(lambda cls, row, value: None)


def main(home: Path, port: int | None) -> None:
    """Serve the API; with a `port`, the interface and the scheduler too. Port 0 is any free one."""
    servers: list[_Server] = []
    threading.Thread(target=_stop_with_parent, args=(servers,), daemon=True).start()
    # The database holds the runs' logs, which may quote a record.
    os.umask(0o077)
    try:
        listener = socket.create_server(("127.0.0.1", port or 0))
    except OSError:
        print(f"Port {port} is not free. Name another with --port, or set PREFECT_API_URL.")
        return
    origins = [f"http://{host}:{listener.getsockname()[1]}" for host in ("127.0.0.1", "localhost")]
    url = f"{origins[0]}/api"
    os.environ["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] = ",".join(origins)
    os.environ["PREFECT_UI_API_URL"] = url
    # By default the interface is unpacked inside Prefect's own folder, which may be read-only.
    os.environ.setdefault("PREFECT_UI_STATIC_DIRECTORY", str(home / "ui"))

    # Building the API makes a great many objects that last, and sweeping them slows the start.
    gc.set_threshold(100_000)

    _accept_item_limits()
    _allow_inserting_scheduled_runs()

    from prefect.server.api.server import create_app

    # With `final=True`, Prefect 3.6 would delete routes that FastAPI 0.137 and later still use.
    app = Guarded(create_app(ephemeral=port is None), os.environ[SECRET_VARIABLE], origins)
    config = uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=5)
    servers.append(_Server(config, home, url))
    servers[0].run([listener])


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else None)
