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
from decrement.transforms.estimate.movements import from_movements, with_counted_moments
from decrement.transforms.probabilities import probabilities_from_rates
from decrement.transforms.rates import per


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
