"""Whole years of age, added for many lives at once.

A family is the lives of one group and cohort whose birthdays, and mid-years, lie on the same side
of every 1 January. Within it, the share of a year of age that falls in each calendar year is linear
in the birthday. So all who live through that year of age count as one life, with their summed
weight and their mean birthday, and running sums along age give both.
"""

import numpy as np

from decrement.models.arrays import Array, Integers
from decrement.models.clock import Clock, Lifelines
from decrement.models.lexis.plane import Plane, Stretches


def add_whole_years(
    plane: Plane,
    lives: Lifelines,
    group: Integers,
    first: Integers,
    stop: Integers,
    weights: dict[int, Array],
) -> None:
    """Add each life's years of age from the mark `first` up to, but without, the mark `stop`."""
    clock, youngest, oldest = plane.clock, int(first.min()), int(stop.max())
    bounds = _family_bounds(clock, youngest, oldest, lives.shift)
    kind = sum((lives.shift > edge for edge in bounds[1:-1]), np.zeros(len(group), np.int8))
    family, member = _numbered((lives.cohort - lives.cohort.min()) * len(bounds) + kind, group)

    # A row for each family, and a column for each year from the first in which anyone counts.
    shape = len(member), oldest - youngest + 1
    offset = family * shape[1] - youngest
    joins, leaves = offset + first, offset + stop

    def running(values: Array | None) -> Array:
        size = shape[0] * shape[1]
        steps = np.bincount(joins, values, size) - np.bincount(leaves, values, size)
        return steps.reshape(shape).cumsum(axis=1).ravel()

    for power, weight in weights.items():
        total, moment = running(weight), running(weight * lives.shift)
        # Heads are counted exactly, so what rounding leaves over never passes for exposure.
        heads = running(None if weight.all() else weight > 0)
        lived = np.flatnonzero((heads > 0) & (total > 0))
        life, mark = member[lived // shape[1]], lived % shape[1] + youngest
        shift = np.clip(moment[lived] / total[lived], bounds[kind[life]], bounds[kind[life] + 1])
        birthday, length = clock.marks[mark] + shift, clock.lengths[mark]
        row = group[life] + plane.age_cell[mark - lives.cohort[life]]
        plane.add(
            Stretches(row, birthday, length, birthday, birthday + length, {power: total[lived]})
        )


def _family_bounds(clock: Clock, first: int, last: int, shift: Array) -> Array:
    """Just before and after each shift that puts a birthday or a mid-year on a 1 January."""
    marks = np.arange(first, last + 1)[:, None]
    points = np.stack([clock.marks[marks], clock.marks[marks] + clock.lengths[marks] / 2])
    critical = np.unique(clock.new_years[marks + np.arange(-2, 3)] - points)
    edges = np.sort(np.concatenate([critical - clock.tolerance, critical + clock.tolerance]))
    earliest, latest = shift.min(), shift.max()
    return np.array([earliest, *edges[(edges >= earliest) & (edges < latest)], latest])


def _numbered(one: Integers, other: Integers) -> tuple[Integers, Integers]:
    """A number from 0 up for each distinct pair, and a row that has each."""
    key = one * (other.max() + 1) + other
    if key.max() > 16 * len(key):
        _, member, number = np.unique(key, return_index=True, return_inverse=True)
        return number, member
    row = np.full(key.max() + 1, -1)
    row[key] = np.arange(len(key))
    return (np.cumsum(row >= 0) - 1).take(key), row[row >= 0]
