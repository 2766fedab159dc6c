"""The cells of the Lexis plane, and how stretches of lifelines add to them."""

from dataclasses import dataclass

import numpy as np

from decrement.models.arrays import Array, Integers
from decrement.models.clock import FIRST_YEAR, LAST_YEAR, Clock

# When in the year of age a life comes or goes.
ON_BIRTHDAY, EARLY, LATE = range(3)
_MOST_YEARS_OF_AGE = 1000


@dataclass(frozen=True)
class Cells:
    """The grid, by the lower edges of its classes. It must hold every spell."""

    age: Integers
    calendar: Integers
    causes: int
    groups: int


@dataclass(frozen=True)
class Stretches:
    """Pieces of lifelines, each inside one year of age."""

    row: Integers
    """The cell of that age and group in the first period."""
    birthday: Array
    length: Array
    """Of the year of age."""
    start: Array
    end: Array
    weights: dict[int, Array]
    """By the power of the amount in them: 0 is lives."""

    def take(self, rows: Integers) -> "Stretches":
        columns = self.row, self.birthday, self.length, self.start, self.end
        weights = {power: weight.take(rows) for power, weight in self.weights.items()}
        return Stretches(*(column.take(rows) for column in columns), weights)


class Plane:
    """Running sums over flat cells, in the order age, calendar, group."""

    def __init__(self, clock: Clock, cells: Cells, powers: int) -> None:
        self.clock = clock
        self.shape = (len(cells.age), len(cells.calendar), cells.groups)
        size = int(np.prod(self.shape))
        self.exposure = np.zeros((powers, size))
        self.arrivals, self.exits = np.zeros((2, size * 3))
        ages, years = np.arange(_MOST_YEARS_OF_AGE), np.arange(FIRST_YEAR, LAST_YEAR + 1)
        self.age_cell = _classes(cells.age, ages) * len(cells.calendar) * cells.groups
        self._year_cell = _classes(cells.calendar, years) * cells.groups

    def add(self, pieces: Stretches) -> Integers:
        """Add each piece's arrival, exposure and changes of period; give the cell where it ends."""
        near = self.clock.tolerance
        year = self.clock.year_place(pieces.start + near)
        cell = pieces.row + self._year_cell.take(year)
        if 0 in pieces.weights:
            when = self.timing(pieces.start - pieces.birthday, pieces.length)
            np.add.at(self.arrivals, cell * 3 + when, pieces.weights[0])
        self._follow(pieces, year, cell)
        return cell

    def timing(self, since_birthday: Array, length: Array) -> np.ndarray:
        """`ON_BIRTHDAY`, `EARLY` or `LATE`. Mid-year itself is late."""
        near = self.clock.tolerance
        return (since_birthday > near).view(np.int8) + (since_birthday >= length * 0.5 - near)

    def _follow(self, pieces: Stretches, year: Integers, cell: Integers) -> None:
        """Add exposure up to the next 1 January, go on with those who pass it, and move `cell`."""
        new_year = self.clock.new_years[1:].take(year)
        passing = np.flatnonzero(new_year < pieces.end - self.clock.tolerance)
        stop = pieces.end.copy()
        stop[passing] = crossing = new_year.take(passing)
        years = (stop - pieces.start) / pieces.length
        for power, weight in pieces.weights.items():
            np.add.at(self.exposure[power], cell, years * weight)
        if not len(passing):
            return
        rest, year, left = pieces.take(passing), year.take(passing) + 1, cell.take(passing)
        rest.start[:] = crossing
        entered = rest.row + self._year_cell.take(year)
        if 0 in rest.weights and self.shape[1] > 1:
            when = self.timing(crossing - rest.birthday, rest.length)
            moving = rest.weights[0] * (entered != left)
            np.add.at(self.exits, left * 3 + when, moving)
            np.add.at(self.arrivals, entered * 3 + when, moving)
        self._follow(rest, year, entered)
        cell[passing] = entered


def _classes(edges: Integers, values: Integers) -> Integers:
    return np.maximum(np.searchsorted(edges, values, side="right") - 1, 0)
