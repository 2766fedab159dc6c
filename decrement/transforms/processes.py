"""Lends processes to threads whose work holds Python's lock, as SciPy's LAPACK and small arrays do.

Dask's threads still share out the work. A call runs in its own thread until others have run beside
it for a while; then a worker process is started for each further thread. Nobody waits for a start,
so short work loses nothing. The workers are not those of `multiprocessing`, which would run a
user's script again. Each ends soon after the work does, or when its standard input closes.
"""

import atexit
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

Result = TypeVar("Result")

# A worker takes about a second to import what it needs. The nth starts after n of these.
_PATIENCE_SECONDS = 0.3
_IDLE_SECONDS = 3.0
# More threads than this would only pass the lock around.
_MOST_THREADS = 2
_IMPORTED = time.time()


class _Worker:
    def __init__(self) -> None:
        path = os.pathsep.join(map(str, sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )

    def call(self, function: Callable[..., Any], *arguments: object) -> Any:
        assert self._process.stdin
        assert self._process.stdout
        pickle.dump((function, arguments), self._process.stdin, pickle.HIGHEST_PROTOCOL)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def stop(self) -> None:
        with suppress(OSError), self._process:
            self._process.kill()


class _Pool:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._idle: list[_Worker] = []
        self._started: list[_Worker] = []
        self._callers = self._in_threads = self._planned = 0
        self._last_offer = 0.0

    def call(self, function: Callable[..., Result], *arguments: object) -> Result:
        try:
            with self._changed:
                self._callers += 1
                if self._planned < self._callers - 1:
                    self._planned += 1
                    plan = function, self._planned
                    threading.Thread(target=self._keep_worker, args=plan, daemon=True).start()
            return self._call_anywhere(function, arguments)
        finally:
            with self._changed:
                self._callers -= 1

    def stop(self) -> None:
        for worker in self._started.copy():
            worker.stop()

    def _call_anywhere(self, function: Callable[..., Result], arguments: tuple) -> Result:
        while worker := self._take_place():
            # After any fault the worker is dropped. A fault of the function then recurs here.
            with suppress(Exception):
                result: Result = worker.call(function, *arguments)
                self._offer(worker)
                return result
        try:
            return function(*arguments)
        finally:
            with self._changed:
                self._in_threads -= 1
                self._changed.notify()

    def _take_place(self) -> _Worker | None:
        """An idle worker if this process is busy, or else leave to run in this thread."""
        with self._changed:
            self._changed.wait_for(lambda: self._idle or self._in_threads < _MOST_THREADS)
            if self._idle and self._in_threads:
                return self._idle.pop()
            self._in_threads += 1
            return None

    def _offer(self, worker: _Worker) -> None:
        with self._changed:
            self._idle.append(worker)
            self._last_offer = time.monotonic()
            self._changed.notify()

    def _keep_worker(self, function: Callable[..., Any], number: int) -> None:
        """Start a worker if the calls go on, and stop it once they have ceased."""
        worker = None
        time.sleep(_PATIENCE_SECONDS * number)
        if self._callers > number and _source_is_as_imported():
            with suppress(Exception):
                self._started.append(worker := _Worker())
                worker.call(callable, function)  # which has it import the function's modules
                self._offer(worker)
        while True:
            with self._changed:
                if not worker or not self._is_in_use():
                    self._idle = [each for each in self._idle if each is not worker]
                    self._planned -= 1
                    break
            time.sleep(_PATIENCE_SECONDS)
        if worker:
            worker.stop()
            self._started.remove(worker)

    def _is_in_use(self) -> bool:
        beyond_one_thread = self._callers > min(self._in_threads, 1)
        return beyond_one_thread or time.monotonic() < self._last_offer + _IDLE_SECONDS


def _source_is_as_imported() -> bool:
    """After an upgrade under a running notebook, a worker would have other code than ours."""
    files = Path(__file__).parent.parent.rglob("*.py")
    return all(file.stat().st_mtime <= _IMPORTED for file in files)


_POOL = _Pool()
atexit.register(_POOL.stop)
if sys.platform != "win32":
    # A forked process must not talk to its parent's workers.
    os.register_at_fork(after_in_child=lambda: _Pool.__init__(_POOL))


def call_on_free_core(function: Callable[..., Result], *arguments: object) -> Result:
    """The function's result, from this thread or a worker. It must have no other effect."""
    return _POOL.call(function, *arguments)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(500_000)  # sweeping slows the imports
    with open(os.dup(sys.stdout.fileno()), "wb") as answers:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
            function, arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(function(*arguments), answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()


if __name__ == "__main__":
    _serve()
