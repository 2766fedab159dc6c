"""The chain ladder for counts of events, by month of event and months of delay."""

import numpy as np

from decrement.models.arrays import Array


def development(by_delay: Array, by_months_seen: Array) -> tuple[Array, Array]:
    """The two sums whose quotient is the development factor into each delay ``d``.

    They are the events reported before ``d`` and by ``d``, of the months that have been seen for
    at least ``d`` more. No delay is longer than its month has been seen, so the two margins of
    the triangle give both sums.
    """
    by = np.cumsum(by_delay) - (np.cumsum(by_months_seen) - by_months_seen)
    return by - by_delay, by


def reported_shares(before: Array, by: Array) -> Array:
    """The share of all events that is reported by each delay. The longest delay has them all."""
    steps = np.divide(before, by, out=np.ones(len(by)), where=by > 1e-9).clip(0, 1)
    return np.append(np.cumprod(steps[:0:-1])[::-1], 1.0)
