"""A dask graph of parts, run on whichever scheduler is current.

It is built from plain tasks: `dask.delayed` takes a millisecond or more for each, and takes the
arguments apart.
"""

import uuid
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.threaded
from dask.callbacks import Callback
from dask.task_spec import List, Task, TaskRef

FAN_IN = 8

Key = tuple[str, int]


class Graph:
    """Tasks that are added one by one, and then computed."""

    def __init__(self) -> None:
        self._tasks: dict[Key, Task] = {}
        # A cluster would take two runs' tasks of one name for one task.
        self._token = uuid.uuid4().hex

    def add(self, name: str, function: Callable[..., Any], *inputs: Key) -> Key:
        """A task that calls the function with the results of other tasks."""
        return self._add(name, function, *map(TaskRef, inputs))

    def reduce_in_order(self, items: Sequence[Key], combine: Callable[[list], Any]) -> Key:
        """Combine neighbours a few at a time, so that few results are ever held at once."""
        while True:
            batches = [items[n : n + FAN_IN] for n in range(0, len(items), FAN_IN)] or [[]]
            items = [self._add("merge", combine, List(*map(TaskRef, some))) for some in batches]
            if len(items) == 1:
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
        client = dask.config.get("scheduler", None)
        if hasattr(client, "gather"):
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
