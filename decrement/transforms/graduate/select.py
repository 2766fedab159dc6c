"""Graduation of a select table, as a surface over age at entry and duration."""

from functools import partial

import numpy as np
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.config.graduate import Graduate, Graduation
from decrement.models.arrays import Array
from decrement.models.graduation.adequacy import TESTS, adequacy, standardised
from decrement.models.graduation.curves import limits, observed
from decrement.models.graduation.whittaker import whittaker_surface
from decrement.transforms.graduate.fitting import fit_lazily
from decrement.transforms.graduate.variables import VARIABLES
from decrement.transforms.rates import graduated_probabilities

_CELL = ["cause", "duration", "entry_age"]
_CORE_DIMS = {
    "select_rate_graduated": _CELL,
    "select_rate_graduated_lower": _CELL,
    "select_rate_graduated_upper": _CELL,
    "select_residual": _CELL,
    "select_test_statistic": ["cause", "duration", "test"],
    "select_test_p": ["cause", "duration", "test"],
    "select_graduation_edf": ["cause"],
    "select_smoothing_entry_age": ["cause"],
    "select_smoothing_duration": ["cause"],
}


def graduate_select(table: xr.Dataset, settings: Graduate, estimate: Estimate) -> xr.Dataset:
    """The table with its select rates graduated."""
    events, exposure = table["select_events"], table["select_exposure"]
    axes = [table[dim].values.astype(float) for dim in ("entry_age", "duration")]
    keys = [settings.for_cause(str(cause)) for cause in table["cause"].values]
    fit = partial(_graduate_surfaces, axes=axes, keys=keys, settings=settings)
    results = fit_lazily(fit, events, exposure, _CELL, [*_CORE_DIMS.values()], {"test": len(TESTS)})
    independent, dependent, _ = graduated_probabilities(
        results[0], events, exposure, "entry_age", estimate
    )
    return VARIABLES.add_to(
        table,
        **dict(zip(_CORE_DIMS, results, strict=True)),
        select_q_independent_graduated=independent,
        select_q_dependent_graduated=dependent,
    )


def _graduate_surfaces(
    events: Array, exposure: Array, axes: list[Array], keys: list[Graduation], settings: Graduate
) -> tuple[Array, ...]:
    sizes = dict(zip(_CELL, events.shape[1:], strict=True), test=len(TESTS))
    results = tuple(
        np.full((len(events), *(sizes[dim] for dim in dims)), np.nan)
        for dims in _CORE_DIMS.values()
    )
    for group, cause in np.ndindex(events.shape[:2]):
        if keys[cause].method != "none":
            data = observed(events[group, cause], exposure[group])
            surface = _surface(*data, axes, keys[cause], settings)
            for result, values in zip(results, surface, strict=True):
                result[group, cause] = values
    return results


def _surface(
    events: Array, exposure: Array, axes: list[Array], keys: Graduation, settings: Graduate
) -> tuple[Array | float, ...]:
    """The variables of `_CORE_DIMS` for one cause and group."""
    curves, smoothing = whittaker_surface(
        axes[0],
        axes[1],
        events,
        exposure,
        order=(keys.order, settings.duration_order),
        smoothing=(keys.smoothing, settings.duration_smoothing),
        min_events=keys.min_events,
    )
    rate = np.where(np.isinf(curves.rate), np.nan, curves.rate)
    expected = curves.expected(exposure)
    tests = adequacy(events, expected, curves.covariance)
    widening = tests.widening[:, None] if keys.widen_intervals else 1
    edf = np.nansum(tests.edf) or np.nan
    # Durations that were graduated one by one have no smoothing in common.
    common = np.where((smoothing == smoothing[0]).all(0), smoothing[0], np.nan)
    interval = limits(rate, np.sqrt(curves.variance * widening))
    residual = standardised(events, expected)
    return rate, *interval, residual, tests.statistic, tests.p_value, edf, *common
