"""The estimators of the independent probability, and what each needs of the input.

An estimator is one function under `@estimator`. A study can name it once it is in `Method`, in
`config/estimate.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.table import kind_of
from decrement.errors import Refusal, listing
from decrement.models import quotients
from decrement.models.arrays import Array
from decrement.models.quotients import Movements
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.rates import across_causes, competition, per, probabilities_from_rates
from decrement.transforms.variables import require_variables

Formula = Callable[[Movements], Array]
Independent = Callable[[xr.Dataset, Estimate], xr.DataArray]

_WITH_MOVEMENTS = ("records", "movements")
_MOVEMENTS = ("at_start", "net_entries")


@dataclass(frozen=True)
class Estimator:
    """A method's function, and what `estimator` says of it."""

    independent: Independent
    kinds: tuple[str, ...]
    needs: tuple[str, ...]
    exposure: Formula


METHODS: dict[str, Estimator] = {}


def estimator(
    name: str,
    *,
    kinds: tuple[str, ...] = _WITH_MOVEMENTS,
    needs: tuple[str, ...] = _MOVEMENTS,
    exposure: Formula = quotients.uniform_exposure,
) -> Callable[[Independent], Independent]:
    """Declare a function of the table and the settings to be the method of this name.

    It takes these `kinds` of input, and `needs` these variables beside the events. Movements come
    with no exposure, so their rates take the one that the formula `exposure` gives.
    """

    def declare(function: Independent) -> Independent:
        METHODS[name] = Estimator(function, kinds, needs, exposure)
        return function

    return declare


@estimator("DEG", kinds=("records", "exposures"), needs=("exposure",))
def _deg(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    return probabilities_from_rates(per(table["events"], table["exposure"]), settings)[0]


@estimator("DEA", kinds=("records",), needs=("exposure_initial",))
def _dea(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    return per(table["events"], table["exposure_initial"])


@estimator("nearest", kinds=("records",), needs=("at_start", "net_entries_early"))
def _nearest(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    return per(table["events"], table["at_start"] + table["net_entries_early"])


@estimator("DMA")
def _dma(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    return from_movements(quotients.dma, table, settings)


@estimator("DMG-uniform", exposure=quotients.uniform_exposure)
def _dmg_uniform(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    return _from_exposure(quotients.uniform_exposure, table, settings)


@estimator("DMG", exposure=quotients.dmg_exposure)
def _dmg(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    return _from_exposure(quotients.dmg_exposure, table, settings)


@estimator("DMG-exact", exposure=quotients.exact_exposure)
def _dmg_exact(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    return _from_exposure(quotients.exact_exposure, table, settings)


@estimator("wittstein")
def _wittstein(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    return from_movements(quotients.wittstein, table, settings)


@estimator("balducci-linear")
def _balducci_linear(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    width = table["age_width"].values
    middle = table["age"].values + np.where(np.isfinite(width), width, 1) / 2

    def formula(year: Movements) -> Array:
        return quotients.balducci_linear(year, quotients.smoothed_density_slope(year, middle))

    return from_movements(formula, table, settings)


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
    require_variables(table, f'[estimate] "{method}"', *METHODS[method].needs)
    independent = METHODS[method].independent(table, settings)
    if settings.timing and kind_of(table) in _WITH_MOVEMENTS:
        require_variables(table, "[estimate] timing", *_MOVEMENTS)
        return _with_timed_causes(independent, table, settings)
    return independent


def _from_exposure(exposure: Formula, table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    def formula(year: Movements) -> Array:
        return quotients.probability_from_exposure(year.events, exposure(year))

    return from_movements(formula, table, settings)


def from_movements(formula: Formula, table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    """A formula on each cause's movements, in which the other causes count as exits.

    Lives that leave at the very start were never exposed, and those that leave at the very end
    were exposed throughout, so neither are exits.
    """
    if not settings.timing:
        return _apply(formula, table["events"], table["at_start"], table["net_entries"])
    during, at_start = _untimed_events_and_lives(table, settings)
    net_entries = _net_migration(table) - (during - table["events"])
    return _apply(formula, table["events"], at_start, net_entries)


def shared_exposure(formula: Formula, table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    """The one exposure of all causes: the formula's, with their events taken together."""
    return _apply(formula, *_untimed_events_and_lives(table, settings), _net_migration(table))


def _with_timed_causes(
    independent: xr.DataArray, table: xr.Dataset, settings: Estimate
) -> xr.DataArray:
    """The probabilities, with each cause that acts at one moment set against the lives there."""
    model = competition(table["cause"], settings)
    during, at_start = _untimed_events_and_lives(table, settings)
    at_end = at_start + _net_migration(table) - during
    for causes, lives in ((model.at_start, table["at_start"]), (model.at_end, at_end)):
        acts = xr.DataArray(causes, dims="cause")
        leaving = per(table["events"].where(acts, 0), lives)
        independent = independent.where(~acts, across_causes(model.at_one_moment, leaving))
    return independent


def _untimed_events_and_lives(
    table: xr.Dataset, settings: Estimate
) -> tuple[xr.DataArray, xr.DataArray]:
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
    return apply_lazily(
        lambda *arrays: formula(Movements(*arrays)), *counts, takes=["age"], gives=["age"]
    )
