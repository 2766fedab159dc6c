"""Runs a dask graph of parts on whichever scheduler is current, and says how far it is."""

from collections.abc import Callable, Sequence
from typing import Any

import dask
from dask.callbacks import Callback
from dask.delayed import Delayed

FAN_IN = 8


def reduce_in_order(items: Sequence[Delayed], combine: Callable[[list], Any]) -> Delayed:
    """Combine neighbours a few at a time, so that few results are ever held at once."""
    while True:
        batches = [list(items[n : n + FAN_IN]) for n in range(0, len(items), FAN_IN)] or [[]]
        items = [dask.delayed(combine)(batch) for batch in batches]
        if len(items) == 1:
            return items[0]


def compute_with_ticks(
    results: Sequence[Delayed], ticks: Sequence[Delayed], on_tick: Callable[[Any], None]
) -> list:
    """The results. `on_tick` gets the value of each of `ticks` as soon as it is known."""
    client = dask.config.get("scheduler", None)
    if hasattr(client, "gather"):
        from distributed import as_completed

        futures = client.compute([*results, *ticks], optimize_graph=False)
        for _, value in as_completed(futures[len(results) :], with_results=True):
            on_tick(value)
        return client.gather(futures[: len(results)])

    keys = {tick.key for tick in ticks}

    def after_task(key: object, value: object, *_: object) -> None:
        if key in keys:
            on_tick(value)

    with Callback(posttask=after_task):
        return list(dask.compute(*results, *ticks, optimize_graph=False)[: len(results)])
