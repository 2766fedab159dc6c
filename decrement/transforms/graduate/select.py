"""Graduation of a select table, as a surface over age at entry and duration."""

import numpy as np
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.config.graduate import Graduate, Graduation
from decrement.datasets.table import with_variables
from decrement.models.arrays import Array
from decrement.models.graduation.adequacy import standardised
from decrement.models.graduation.curves import limits, observed
from decrement.models.graduation.whittaker import whittaker_surface
from decrement.transforms.graduate.consistent import graduated_probabilities
from decrement.transforms.graduate.threads import on_one_thread

_BY_CELL = (
    "select_rate_graduated",
    "select_rate_graduated_lower",
    "select_rate_graduated_upper",
    "select_residual",
)
_BY_SURFACE = ("select_graduation_edf", "select_smoothing_entry_age", "select_smoothing_duration")
_CORE = ["cause", "duration", "entry_age"]


def graduate_select(table: xr.Dataset, settings: Graduate, estimate: Estimate) -> xr.Dataset:
    """The table with its select rates graduated."""
    events, exposure = table["select_events"], table["select_exposure"]
    results = xr.apply_ufunc(
        on_one_thread(_graduate_block),
        events,
        exposure,
        kwargs={
            "entry_age": table["entry_age"].values.astype(float),
            "duration": table["duration"].values.astype(float),
            "keys": [settings.for_cause(str(cause)) for cause in table["cause"].values],
            "settings": settings,
        },
        input_core_dims=[_CORE, _CORE[1:]],
        output_core_dims=[_CORE] * len(_BY_CELL) + [["cause"]] * len(_BY_SURFACE),
        dask="parallelized",
        output_dtypes=[float] * len(_BY_CELL + _BY_SURFACE),
    )
    independent, dependent, _ = graduated_probabilities(
        results[0], events, exposure, "entry_age", estimate
    )
    return with_variables(
        table,
        **dict(zip(_BY_CELL + _BY_SURFACE, results, strict=True)),
        select_q_independent_graduated=independent,
        select_q_dependent_graduated=dependent,
    )


def _graduate_block(
    events: Array,
    exposure: Array,
    entry_age: Array,
    duration: Array,
    keys: list[Graduation],
    settings: Graduate,
) -> tuple[Array, ...]:
    by_cell = np.full((len(_BY_CELL), *events.shape), np.nan)
    by_surface = np.full((len(_BY_SURFACE), *events.shape[:2]), np.nan)
    for group, cause in np.ndindex(events.shape[:2]):
        own = keys[cause]
        if own.method == "none":
            continue
        actual, exposed = observed(events[group, cause], exposure[group])
        curves, smoothing = whittaker_surface(
            entry_age,
            duration,
            actual,
            exposed,
            order=(own.order, settings.duration_order),
            smoothing=(own.smoothing, settings.duration_smoothing),
            min_events=own.min_events,
        )
        if np.isnan(curves.log_rate).all():
            continue
        rate = np.where(np.isinf(curves.rate), np.nan, curves.rate)
        expected = curves.expected(exposed)
        interval = limits(rate, np.sqrt(curves.variance))
        by_cell[:, group, cause] = rate, *interval, standardised(actual, expected)
        shared = np.where((smoothing == smoothing[0]).all(0), smoothing[0], np.nan)
        by_surface[:, group, cause] = (curves.variance * expected).sum(), *shared
    return (*by_cell, *by_surface)
