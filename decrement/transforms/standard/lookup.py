"""A side table as an array that can be looked up by the whole years on a life's clocks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from decrement.config.grid import OLDEST_AGE
from decrement.datasets.table import ALL, NO_CALENDAR
from decrement.models.arrays import Array, Integers, Places
from decrement.transforms.matching import Classes, Groups, labels_of

CLOCKS = ("age", "entry_age", "duration", "calendar")

# The whole years on each clock, of some lives or cells.
Clocks = Mapping[str, Places]

# By the key of each table, the place in it of each of some groups.
GroupPlaces = Mapping[str, Places]

# An age at issue plus a duration stays below this.
YEARS = np.arange(2 * OLDEST_AGE + 4)

_CALENDAR = np.arange(10_002)


@dataclass(frozen=True, eq=False)
class Lookup:
    """A side table's figures on the classes of some clocks, and then on cause and group."""

    key: str
    """The key of the basis that names the table."""
    values: Array
    classes: dict[str, Classes]
    causes: list[str]
    groups: Groups

    @classmethod
    def of(cls, key: str, figures: xr.DataArray) -> "Lookup":
        """The figures of a side table, on those clocks that it has."""
        if "calendar" in figures.dims and figures["calendar"][0] == NO_CALENDAR:
            figures = figures.isel(calendar=0, drop=True)
        axes = figures.coords.to_dataset()
        classes = {
            clock: Classes(
                axes[clock].values, axes.get(f"{clock}_width", axes[clock] * 0 + 1).values
            )
            for clock in CLOCKS
            if clock in figures.dims
        }
        values = figures.transpose(*classes, "cause", "group").values
        return cls(key, values, classes, labels_of(axes, "cause"), Groups.of(axes))

    @classmethod
    def constant(cls, key: str, value: float) -> "Lookup":
        """One figure for everyone."""
        return cls(key, np.full((1, 1), value), {}, [ALL], Groups([ALL]))

    def at(self, clocks: Clocks, cause: str, groups: GroupPlaces) -> Array:
        """The figure for each life; missing where the table has none."""
        flat, offsets = self._flat
        place = 0 if self.causes == [ALL] else self.causes.index(cause) * len(self.groups.labels)
        index = groups[self.key] + place
        for clock, offset in offsets.items():
            index = index + offset.take(clocks[clock])
        return flat.take(index)

    def on_single_years(self, clock: str) -> tuple[Array, Classes]:
        """The figures with one clock first, and on every whole year of it."""
        values = np.moveaxis(self.values, list(self.classes).index(clock), 0)
        padded = np.concatenate([values, np.full_like(values[:1], np.nan)])
        return padded[self.classes[clock].places(YEARS)], Classes(YEARS, np.ones(len(YEARS)))

    def carried_on(self, clock: str, edge: int, highest: float = np.inf) -> "Lookup":
        """The table with its last figure below `highest` carried on, if that reaches `edge`."""
        if clock not in self.classes:
            return self
        values, single = self.on_single_years(clock)
        years = YEARS.reshape(-1, *[1] * (values.ndim - 1))
        last = np.where(values < highest, years, -1).max(axis=0)
        source = np.where((last >= edge) & (years > last), last, years)
        values = np.take_along_axis(values, source, axis=0)
        return self.with_clock(clock, values, single)

    def with_clock(self, clock: str, values: Array, classes: Classes) -> "Lookup":
        """The table with new classes of a clock, which comes first in `values`."""
        others = {name: each for name, each in self.classes.items() if name != clock}
        return replace(self, values=values, classes={clock: classes} | others)

    @cached_property
    def _flat(self) -> tuple[Array, dict[str, Integers]]:
        """The figures with a missing one after each clock's last, and where each year's start."""
        padding = [(0, 1)] * len(self.classes) + [(0, 0)] * 2
        padded = np.ascontiguousarray(np.pad(self.values, padding, constant_values=np.nan))
        offsets = {}
        for axis, (clock, classes) in enumerate(self.classes.items()):
            places = classes.places(_CALENDAR if clock == "calendar" else YEARS)
            offsets[clock] = places % padded.shape[axis] * (padded.strides[axis] // padded.itemsize)
        return padded.ravel(), offsets
