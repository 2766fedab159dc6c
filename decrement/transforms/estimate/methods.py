"""The nine estimators of the independent probability, and what each needs of the input."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.table import kind_of
from decrement.errors import Refusal, listing
from decrement.models import quotients
from decrement.models.arrays import Array
from decrement.models.quotients import Movements
from decrement.transforms.rates import across_causes, competition, per, probabilities_from_rates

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


@dataclass(frozen=True)
class Method:
    """An estimator, the kinds of input that it takes, and the exposure that it gives movements."""

    independent: Callable[[xr.Dataset, Estimate], xr.DataArray]
    kinds: tuple[str, ...]
    exposure: Callable[[Movements], Array] = quotients.uniform_exposure


def _deg(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    return probabilities_from_rates(per(table["events"], table["exposure"]), settings)[0]


def _dea(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    return per(table["events"], table["exposure_initial"])


def _nearest(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    return per(table["events"], table["at_start"] + table["net_entries_early"])


def _balducci_linear(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    width = table["age_width"].values
    middle = table["age"].values + np.where(np.isfinite(width), width, 1) / 2

    def formula(year: Movements) -> Array:
        return quotients.balducci_linear(year, quotients.smoothed_density_slope(year, middle))

    return from_movements(formula, table, settings)


def _by_probability(formula: Callable[[Movements], Array]) -> Method:
    return Method(partial(from_movements, formula), _COUNTED)


def _by_exposure(exposure: Callable[[Movements], Array]) -> Method:
    def formula(year: Movements) -> Array:
        return quotients.probability_from_exposure(year.events, exposure(year))

    return Method(partial(from_movements, formula), _COUNTED, exposure)


_COUNTED = ("records", "movements")
METHODS = {
    "DEG": Method(_deg, ("records", "exposures")),
    "DEA": Method(_dea, ("records",)),
    "nearest": Method(_nearest, ("records",)),
    "DMA": _by_probability(quotients.dma),
    "DMG-uniform": _by_exposure(quotients.uniform_exposure),
    "DMG": _by_exposure(quotients.dmg_exposure),
    "DMG-exact": _by_exposure(quotients.exact_exposure),
    "wittstein": _by_probability(quotients.wittstein),
    "balducci-linear": Method(_balducci_linear, _COUNTED),
}


def chosen_method(kind: str, settings: Estimate) -> str:
    """The study's method, once the input is known to support it and all those compared."""
    method = settings.method_for(kind)
    supported = [name for name, entry in METHODS.items() if kind in entry.kinds]
    asked = dict.fromkeys([method, *settings.compare])
    if unsupported := [name for name in asked if name not in supported]:
        needs = [f'"{name}" needs {" or ".join(METHODS[name].kinds)}' for name in unsupported]
        raise Refusal(
            f"[estimate] {'; '.join(needs)}. The input holds {kind}, "
            f"so choose from {listing(supported, most=len(METHODS))}."
        )
    return method


def independent_by(method: str, table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    """The independent probability of each cause, as one method estimates it."""
    independent = METHODS[method].independent(table, settings)
    if settings.timing and kind_of(table) in _COUNTED:
        return with_counted_moments(independent, table, settings)
    return independent
