"""A Prefect server on loopback, as a child process: `python -m ... HOME [PORT]`.

It prints its address once it is ready. It stops when its standard input closes, so it never
outlives its parent, even one that is killed.
"""

import gc
import os
import socket
import sys
import threading
from pathlib import Path

import uvicorn
from filelock import FileLock


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, home: Path, url: str) -> None:
        super().__init__(config)
        self._home, self._url = home, url

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        # Two servers that build or migrate one database at once both fail.
        with FileLock(self._home / "decrement-server.lock"):
            await super().startup(sockets)
        if self.started and not self.should_exit:
            print(self._url, flush=True)
            os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    def stop_with_parent(self) -> None:
        os.read(sys.stdin.fileno(), 1)
        self.should_exit = True


def main(home: Path, port: int | None) -> None:
    """Serve the API; with a `port`, the interface and the scheduler too. Port 0 is any free one."""
    try:
        listener = socket.create_server(("127.0.0.1", port or 0))
    except OSError:
        print(f"Port {port} is not free. Name another with --port, or set PREFECT_API_URL.")
        return
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
    os.environ["PREFECT_UI_API_URL"] = url
    # By default the interface is unpacked inside Prefect's own folder, which may be read-only.
    os.environ.setdefault("PREFECT_UI_STATIC_DIRECTORY", str(home / "ui"))

    # Building the API makes a great many objects that last, and sweeping them slows the start.
    gc.set_threshold(100_000)

    from prefect.server.api.server import create_app

    app = create_app(ephemeral=port is None, final=True)
    config = uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=5)
    server = _Server(config, home, url)
    threading.Thread(target=server.stop_with_parent, daemon=True).start()
    server.run([listener])


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else None)
