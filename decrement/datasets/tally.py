"""Sums over some of the records. Tallies add up, whatever cells each one covers."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from decrement.datasets.reconciliation import Counts
from decrement.datasets.table import DIMS, check_size
from decrement.models.arrays import Array, Integers

STRATUM = "stratum"

Axes = dict[str, list[Any]]
_Places = range | Integers


@dataclass(frozen=True)
class Tally:
    """Arrays on some axes, or on all of them but `cause`, and the labels along each.

    The axes are by default the table's four. A select table is tallied with duration as its age,
    and age at issue as its calendar.
    """

    axes: Axes = field(default_factory=lambda: {dim: [] for dim in DIMS})
    sums: dict[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Of two sums under one label, adding up would keep only the last.
        if any(len(set(labels)) < len(labels) for labels in self.axes.values()):
            raise ValueError("A label is twice on one axis of a tally.")

    def on(self, axes: Axes) -> "Tally":
        """The same sums on other axes: 0 at new labels, and gone at labels left out."""
        sums = {}
        for name, shape, place, values in self._blocks(axes):
            sums[name] = np.zeros(shape)
            sums[name][place] = values
        return Tally(axes, sums)

    def _blocks(self, axes: Axes) -> Iterator[tuple[str, tuple[int, ...], tuple, Array]]:
        """Each sum's name, its shape on other axes, and the place there of the values that fit."""
        sizes = [max(len(axes.get(dim, ())), 1) for dim in DIMS]
        check_size(len(axes.get(STRATUM, ())) or sizes[0], *sizes[1:])
        routes = {dim: _route(self.axes.get(dim, []), axes[dim]) for dim in axes if self.sums}
        for name, values in self.sums.items():
            dims = [dim for dim in axes if dim != "cause" or values.ndim == len(axes)]
            sources, targets = zip(*(routes[dim] for dim in dims), strict=True)
            shape = tuple(len(axes[dim]) for dim in dims)
            yield name, shape, _block(targets), values[_block(sources)]


def add_up(tallies: Sequence[Tally], *, reuse: bool = False) -> Tally:
    """The sum of the tallies, on the sorted union of their labels.

    With `reuse` their arrays may be added to, which saves much memory but leaves them of no use.
    """
    dims = next((tally.axes for tally in tallies if tally.sums), DIMS)
    labels = {dim: {label for each in tallies for label in each.axes.get(dim, ())} for dim in dims}
    axes = {dim: sorted(labels[dim]) for dim in dims}
    sums: dict[str, Array] = {}
    for tally in tallies:
        for name, shape, place, values in tally._blocks(axes):
            if name in sums:
                sums[name][place] += values
            elif tally.axes == axes:
                sums[name] = values if reuse else values.copy("K")
            else:
                # With the layout in memory that the values have, adding is several times quicker.
                sums[name] = np.zeros_like(values, float, shape=shape)
                sums[name][place] = values
    return Tally(axes, sums)


def _route(labels: list[Any], others: list[Any]) -> tuple[_Places, _Places]:
    """Which of the labels are among the others, and their places there in order."""
    places = {label: place for place, label in enumerate(others)}
    pairs = sorted((places[label], n) for n, label in enumerate(labels) if label in places)
    return _as_run([n for _, n in pairs]), _as_run([place for place, _ in pairs])


def _as_run(places: list[int]) -> _Places:
    run = range(places[0], places[0] + len(places)) if places else range(0)
    return run if places == list(run) else np.array(places)


def _block(axes: Sequence[_Places]) -> tuple[Any, ...]:
    """The index of these places on each axis. Slices are far quicker, but fit only one array."""
    if sum(not isinstance(axis, range) for axis in axes) > 1:
        return np.ix_(*axes)
    return tuple(slice(axis.start, axis.stop) if isinstance(axis, range) else axis for axis in axes)


@dataclass(frozen=True)
class SpellSums:
    """All that the table needs of some spells. Sums add up, in any grouping."""

    main: Tally = field(default_factory=Tally)
    select: Tally = field(default_factory=Tally)
    years: tuple[int, ...] = ()
    """The first and last calendar year observed; none if the records have no dates."""
    counts: Counts = field(default_factory=Counts)
    strata: Tally = field(default_factory=Tally)
    """Actual and expected events, on `STRATUM` and group."""
    evidence: Counter[tuple] = field(default_factory=Counter)
    """Weights of what was seen, for decisions that one part of the records cannot make alone."""
    group_columns: tuple[str, ...] = ()
    late: Tally = field(default_factory=Tally)
    """The events that are reported and those still to be, by single years and with no ages."""

    def labels(self, dim: str) -> list[Any]:
        """The causes or groups of both tallies, in order."""
        return sorted({*self.main.axes[dim], *self.select.axes[dim]})


def add_sums(parts: Sequence[SpellSums], *, reuse: bool = False) -> SpellSums:
    """The sums of all the parts' spells. For `reuse`, see `add_up`."""
    years = [year for part in parts for year in part.years]
    return SpellSums(
        add_up([part.main for part in parts], reuse=reuse),
        add_up([part.select for part in parts], reuse=reuse),
        (min(years), max(years)) if years else (),
        sum((part.counts for part in parts), Counts()),
        add_up([part.strata for part in parts], reuse=reuse),
        sum((part.evidence for part in parts), Counter()),
        late=add_up([part.late for part in parts]),
    )
