"""The clocks of a block of spells, and the cell of the table that they put each instant in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decrement.config.grid import OLDEST_AGE, Grid
from decrement.config.time import Time
from decrement.datasets.spells import Spells
from decrement.datasets.table import NO_CALENDAR, check_size
from decrement.models.arrays import Array, Integers, Places, occurring
from decrement.models.clock import Lifelines
from decrement.models.lexis.pieces import Anniversaries, CalendarYears, Steps, Timescale
from decrement.transforms.tabulate.instants import Points

Counts = dict[str, Places]


@dataclass(frozen=True)
class SpellClocks:
    """Attained age, duration and calendar time, and which of them the table goes by."""

    spells: Spells
    time: Time
    grid: Grid

    @cached_property
    def since_issue(self) -> Lifelines:
        """When each spell's duration changes."""
        return self.spells.clock.born_at(self.spells.issue)

    @cached_property
    def entry_age(self) -> Places | None:
        """The whole age at issue."""
        return self.spells.age_at_issue()

    @property
    def own(self) -> str:
        """The clock whose anniversaries are the edges of the table's classes."""
        if self.time.steps_per_year > 1:
            return "step"
        return "duration" if self.time.select_period else self.time.scale

    @cached_property
    def lifelines(self) -> Lifelines:
        """When the table's own years change.

        The ultimate table goes by age at issue plus duration, so that it joins the select one.
        """
        if self.own == "age":
            assert self.spells.birth
            return self.spells.birth
        if self.time.select_period:
            assert self.entry_age is not None
            return self.since_issue.older(self.entry_age)
        return self.since_issue

    def scale(self, name: str) -> Timescale:
        """One of the clocks "age", "duration", "step" and "calendar"."""
        clock = self.spells.clock
        if name == "calendar":
            return CalendarYears(clock)
        if name == "step":
            return Steps(clock, self.spells.issue, self.time.steps_per_year)
        lives = self.spells.birth if name == "age" else self.since_issue
        assert lives
        return Anniversaries(clock, lives)

    def scales(self, columns: set[str]) -> dict[str, Timescale]:
        """The clocks from which the table's cell and these further columns follow."""
        names = {self.own} | (columns & {"age", "duration", "calendar"})
        if self.spells.has_calendar and self.grid.calendar != "pooled":
            names.add("calendar")
        return {name: self.scale(name) for name in sorted(names)}

    def at(self, points: Points, scales: dict[str, Timescale]) -> Counts:
        """The clocks and the cell of each point."""
        counts = {
            name: scale.count(points.rows, points.dated if name == "calendar" else points.at)
            for name, scale in scales.items()
        }
        return self.with_cells(points.rows, counts)

    def with_cells(self, rows: Integers, counts: Counts) -> Counts:
        """The counts, with the `cell`, `period` and `select` that they lead to and `entry_age`.

        Below the grid's first class, `cell` is negative.
        """
        counts = dict(counts)
        own, period = counts[self.own], self.time.select_period
        if self.entry_age is not None:
            counts["entry_age"] = self.entry_age.take(rows)
        counts["select"] = (own < (period or 0)).view(np.int8)
        counts["cell"] = self._cell_of.take(own + counts["entry_age"] if period else own)
        years = counts.get("calendar")
        if years is None or self.grid.calendar == "pooled":
            counts["period"] = np.full(len(rows), NO_CALENDAR, np.int8)
        elif self.grid.calendar:
            edges = np.array(self.grid.calendar[:-1], np.int32)
            counts["period"] = edges.take(np.searchsorted(edges[1:], years, "right"))
        else:
            counts["period"] = years
        return counts

    def weights(self, rows: Integers) -> dict[str, Array | float]:
        """The lives, amounts and squared amounts of these spells, by the ending of their names."""
        count, amount = self.spells.count, self.spells.amount
        lives = 1.0 if count is None else count.take(rows)
        if amount is None:
            return {"": lives}
        amount = amount.take(rows)
        return {"": lives, "_amount": lives * amount, "_amount_squared": lives * amount**2}

    @cached_property
    def _cell_of(self) -> Places:
        each = np.arange(3 * OLDEST_AGE * self.time.steps_per_year, dtype=np.int32)
        if self.grid.age:
            edges = np.array([*self.grid.age, -1], np.int32)
            return edges.take(np.searchsorted(edges[:-1], each, "right") - 1)
        return each if self.grid.open_age is None else np.minimum(each, self.grid.open_age)


class CellSums:
    """Sums by the values of some columns and by group, which grow as they are added to."""

    def __init__(self, columns: tuple[str, ...], groups: int) -> None:
        self.columns, self.groups = columns, groups
        self.sums: dict[str, Array] = {}
        """Each on the rows of `labels` and the groups, with room for more rows."""
        self.labels: list[tuple[int, ...]] = []
        self._rows: dict[tuple[int, ...], int] = {}

    def add(self, counts: Counts, group: Integers, values: dict[str, Array | float]) -> None:
        """Add each of the values at its place."""
        if len(group):
            flat = self.rows_of(counts) * self.groups + group
            for name, value in values.items():
                np.add.at(self._with_room(name).reshape(-1), flat, value)

    def rows_of(self, counts: Counts) -> Integers:
        """The row of `labels` that each of some places has, or is now given."""
        columns = [counts[name] for name in self.columns]
        if not len(columns[0]):
            return np.zeros(0, np.int64)
        lowest = [int(column.min()) for column in columns]
        shape = [int(column.max()) - low + 1 for column, low in zip(columns, lowest, strict=True)]
        key = np.zeros(len(columns[0]), np.int64)
        for column, low, size in zip(columns, lowest, shape, strict=True):
            if size > 1:
                key = key * size + (column - low)
        keys, places = occurring(key, np.int64)
        found = (np.column_stack(np.unravel_index(keys, shape)) + lowest).tolist()
        rows = np.array([self._rows.setdefault(tuple(each), len(self._rows)) for each in found])
        self.labels = list(self._rows)
        check_size(len(self._rows), 1, 1, self.groups)
        return rows.take(places)

    def labels_on(self, columns: tuple[str, ...], absent: int) -> list[list[int]]:
        """The labels with a value for each of these columns."""
        own = np.array(self.labels, int).reshape(-1, len(self.columns))
        labels = np.full((len(own), len(columns)), absent)
        labels[:, [columns.index(name) for name in self.columns]] = own
        return labels.tolist()

    def of(self, name: str) -> Array:
        """A view of one of the sums, on the rows of `labels` and the groups."""
        return self._with_room(name)[: len(self._rows)]

    def _with_room(self, name: str) -> Array:
        sums = self.sums.get(name, np.zeros((0, self.groups)))
        if len(sums) < len(self._rows):
            more = np.zeros((len(self._rows) * 5 // 4 - len(sums), self.groups))
            self.sums[name] = sums = np.concatenate([sums, more])
        return sums
