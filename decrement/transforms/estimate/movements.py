"""Estimates from counts of lives: those present at the start, entries, exits and events."""

from collections.abc import Callable

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.models.arrays import Array
from decrement.models.quotients import Movements
from decrement.transforms.probabilities import across_causes, competition
from decrement.transforms.rates import per

Formula = Callable[[Movements], Array]


def from_movements(formula: Formula, table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    """A formula on each cause's movements, in which the other causes count as exits.

    Lives that leave at the very start were never exposed, and those that leave at the very end
    were exposed throughout, so neither are exits.
    """
    if not settings.timing:
        return _apply(formula, table["events"], table["at_start"], table["net_entries"])
    during, at_start = _course_of_year(table, settings)
    net_entries = _net_migration(table) - (during - table["events"])
    return _apply(formula, table["events"], at_start, net_entries)


def shared_exposure(formula: Formula, table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    """The one exposure of all causes: the formula's, with their events taken together."""
    return _apply(formula, *_course_of_year(table, settings), _net_migration(table))


def with_counted_moments(
    independent: xr.DataArray, table: xr.Dataset, settings: Estimate
) -> xr.DataArray:
    """The probabilities, with each cause that acts at one moment set against the lives there."""
    model = competition(table["cause"], settings)
    during, at_start = _course_of_year(table, settings)
    at_end = at_start + _net_migration(table) - during
    for causes, lives in ((model.at_start, table["at_start"]), (model.at_end, at_end)):
        acts = xr.DataArray(causes, dims="cause")
        leaving = per(table["events"].where(acts, 0), lives)
        independent = independent.where(~acts, across_causes(model.at_one_moment, leaving))
    return independent


def _course_of_year(table: xr.Dataset, settings: Estimate) -> tuple[xr.DataArray, xr.DataArray]:
    """The events of all causes that act through the year, and the lives that set out on it."""
    model = competition(table["cause"], settings)
    during, first = (
        table["events"].where(xr.DataArray(causes, dims="cause"), 0).sum("cause", skipna=False)
        for causes in (model.during, model.at_start)
    )
    return during, table["at_start"] - first


def _net_migration(table: xr.Dataset) -> xr.DataArray:
    """Entries less the exits that are no events."""
    if "entries" in table and "exits" in table:
        return table["entries"] - table["exits"]
    others = table["events"].isel(cause=slice(1, None)).sum("cause", skipna=False)
    return table["net_entries"].isel(cause=0, drop=True) + others


def _apply(formula: Formula, *counts: xr.DataArray) -> xr.DataArray:
    """Apply, lazily, a formula to events, lives and net entries, with age as the last axis."""
    return xr.apply_ufunc(
        lambda *arrays: formula(Movements(*arrays)),
        *(count.astype(float, copy=False) for count in counts),
        input_core_dims=[["age"]] * len(counts),
        output_core_dims=[["age"]],
        dask="parallelized",
        output_dtypes=[float],
    )
