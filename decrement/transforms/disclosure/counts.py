"""Where a table has small counts, and which of its rates carry them."""

from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from decrement.models.life_table.old_age import FITTED_FROM

# A fitted rate this close to the crude one is the crude one.
_SAME_RATE = 1e-6


@dataclass(frozen=True)
class SmallCounts:
    """Masks of the cells that must not be shown."""

    table: xr.Dataset
    limit: int
    fits_too: bool
    """Whether what was fitted to such a count is withheld as well."""
    prefix: str = ""
    """`"select_"` for the masks of the select table."""

    def of(self, counts: str) -> xr.DataArray:
        """Where a variable of counts is small; nowhere if the table lacks it."""
        if counts not in self.table:
            return xr.zeros_like(self.table["group"], bool)
        return (self.table[counts] > 0) & (self.table[counts] < self.limit)

    @property
    def exposure_is_derived(self) -> bool:
        """From movements the exposure is a formula in the events, which can be solved for them."""
        return "at_start" in self.table and "exposure_initial" not in self.table

    @cached_property
    def events(self) -> xr.DataArray:
        """The small counts of events."""
        return self.of(f"{self.prefix}events")

    @cached_property
    def crude_rates(self) -> xr.DataArray:
        """The crude rates that show a small count, be it by way of the exposure."""
        return self.events | self.events.any("cause") if self.exposure_is_derived else self.events

    @cached_property
    def fits(self) -> xr.DataArray:
        """The causes and groups whose fit is withheld. A fit may span all ages and years."""
        return along(self.crude_rates, "cause", "group") & self.fits_too

    @cached_property
    def rates_in_use(self) -> xr.DataArray:
        """The withheld rates among those that later stages use: graduated if any, else crude."""
        crude, graduated = (self.table.get(f"{self.prefix}rate{end}") for end in ("", "_graduated"))
        if crude is None or graduated is None:
            return self.crude_rates
        fitted = graduated.notnull() & ~_same(graduated, crude)
        return (self.crude_rates & ~fitted) | (self.fits & fitted)

    @cached_property
    def smoothed(self) -> xr.DataArray:
        """The classes where the life table has put a law of its own in place of the rates."""
        table = self.table
        if "nmx" not in table or "rate" not in table:
            return xr.zeros_like(table["group"], bool)
        rates = table.get("rate_graduated", table["rate"]).fillna(table["rate"])
        return table["nmx"].notnull() & ~_same(table["nmx"], rates.sum("cause", min_count=1))

    @cached_property
    def classes(self) -> xr.DataArray:
        """The classes of the life table that would show a small count."""
        small = self.events.any("cause")
        classes = self.rates_in_use.any("cause") & ~self.smoothed
        # Where the law stands in, the causes still share it by their crude counts.
        if self.fits_too or self.table.sizes["cause"] > 1:
            old = small & (self.table["age"] >= FITTED_FROM)
            classes = classes | (self.smoothed & old.any("age"))
        # A given ax is often a formula in the crude rate.
        return classes | (small & self.table["ax"].notnull()) if "ax" in self.table else classes


def along(mask: xr.DataArray, *dims: object) -> xr.DataArray:
    """Whether the mask holds anywhere, for each label of these dimensions."""
    return mask.any([dim for dim in mask.dims if dim not in dims])


def _same(rate: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    return abs(rate - other) <= _SAME_RATE * other
