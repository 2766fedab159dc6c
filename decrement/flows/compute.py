"""Where dask runs its tasks, and the graphs of parts that are run there."""

import asyncio
import logging
import signal
import sys
import uuid
from collections.abc import Callable, Container, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache, partial, reduce
from multiprocessing import resource_tracker
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask
import dask.threaded
import numpy as np
from dask.callbacks import Callback
from dask.task_spec import List, Task, TaskRef

from decrement.config.running import Compute
from decrement.errors import Unreachable
from decrement.flows.progress import ProgressListener
from decrement.inputs.records.digests import Secret, new_secret
from decrement.inputs.working_files import clear_place, temporary_folder, working_place

if TYPE_CHECKING:
    from distributed import Client


class _ClientSetting:
    """A client as dask's `scheduler` setting, in a form that can be pickled.

    Dask pickles its settings to start a worker's process. With a bare `Client` among them, a
    worker that dies is never replaced, and older versions of dask then hang closing the cluster.
    """

    def __init__(self, client: "Client") -> None:
        self.get, self.gather, self.nthreads = client.get, client.gather, client.nthreads

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.get(*arguments, **keywords)

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, ("dask.distributed",)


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
            stack.enter_context(dask.config.set(scheduler=_ClientSetting(client)))
        yield


@contextmanager
def _local_cluster(compute: Compute) -> Iterator["Client"]:
    from distributed import Client, LocalCluster

    def start() -> LocalCluster:
        _keep_ctrl_c_from_workers()
        return stack.enter_context(
            LocalCluster(
                n_workers=compute.worker_count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # A scheduler serves health checks over HTTP even with no dashboard.
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                local_directory=str(stack.enter_context(temporary_folder())),
                silence_logs=logging.CRITICAL,
            )
        )

    with ExitStack() as stack:
        # In a thread, Ctrl-C cannot leave a cluster half started, which could not be closed.
        with ThreadPoolExecutor(1) as thread:
            cluster = thread.submit(start).result()
        yield stack.enter_context(Client(cluster))


def _keep_ctrl_c_from_workers() -> None:
    """Block SIGINT in this thread, and so in the threads and processes that it starts.

    A terminal sends it to them all, and each worker would print a traceback.
    """
    if sys.platform != "win32":
        # Started later, the tracker would lift the block.
        resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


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


@cache
def keep_freed_memory() -> None:
    """Make glibc reuse freed arrays, and not hand them back only to fault them in again.

    Its thresholds rise to the largest block of under 32 MB that has been freed (see mallopt(3)).
    This saves a third of the time of tabulation, and does nothing under other allocators.
    """
    np.empty(31 * 2**20, np.uint8)


def _client() -> Any:
    """That of the current scheduler, if it is a cluster."""
    client = dask.config.get("scheduler", None)
    return client if hasattr(client, "gather") else None


def tasks_at_once(compute: Compute) -> int:
    """How many tasks the current scheduler runs side by side."""
    client = _client()
    return max(sum(client.nthreads().values()), 1) if client else compute.worker_count


FAN_IN = 8

Key = tuple[str, int]


class Graph:
    """Tasks that are added one by one, and then computed on whichever scheduler is current.

    They are plain tasks: `dask.delayed` takes a millisecond or more for each, and takes the
    arguments apart.
    """

    def __init__(self) -> None:
        self._tasks: dict[Key, Task] = {}
        # A cluster would take two runs' tasks of one name for one task.
        self._token = uuid.uuid4().hex

    def add(self, name: str, function: Callable[..., Any], *inputs: Key) -> Key:
        """A task that calls the function with the results of other tasks."""
        return self._add(name, function, *map(TaskRef, inputs))

    def reduce_in_order(self, items: Sequence[Key], combine: Callable[..., Any]) -> Key:
        """Combine neighbours, so that few results are ever held at once.

        Each joins the sum of those before it as soon as it is there, in runs of `FAN_IN`.
        `combine` is told whether it may `reuse` the memory of its inputs. On a cluster it may not,
        since a task can be run again there.
        """
        combine = partial(combine, reuse=not _client())

        def merged(*some: Key) -> Key:
            return self._add("merge", combine, List(*map(TaskRef, some)))

        if len(items) < 2:
            return merged(*items)
        while len(items) > 1:
            items = [reduce(merged, items[n : n + FAN_IN]) for n in range(0, len(items), FAN_IN)]
        return items[0]

    def compute(
        self,
        results: Sequence[Key],
        ticks: Sequence[Key] = (),
        on_tick: Callable[[Any], None] = lambda value: None,
    ) -> list:
        """The results. `on_tick` gets the value of each of `ticks` as soon as it is known."""
        if not (keys := [*results, *ticks]):
            return []
        if client := _client():
            from distributed import as_completed

            futures = client.get(self._tasks, keys, sync=False)
            for _, value in as_completed(futures[len(results) :], with_results=True):
                on_tick(value)
            return client.gather(futures[: len(results)])

        watched = set(ticks)

        def after_task(key: Key, value: object, *_: object) -> None:
            if key in watched:
                on_tick(value)

        with Callback(posttask=after_task):
            return list(dask.threaded.get(self._tasks, keys)[: len(results)])

    def _add(self, name: str, function: Callable[..., Any], *arguments: object) -> Key:
        key = (f"{name}-{self._token}", len(self._tasks))
        self._tasks[key] = Task(key, function, *arguments)
        return key


_PROCESS_SECRET = new_secret()


@dataclass(frozen=True)
class Workspace:
    """Where and by whom the input is read. Nothing here changes the result but by rounding."""

    folder: Path
    compute: Compute = field(default_factory=Compute)
    listener: ProgressListener = field(default_factory=ProgressListener)
    secret: Secret = field(default=_PROCESS_SECRET, repr=False)
    """The key of the digests of ids. By default they are of no use after this process."""

    @property
    def place(self) -> str:
        """The URL under which workers write: the folder, or a place of its own in `scratch`."""
        return working_place(self.folder, self.compute.scratch)

    def clear(self, keep: Container[str] = ()) -> None:
        """Remove all working files but those in the folders of these names."""
        for place in {str(self.folder), self.place}:
            clear_place(place, keep)

    def clear_unfinished(self) -> None:
        """Remove what a run that was killed or refused has left: all but the files' summaries."""
        self.clear(keep={each.parent.name for each in self.folder.glob("*/summary.npz")})
