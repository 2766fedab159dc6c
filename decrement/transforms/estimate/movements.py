"""Estimates from counts of lives: those present at the start, entries, exits and events."""

from collections.abc import Callable

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.models.arrays import Array
from decrement.models.quotients import Movements
from decrement.transforms.estimate.rates import per
from decrement.transforms.probabilities import across_causes, competition

Formula = Callable[[Movements], Array]


def from_movements(formula: Formula, table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    """A formula on each cause's movements, in which the other causes count as exits.

    Lives that leave at the very start were never exposed, and those that leave at the very end
    were exposed throughout, so neither are exits.
    """
    first, last = (_events_at(moment, table, settings) for moment in ("start", "end"))
    net_entries = table["net_entries"] + first + last
    return _apply(formula, table["events"], table["at_start"] - first, net_entries)


def shared_exposure(formula: Formula, table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    """The one exposure of all causes: the formula's, with their events taken together."""
    first, last = (_events_at(moment, table, settings) for moment in ("start", "end"))
    during = table["events"].sum("cause", skipna=False) - first - last
    return _apply(formula, during, table["at_start"] - first, net_migration(table))


def net_migration(table: xr.Dataset) -> xr.DataArray:
    """Entries less the exits that are no events."""
    others = table["events"].isel(cause=slice(1, None)).sum("cause", skipna=False)
    return table["net_entries"].isel(cause=0, drop=True) + others


def with_counted_moments(
    independent: xr.DataArray, table: xr.Dataset, settings: Estimate
) -> xr.DataArray:
    """The probabilities, with each cause that acts at one moment set against the lives there."""
    model = competition(table["cause"], settings)
    survivors = (
        table["at_start"] + net_migration(table) - table["events"].sum("cause", skipna=False)
    )
    at_end = survivors + _events_at("end", table, settings)
    for causes, lives in ((model.at_start, table["at_start"]), (model.at_end, at_end)):
        acts = xr.DataArray(causes, dims="cause")
        leaving = per(table["events"].where(acts, 0), lives)
        independent = independent.where(~acts, across_causes(model.at_one_moment, leaving))
    return independent


def _events_at(moment: str, table: xr.Dataset, settings: Estimate) -> xr.DataArray | float:
    causes = [cause for cause, acts in settings.timing.items() if acts == moment]
    return table["events"].sel(cause=causes).sum("cause", skipna=False) if causes else 0.0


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
