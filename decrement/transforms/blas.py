"""Holds the linear algebra libraries to one thread. On small matrices, more only wait."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


class _SharedLimit:
    """OpenBLAS has one limit for the process, which only the thread that set it may lift.

    So a thread of its own sets it when the first user comes, and lifts it when the last has gone.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._held = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                keeper, limit = self._held.enter_context(ThreadPoolExecutor(1)), ExitStack()
                self._held.callback(lambda: keeper.submit(limit.close).result())
                keeper.submit(lambda: limit.enter_context(_limit())).result()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._held.close()


_SHARED = _SharedLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context for one thread's fits. Libraries other than OpenBLAS have a limit for each."""
    with _SHARED, _limit():
        yield


def _limit() -> AbstractContextManager[object]:
    limit: AbstractContextManager[object] = _libraries().limit(limits=1, user_api="blas")
    return limit


@cache
def _libraries() -> ThreadpoolController:
    """Finding the loaded libraries takes longer than a small fit, so it is done once."""
    import scipy.linalg  # noqa: F401  # it brings a BLAS of its own

    return ThreadpoolController()
