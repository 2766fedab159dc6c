"""How far a small count reaches: the cells in which each kind of figure would show it.

A rule gives a mask, or None for no cell. A figure that lacks one of the mask's dimensions sums
over it, so it is withheld if any cell along that dimension is.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from decrement.datasets.table import ALL
from decrement.transforms.disclosure.counts import SmallCounts, along

Rule = Callable[[SmallCounts, str], xr.DataArray | None]

_WITHIN_CAUSE = ("age", "calendar", "group")


def nowhere(small: SmallCounts, name: str) -> None:
    """It owes nothing to a count."""


def anywhere(small: SmallCounts, name: str) -> xr.DataArray:
    """It may draw on any cell of the table."""
    return own_group(small, name).any()


def own_group(small: SmallCounts, name: str) -> xr.DataArray:
    """It links the cells of a group, as lives do that pass from one age to the next."""
    main, select, away = (
        along(small.of(counts), "group") for counts in ("events", "select_events", "events_away")
    )
    return main | select | away


def own_count(small: SmallCounts, name: str) -> xr.DataArray:
    """It comes from its own cause's count."""
    return small.events


def any_cause(small: SmallCounts, name: str) -> xr.DataArray:
    """It comes from the counts of all causes in its cell."""
    return small.events.any("cause")


def while_away(small: SmallCounts, name: str) -> xr.DataArray:
    """It also counts the events of lives who were away."""
    return small.events | small.of("events_away")


def exposure(small: SmallCounts, name: str) -> xr.DataArray | None:
    """It is safe where it was measured, and not where it was derived from the events."""
    return any_cause(small, name) if small.exposure_is_derived else None


def crude_rate(small: SmallCounts, name: str) -> xr.DataArray:
    """It comes from its own cause's count and the exposure."""
    return small.crude_rates


def crude_probability(small: SmallCounts, name: str) -> xr.DataArray:
    """Under some methods and timings it draws on the counts of other causes."""
    return _with_other_causes(small.crude_rates, small.table, name)


def fit(small: SmallCounts, name: str) -> xr.DataArray:
    """It describes a fit."""
    return small.fits


def departure_from_fit(small: SmallCounts, name: str) -> xr.DataArray:
    """It sets the counts against a fit, so with the fit it gives them back."""
    return small.crude_rates | small.fits


def graduated_rate(small: SmallCounts, name: str) -> xr.DataArray:
    """It comes from its own cause's fit, unless that is the crude rate again."""
    return small.rates_in_use


def graduated_probability(small: SmallCounts, name: str) -> xr.DataArray:
    """Under some timings it draws on the rates of other causes."""
    return _with_other_causes(small.rates_in_use, small.table, name)


def graduated_causes(small: SmallCounts, name: str) -> xr.DataArray:
    """It comes from the rates of all causes, crude for those that are not graduated."""
    return small.rates_in_use.any("cause")


def own_class(small: SmallCounts, name: str) -> xr.DataArray:
    """It takes the life table's rate in its own class."""
    return small.classes


def classes_before(small: SmallCounts, name: str) -> xr.DataArray:
    """It takes the life table's rates in the classes before its own."""
    return small.classes.cumsum("age") > small.classes


def classes_up_to(small: SmallCounts, name: str) -> xr.DataArray:
    """It takes the life table's rates in its own class and all before it."""
    return small.classes.cumsum("age") > 0


def classes_from(small: SmallCounts, name: str) -> xr.DataArray:
    """It takes the life table's rates in its own class and all after it."""
    return small.classes.cumsum("age") - small.classes < small.classes.sum("age")


def all_classes(small: SmallCounts, name: str) -> xr.DataArray:
    """It takes the whole life table of its period."""
    return small.classes.any("age")


def all_periods(small: SmallCounts, name: str) -> xr.DataArray:
    """It takes the life tables of several periods, as a cohort does."""
    return along(small.classes, "group")


def all_life_tables(small: SmallCounts, name: str) -> xr.DataArray:
    """It takes the life tables of other groups too."""
    return small.classes.any()


def segment(small: SmallCounts, name: str) -> xr.DataArray:
    """It sums the counts compared with a standard. Breakdowns could be set against each other.

    The figure for the whole experience gives away only the sum of its withheld counts. It stays
    if, in each cause, that sum is not small itself and could be made up in several ways.
    """
    table = small.table
    compared = table.get("expected_events", table["expected_events_total"]).notnull()
    hidden = table["events"].where(small.events & compared)
    cells, total = hidden.count(_WITHIN_CAUSE), hidden.sum(_WITHIN_CAUSE)
    blurred = (total >= small.limit) & (cells < total) & (total < cells * (small.limit - 1))
    shown = along(small.crude_rates & compared, "cause") | (
        along(small.of("select_events"), "cause") & along(compared, "cause")
    )
    return (shown & ~(blurred & (table["segment_by"] == ALL))).any("cause")


def expected_in_segment(small: SmallCounts, name: str) -> xr.DataArray | None:
    """It sums the exposures compared with a standard."""
    return segment(small, name) if small.exposure_is_derived else None


def _with_other_causes(own: xr.DataArray, table: xr.Dataset, name: str) -> xr.DataArray:
    """An independent probability that is `1 - exp(-rate)` says no more than its rate does."""
    rate = table.get(name.replace("q_independent", "rate"), np.nan)
    restates_rate = abs(table[name] + np.expm1(-rate)) <= 1e-14
    return own | (own.any("cause") & ~restates_rate)


# The rules that look at the variable itself. Any other gives all its variables one mask.
BY_NAME = (crude_probability, graduated_probability)
