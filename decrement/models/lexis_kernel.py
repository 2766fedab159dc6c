"""The compiled loop that adds spells to the Lexis grid, at constant work a spell.

A spell is a first part of a year of age, some whole years, and a last part. The two parts go
straight to their cells. The whole years are pooled by family: lives of one group and cohort whose
birthdays lie on the same side of every 1 January and every mid-year. Within a family, the share of
a year of age that falls in each calendar year is linear in the birthday, so all who live through
that year of age count as one life with their mean birthday and their summed weight.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from decrement.models.arrays import Array, Integers, Mask

# What each cell sums. The first three are exposure under each of a spell's three weights.
EXPOSURE, BY_AMOUNT, BY_AMOUNT_SQUARED, AT_START, ENTRIES, EXITS, NET_EARLY = range(7)
MEASURES = 7
# What is kept of a spell until its family is pooled.
_FIRST, _LAST, _SHIFT, _LIVES, _AMOUNT, _NEXT = range(6)

# Spells are pooled this many a group at a time, so that those waiting stay in the CPU's cache.
BATCH_PER_GROUP = 8192

Weights = tuple[float, float, float]

_compiled = njit(error_model="numpy", forceinline=True)


class Plane(NamedTuple):
    """The Lexis plane and its cells. Years count from the start of the clock's arrays."""

    new_years: Array
    years_per_unit: float
    marks: Array
    marks_per_unit: float
    tolerance: float
    age_cell: Integers
    """For each age and each year, what its class adds to the number of a cell."""
    year_cell: Integers
    family_edges: Array
    """The shifts of birthday at which one family ends and the next begins."""


class Block(NamedTuple):
    """Spells that lie wholly on the plane."""

    cohort: Integers
    shift: Array
    start: Array
    end: Array
    group: Integers
    lives: Array
    amount: Array
    censored: Mask


@_compiled
def _last_edge(edges: Array, per_unit: float, instant: float) -> int:
    """The place of the last of the yearly edges at or before an instant."""
    place = int((instant - edges[0]) * per_unit)
    place += instant >= edges[place + 1]
    return place - (instant < edges[place])


@_compiled
def _add_stretch(
    sums: Array,
    plane: Plane,
    row: int,
    birthday: float,
    length: float,
    start: float,
    end: float,
    weights: Weights,
) -> int:
    """Add a stretch of time inside one year of age, and give the cell where it ends."""
    lives, near = weights[0], plane.tolerance
    middle = birthday + length / 2 - near
    year = _last_edge(plane.new_years, plane.years_per_unit, start + near)
    cell = row + plane.year_cell[year]
    if start - birthday <= near:
        start, end = birthday, end if end > start else birthday
        sums[cell, AT_START] += lives
    else:
        sums[cell, ENTRIES] += lives
        sums[cell, NET_EARLY] += lives * (start < middle)
    while plane.new_years[year + 1] < end - near:
        year += 1
        following = row + plane.year_cell[year]
        if following != cell:
            crossing = plane.new_years[year]
            _add_exposure(sums, cell, (crossing - start) / length, weights)
            early = lives * (crossing < middle)
            sums[cell, EXITS] += lives
            sums[cell, NET_EARLY] -= early
            sums[following, ENTRIES] += lives
            sums[following, NET_EARLY] += early
            start, cell = crossing, following
    _add_exposure(sums, cell, (end - start) / length, weights)
    return cell


@_compiled
def _add_exposure(sums: Array, cell: int, years: float, weights: Weights) -> None:
    sums[cell, EXPOSURE] += years * weights[0]
    sums[cell, BY_AMOUNT] += years * weights[1]
    sums[cell, BY_AMOUNT_SQUARED] += years * weights[2]


@njit(nogil=True, cache=True, error_model="numpy")
def add_spells(sums: Array, plane: Plane, block: Block, groups: int) -> tuple[Integers, Array]:
    """Add the spells to `sums`; give each one's last cell, and the rest of its last year of age."""
    size = len(block.start)
    last_cell, rest = np.empty(size, np.int64), np.empty(size)
    oldest, kinds = block.cohort.min(), len(plane.family_edges) + 1
    cohorts = block.cohort.max() - oldest + 1
    batch = min(size, BATCH_PER_GROUP * groups)
    # Each family is a linked list through `waiting`, in which 0 ends the list.
    heads, waiting = np.zeros(groups * cohorts * kinds, np.int32), np.empty((batch + 1, 6))
    steps = np.zeros((len(plane.age_cell) + 1, 3, 3))

    for begin in range(0, size, batch):
        for i in range(begin, min(begin + batch, size)):
            first, last, last_cell[i], rest[i] = _add_ends(sums, plane, block, i)
            if last > first + 1:
                shift, kind, place = block.shift[i], 0, i - begin + 1
                for edge in range(kinds - 1):
                    kind += shift > plane.family_edges[edge]
                family = (block.group[i] * cohorts + block.cohort[i] - oldest) * kinds + kind
                waiting[place, _FIRST], waiting[place, _LAST] = first + 1, last
                waiting[place, _SHIFT], waiting[place, _LIVES] = shift, block.lives[i]
                waiting[place, _AMOUNT] = block.amount[i]
                waiting[place, _NEXT], heads[family] = heads[family], place
        for family in range(len(heads)):
            if heads[family]:
                group, cohort = divmod(family // kinds, cohorts)
                span = _count_family(steps, waiting, heads[family])
                _add_whole_years(sums, plane, steps, group, oldest + cohort, span)
                heads[family] = 0
    return last_cell, rest


@_compiled
def _add_ends(sums: Array, plane: Plane, block: Block, i: int) -> tuple[int, int, int, float]:
    """Add a spell's first and last year of age; give those ages, its last cell and the rest."""
    marks, near = plane.marks, plane.tolerance
    cohort, shift, start, end = block.cohort[i], block.shift[i], block.start[i], block.end[i]
    lives, amount = block.lives[i], block.amount[i]
    weights = (lives, lives * amount, lives * amount * amount)
    first = _last_edge(marks, plane.marks_per_unit, start - shift + near)
    last = max(first, _last_edge(marks, plane.marks_per_unit, end - shift - near))
    if last > first:
        row = block.group[i] + plane.age_cell[first - cohort]
        birthday, length = marks[first] + shift, marks[first + 1] - marks[first]
        _add_stretch(sums, plane, row, birthday, length, start, birthday + length, weights)
        start = marks[last] + shift
    row = block.group[i] + plane.age_cell[last - cohort]
    birthday, length = marks[last] + shift, marks[last + 1] - marks[last]
    left = birthday + length - end
    if left <= near and end > start:
        end, left = birthday + length, 0.0
    cell = _add_stretch(sums, plane, row, birthday, length, start, end, weights)
    leaves = lives * (block.censored[i] & (left > 0))
    sums[cell, EXITS] += leaves
    sums[cell, NET_EARLY] -= leaves * (left > length / 2 + near)
    return first - cohort, last - cohort, cell, left / length


@_compiled
def _count_family(steps: Array, waiting: Array, place: int) -> tuple[int, int, float, float]:
    """Note how a family's members, weight and weighted birthday change at each age.

    Gives the range of its ages and of its shifts.
    """
    youngest, oldest, earliest, latest = len(steps), 0, np.inf, -np.inf
    while place:
        first, last = int(waiting[place, _FIRST]), int(waiting[place, _LAST])
        shift, weight = waiting[place, _SHIFT], waiting[place, _LIVES]
        youngest, oldest = min(youngest, first), max(oldest, last)
        earliest, latest = min(earliest, shift), max(latest, shift)
        for power in range(3):
            if weight > 0:
                _step(steps, first, power, 1.0, weight, shift)
                _step(steps, last, power, -1.0, weight, shift)
            weight *= waiting[place, _AMOUNT]
        place = int(waiting[place, _NEXT])
    return youngest, oldest, earliest, latest


@_compiled
def _step(steps: Array, age: int, power: int, sign: float, weight: float, shift: float) -> None:
    steps[age, power, 0] += sign
    steps[age, power, 1] += sign * weight
    steps[age, power, 2] += sign * weight * shift


@_compiled
def _add_whole_years(
    sums: Array,
    plane: Plane,
    steps: Array,
    group: int,
    cohort: int,
    span: tuple[int, int, float, float],
) -> None:
    """Add a family's whole years of age, and clear `steps` for the next family."""
    youngest, oldest, earliest, latest = span
    for power in range(3):
        members = weight = moment = 0.0
        for age in range(youngest, oldest + 1):
            members += steps[age, power, 0]
            weight += steps[age, power, 1]
            moment += steps[age, power, 2]
            steps[age, power, 0] = steps[age, power, 1] = steps[age, power, 2] = 0
            if members == 0 or weight <= 0:
                # What rounding left over must not pass for exposure.
                weight = moment = 0.0
                continue
            shift = min(max(moment / weight, earliest), latest)
            birthday = plane.marks[cohort + age] + shift
            length = plane.marks[cohort + age + 1] - plane.marks[cohort + age]
            row = group + plane.age_cell[age]
            weights = (weight * (power == 0), weight * (power == 1), weight * (power == 2))
            until = birthday + length
            _add_stretch(sums, plane, row, birthday, length, birthday, until, weights)
