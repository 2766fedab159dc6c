"""How far a small count reaches: the cells in which a kind of figure would show it.

Each rule gives a mask, or None for no cell. A figure that lacks one of the mask's dimensions
sums over it, so it is withheld if any cell along that dimension is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

_SELECT = "select_"


@dataclass(frozen=True)
class SmallCounts:
    """Where a table has counts that must not be shown."""

    table: xr.Dataset
    limit: int
    fits_too: bool
    """Whether what was fitted to such a count is withheld as well."""

    @cached_property
    def main(self) -> xr.DataArray:
        """The small counts of the main table."""
        return self._small(self.table["events"])

    @cached_property
    def select(self) -> xr.DataArray:
        """The small counts of the select table; none in any group if there is no such table."""
        if f"{_SELECT}events" in self.table:
            return self._small(self.table[f"{_SELECT}events"])
        return xr.zeros_like(self.table["group"], bool)

    @cached_property
    def in_life_table(self) -> xr.DataArray:
        """The classes where the life table takes a rate that is withheld."""
        if "rate_graduated" not in self.table:
            return self.main.any("cause")
        crude = self.table["rate_graduated"].isnull().any("cause") & self.main.any("cause")
        return crude | self.main.any(["age", "calendar", "cause"]) if self.fits_too else crude

    def behind(self, name: str) -> xr.DataArray:
        """The small counts of the table, main or select, that a variable belongs to."""
        return self.select if name.startswith(_SELECT) else self.main

    def _small(self, events: xr.DataArray) -> xr.DataArray:
        return (events > 0) & (events < self.limit)


Rule = Callable[[SmallCounts, str], xr.DataArray | None]


def nowhere(small: SmallCounts, name: str) -> None:
    """The figure owes nothing to a count."""


def own_cell(small: SmallCounts, name: str) -> xr.DataArray:
    """The figure comes from its own cause's count."""
    return small.behind(name)


def any_cause(small: SmallCounts, name: str) -> xr.DataArray:
    """The figure comes from the counts of all causes in its cell."""
    return small.behind(name).any("cause")


def exposure(small: SmallCounts, name: str) -> xr.DataArray | None:
    """Exposure is safe where it was measured. From movements it is a formula in the events."""
    from_movements = "at_start" in small.table and "exposure_initial" not in small.table
    return any_cause(small, name) if from_movements else None


def own_rate(small: SmallCounts, name: str) -> xr.DataArray:
    """A rate shows its own count, and with another's it shows the exposure."""
    return own_cell(small, name) if exposure(small, name) is None else any_cause(small, name)


def own_probability(small: SmallCounts, name: str) -> xr.DataArray:
    """Some methods draw on other causes' counts. `1 - exp(-rate)` says no more than the rate."""
    rate = small.table[name.replace("q_independent", "rate")]
    restates_rate = abs(small.table[name] + np.expm1(-rate)) <= 1e-14
    return own_rate(small, name) | (any_cause(small, name) & ~restates_rate)


def own_group(small: SmallCounts, name: str) -> xr.DataArray:
    """The figure links the cells of a group, as lives do that pass from one age to the next."""
    return _by_group(small.main) | _by_group(small.select)


def anywhere(small: SmallCounts, name: str) -> xr.DataArray:
    """The figure may draw on any cell of the table."""
    return own_group(small, name).any()


def fitted(small: SmallCounts, name: str) -> xr.DataArray | None:
    """The figure comes from a fit, which may span all ages and years of its cause and group."""
    if not small.fits_too:
        return None
    counts = small.behind(name)
    return counts.any([dim for dim in counts.dims if dim not in ("cause", "group")])


def fitted_any_cause(small: SmallCounts, name: str) -> xr.DataArray | None:
    """The figure comes from the fits of all causes."""
    return _by_group(small.behind(name)) if small.fits_too else None


def own_class(small: SmallCounts, name: str) -> xr.DataArray:
    """A life table's figure that takes the rate of its own class."""
    return small.in_life_table


def classes_up_to(small: SmallCounts, name: str) -> xr.DataArray:
    """A life table's figure that takes the rates of its own class and of all before it."""
    return small.in_life_table.cumsum("age") > 0


def classes_before(small: SmallCounts, name: str) -> xr.DataArray:
    """A life table's figure that takes the rates of the classes before its own."""
    return small.in_life_table.cumsum("age") > small.in_life_table


def classes_from(small: SmallCounts, name: str) -> xr.DataArray:
    """A life table's figure that takes the rates of its own class and of all after it."""
    classes = small.in_life_table
    return classes.cumsum("age") - classes < classes.sum("age")


def all_classes(small: SmallCounts, name: str) -> xr.DataArray:
    """A figure that takes the whole life table of its period."""
    return small.in_life_table.any("age")


def all_periods(small: SmallCounts, name: str) -> xr.DataArray:
    """A figure that takes the life tables of several periods, as a cohort does."""
    return _by_group(small.in_life_table)


def all_life_tables(small: SmallCounts, name: str) -> xr.DataArray:
    """A figure that takes the life tables of other groups too."""
    return small.in_life_table.any()


def _by_group(mask: xr.DataArray) -> xr.DataArray:
    return mask.any([dim for dim in mask.dims if dim != "group"])
