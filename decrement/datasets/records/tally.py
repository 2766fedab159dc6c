"""Sums over some of the records. Tallies add up, whatever cells each one covers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from decrement.datasets.table import DIMS, check_size
from decrement.datasets.variables.variable import CELL
from decrement.models.arrays import Array, Integers

Axes = dict[str, list[Any]]


@dataclass(frozen=True)
class Tally:
    """Arrays on the table's four dimensions, or on all but `cause`, and the labels along each.

    A select table is tallied with duration as its age, and age at entry as its calendar.
    """

    axes: Axes = field(default_factory=lambda: {dim: [] for dim in DIMS})
    sums: dict[str, Array] = field(default_factory=dict)

    def on(self, axes: Axes) -> "Tally":
        """The same sums on other axes: 0 at new labels, and gone at labels left out."""
        return _add_on(axes, [self])


def add_up(tallies: Sequence[Tally]) -> Tally:
    """The sum of the tallies, on the sorted union of their labels."""
    axes = {dim: sorted({label for tally in tallies for label in tally.axes[dim]}) for dim in DIMS}
    return _add_on(axes, tallies)


def _add_on(axes: Axes, tallies: Sequence[Tally]) -> Tally:
    check_size(*(max(len(axes[dim]), 1) for dim in DIMS))
    places = {dim: {label: n for n, label in enumerate(axes[dim])} for dim in DIMS}
    sums: dict[str, Array] = {}
    for tally in tallies:
        targets = {
            dim: np.array([places[dim].get(label, -1) for label in tally.axes[dim]], np.int64)
            for dim in DIMS
        }
        for name, values in tally.sums.items():
            dims = DIMS if values.ndim == len(DIMS) else CELL
            if name not in sums:
                sums[name] = np.zeros([len(axes[dim]) for dim in dims])
            _add_at(sums[name], [targets[dim] for dim in dims], values)
    return Tally(axes, sums)


def _add_at(total: Array, targets: list[Integers], values: Array) -> None:
    for axis, target in enumerate(targets):
        if (target < 0).any():
            values, targets[axis] = values.compress(target >= 0, axis), target[target >= 0]
    if values.size == 0:
        return
    if all((np.diff(target) == 1).all() for target in targets):
        total[tuple(slice(target[0], target[-1] + 1) for target in targets)] += values
    else:
        total[np.ix_(*targets)] += values
