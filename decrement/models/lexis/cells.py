"""The grid that spells are tabulated on, and the layout of its sums."""

from dataclasses import dataclass

import numpy as np

from decrement.models.arrays import Array, Integers

SUMS_BY_CELL = ("at_start", "entries", "exits", "net_early")
SUMS_BY_CAUSE = ("rest_of_year", "leaving", "leaving_early")


@dataclass(frozen=True)
class Cells:
    """The grid, by the lower edges of its classes. It must hold every spell.

    Sums are flat, with the cells of one group together, so that those in use stay in the cache.
    """

    age: Integers
    calendar: Integers
    causes: int
    groups: int

    @property
    def size(self) -> int:
        """How many cells each cause has."""
        return self.groups * len(self.age) * len(self.calendar)

    def zeros(self, weights: int) -> tuple[Array, Array]:
        """`SUMS_BY_CELL` and an exposure for each weight; `SUMS_BY_CAUSE` and their events."""
        return (
            np.zeros((len(SUMS_BY_CELL) + weights, self.size)),
            np.zeros((len(SUMS_BY_CAUSE) + weights, self.causes, self.size)),
        )

    def on_axes(self, flat: Array) -> Array:
        """A view of one sum on age, calendar, perhaps cause, and group."""
        by_group = flat.reshape(*flat.shape[:-1], self.groups, len(self.age), len(self.calendar))
        return np.moveaxis(by_group, (-2, -1), (0, 1))

    def classes(self, age: Integers, year: Integers) -> tuple[Integers, Integers]:
        """The class of each age, and the period of each year."""
        row = self.age[1:].searchsorted(age, "right")
        return row, self.calendar[1:].searchsorted(year, "right")

    def first_of(self, group: Integers) -> Integers:
        """The flat place of each group's first cell."""
        return group * (len(self.age) * len(self.calendar))

    def place(self, age: Integers, year: Integers, group: Integers) -> Integers:
        """The flat place of each age, year and group."""
        row, column = self.classes(age, year)
        return self.first_of(group) + row * len(self.calendar) + column
