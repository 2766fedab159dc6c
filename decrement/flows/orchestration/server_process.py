"""A Prefect server on loopback, as a child process: `python -m ... [PORT]`.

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

from decrement.flows.orchestration.access import SECRET_VARIABLE, Guarded

LOG_FILE = "decrement-server.log"
# Set by a parent that has not yet read Prefect's settings, which may name another server.
UNLESS_NAMED = "DECREMENT_SERVER_UNLESS_NAMED"

_STOP_SECONDS = 15
# Held while the database is built or migrated, which must not be cut short.
_STARTING = threading.Lock()
# A server that only records one run needs no automations and no types of block.
_EMBEDDED_SETTINGS = {
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    # Or else Prefect would note the blocks as registered, and a full server would skip them.
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    # Tasks' states are written together, at the latest as the server stops.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "1000",
}


def _stop_with_parent(servers: list[Any]) -> None:
    """Once the parent has gone, ask any server to stop, and end the process if it does not."""
    os.read(sys.stdin.fileno(), 1)
    for server in servers:
        server.should_exit = True
        time.sleep(_STOP_SECONDS)
    with _STARTING:
        os._exit(0)


def _server(app: Any, home: Path, url: str) -> Any:
    import uvicorn
    from filelock import FileLock

    class Announcing(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # Two servers that build or migrate one database at once both fail.
            with FileLock(home / "decrement-server.lock"), _STARTING:
                await super().startup(sockets)
            gc.freeze()
            gc.enable()
            if self.started and not self.should_exit:
                print(url, flush=True)
                os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    config = uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=5)
    return Announcing(config)


def _accept_item_limits() -> None:
    """Prefect 3.6 hands `Body` the keywords `min_items` and `max_items`, which FastAPI dropped."""
    import fastapi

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


def _put_first_the_routes_of_a_run() -> None:
    """FastAPI builds each group of routes when a request first passes it, which takes a second."""
    from prefect.server.api import server

    used = ("/flows", "/flow_runs", "/logs", "/artifacts", "/events", "/admin", "/csrf-token")
    routers: Any = sorted(server.API_ROUTERS, key=lambda router: router.prefix not in used)
    server.API_ROUTERS = routers


def main(port: int | None) -> None:
    """Serve the API; with a `port`, the interface and the scheduler too. Port 0 is any free one."""
    servers: list[Any] = []
    threading.Thread(target=_stop_with_parent, args=(servers,), daemon=True).start()
    # Building the API makes a great many objects that last, and sweeping them slows the start.
    gc.disable()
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
    if port is None:
        os.environ.update(_EMBEDDED_SETTINGS | os.environ)

    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if settings.api.url and UNLESS_NAMED in os.environ:
        return
    settings.home.mkdir(parents=True, exist_ok=True)
    with open(settings.home / LOG_FILE, "a") as log:
        os.dup2(log.fileno(), sys.stderr.fileno())

    _accept_item_limits()
    _allow_inserting_scheduled_runs()
    if port is None:
        _put_first_the_routes_of_a_run()

    from prefect.server.api.server import create_app

    # With `final=True`, Prefect 3.6 would delete routes that FastAPI 0.137 and later still use.
    app = Guarded(create_app(ephemeral=port is None), os.environ[SECRET_VARIABLE], origins)
    servers.append(_server(app, settings.home, url))
    servers[0].run([listener])


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else None)
