"""Where dask runs its tasks."""

import asyncio
import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TYPE_CHECKING

import dask
import dask.threaded
from dask.system import CPU_COUNT

from decrement.config.compute import Compute

if TYPE_CHECKING:
    from distributed import Client


class Unreachable(ConnectionError):
    """A scheduler or server that the run needs does not answer."""


def workers_of(compute: Compute) -> int:
    """How many threads or local processes work at once."""
    return compute.workers or CPU_COUNT


def on_threads(compute: Compute) -> AbstractContextManager[object]:
    """A context in which dask uses this process's threads."""
    # Given the scheduler's name instead, dask would take a second to import distributed.
    return dask.config.set(scheduler=dask.threaded.get, num_workers=compute.workers)


@contextmanager
def tabulating_on(compute: Compute) -> Iterator[None]:
    """A context in which dask uses the threads, local cluster or scheduler that a study names."""
    with ExitStack() as stack:
        if compute.scheduler == "threads":
            stack.enter_context(on_threads(compute))
        else:
            connect = _local_cluster if compute.scheduler == "cluster" else _running_cluster
            client = stack.enter_context(connect(compute))
            stack.enter_context(dask.config.set(scheduler=client))
        yield


@contextmanager
def _local_cluster(compute: Compute) -> Iterator["Client"]:
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=workers_of(compute),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # A scheduler serves health checks over HTTP even with no dashboard.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@contextmanager
def _running_cluster(compute: Compute) -> Iterator["Client"]:
    from distributed import Client

    where = f"The dask scheduler at {compute.scheduler}"
    wait = f"within {compute.connect_timeout:g} s"
    mend = 'or set scheduler = "threads" under [compute].'
    try:
        # In a thread, since a notebook's own event loop is running in this one.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, _greet(compute)).result()
        client = Client(compute.scheduler, timeout=compute.connect_timeout)
    except (OSError, ValueError, MemoryError) as error:
        raise Unreachable(
            f"{where} did not answer {wait}. Check the address and that it is running, {mend}"
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=compute.connect_timeout)
        except TimeoutError as error:
            raise Unreachable(f"{where} had no worker {wait}. Start one, {mend}") from error
        yield client


async def _greet(compute: Compute) -> None:
    """Shake hands with a time limit. A `Client` waits for ever on a port that is open but mute."""
    from distributed import Security
    from distributed.comm import connect

    login = Security().get_connection_args("client")
    async with asyncio.timeout(compute.connect_timeout):
        link = await connect(compute.scheduler, compute.connect_timeout, **login)
        await link.close()
