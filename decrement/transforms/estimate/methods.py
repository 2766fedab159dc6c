"""The estimators of the independent probability, and what each needs of the input.

An estimator is one function under `@estimator`. A study can name it once it is in `Method`, in
`config/estimate.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.table import TIMING
from decrement.errors import Refusal, listing
from decrement.models import quotients
from decrement.models.arrays import Array
from decrement.models.quotients import Movements
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.estimator import (
    LIVES,
    Probabilities,
    acts_during,
    competition_of,
    net_migration,
    probabilities,
)
from decrement.transforms.rates import across_causes, per, total_probability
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
    seen = LIVES.experience(table, settings)
    return probabilities(table, settings, seen.force, xr.zeros_like(seen.events))[0]


@estimator("DEA", kinds=("records",), needs=("exposure_initial",))
def _dea(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    return per(_events_during(table, settings), table["exposure_initial"])


@estimator("nearest", kinds=("records",), needs=("at_start", "net_entries_early"))
def _nearest(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    return per(_events_during(table, settings), table["at_start"] + table["net_entries_early"])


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


def probabilities_by(method: str, table: xr.Dataset, settings: Estimate) -> Probabilities:
    """The probabilities by lives. The method estimates what acts through the year."""
    require_variables(table, f'[estimate] "{method}"', *METHODS[method].needs)
    seen = LIVES.experience(table, settings)
    if method == "DEG":
        return probabilities(table, settings, seen.force, seen.chance)
    during, model = METHODS[method].independent(table, settings), competition_of(table, settings)
    independent, dependent = across_causes(model.from_independent, during, seen.chance, results=2)
    return independent, dependent, total_probability(dependent)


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
    events = _events_during(table, settings)
    return _apply(formula, events, at_start, net_migration(table) - (during - events))


def shared_exposure(formula: Formula, table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    """The one exposure of all causes: the formula's, with their events taken together."""
    return _apply(formula, *_untimed_events_and_lives(table, settings), net_migration(table))


def _events_during(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    if TIMING in table.attrs:
        return LIVES.experience(table, settings).events
    return table["events"].where(acts_during(table, settings), 0)


def _untimed_events_and_lives(
    table: xr.Dataset, settings: Estimate
) -> tuple[xr.DataArray, xr.DataArray]:
    """The events of all causes through the year, and the lives that set out on it."""
    during = _events_during(table, settings)
    at_start = xr.DataArray(competition_of(table, settings).at_start, dims="cause")
    first = (table["events"] - during).where(at_start, 0).sum("cause", skipna=False)
    return during.sum("cause", skipna=False), table["at_start"] - first


def _apply(formula: Formula, *counts: xr.DataArray) -> xr.DataArray:
    """Apply, lazily, a formula to events, lives and net entries, with age as the last axis."""
    return apply_lazily(
        lambda *arrays: formula(Movements(*arrays)), *counts, takes=["age"], gives=["age"]
    )
