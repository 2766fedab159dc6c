"""The triangles that lifelines pass through.

Birthdays and new years cut a lifeline into pieces, one in each triangle of the Lexis plane. A piece
is numbered by the place of its last birthday plus that of its last new year, so the numbers along
a lifeline go up one at a time. Lives whose birthdays, and mid-years, lie on the same side of every
1 January are of one kind: their pieces have the same numbers, and differ only by their shift.
"""

from dataclasses import dataclass

import numpy as np

from decrement.models.arrays import Array, Instants, Integers, Mask
from decrement.models.clock import Clock

# No shift is more than a year, so birthdays and new years are never this many places apart.
_REACH = 3


@dataclass(frozen=True)
class Triangles:
    """For each kind (rows) and each of a run of pieces (columns), where it lies and starts."""

    mark: Integers
    year: Integers
    edge: Array
    """When it starts: on a new year, or at a mark to which each life adds its shift."""
    on_birthday: Mask
    crossed: Mask
    """Whether it starts on a new year that is no birthday."""
    early: Mask
    """Whether it starts in the first half of the year of age."""

    def take(self, places: Integers) -> "Triangles":
        """The pieces at these places, counted along the rows."""
        return Triangles(*(table.take(places) for table in vars(self).values()))


def kind_bounds(clock: Clock, numbers: range, shift: Instants) -> Array:
    """The shifts between which the kinds lie: on both sides of each that meets a 1 January."""
    marks = _places(numbers)[:, None]
    points = np.stack([clock.marks[marks], clock.marks[marks] + clock.lengths[marks] / 2])
    critical = np.unique(clock.new_years[marks + np.arange(-_REACH, _REACH)] - points)
    edges = np.sort(np.concatenate([critical - clock.tolerance, critical + clock.tolerance]))
    earliest, latest = shift.min(), shift.max()
    return np.array([earliest, *edges[(edges >= earliest) & (edges < latest)], latest])


def triangles(clock: Clock, numbers: range, bounds: Array) -> Triangles:
    """The pieces with these numbers, for each kind."""
    shift, places, near = (bounds[:-1] + bounds[1:])[:, None] / 2, _places(numbers), clock.tolerance
    # Where a birthday falls on a new year, the new year comes first and starts an empty piece.
    at_birthday = places + clock.year_place(clock.marks[places] + shift + near)
    wanted = np.array(numbers)
    last = np.array([np.searchsorted(row, wanted, side="right") - 1 for row in at_birthday])
    mark = places[last]
    on_birthday = np.take_along_axis(at_birthday, last, axis=1) == wanted
    year = wanted - mark
    edge = np.where(on_birthday, clock.marks[mark], clock.new_years[year])
    since, length = edge - clock.marks[mark] - shift, clock.lengths[mark]
    crossed = ~on_birthday & (since < length - near)
    return Triangles(mark, year, edge, on_birthday, crossed, since < length / 2 - near)


def _places(numbers: range) -> Integers:
    return np.arange(numbers.start // 2 - _REACH, numbers.stop // 2 + _REACH)
