"""Forecasts each cause of each group, and joins the causes into probabilities and expectancies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from decrement.config.forecast import Forecast
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import assumptions_of
from decrement.errors import Refusal
from decrement.models.arrays import Array, Mask, quotient
from decrement.models.competition import CERTAIN_FORCE, Competition
from decrement.models.forecast.expectancy import life_expectancy
from decrement.models.forecast.projection import Projection
from decrement.transforms.blas import one_blas_thread
from decrement.transforms.by_group import by_group
from decrement.transforms.estimator import LIVES
from decrement.transforms.forecast.experience import AMOUNTS, Series, inputs_of, series_by_group
from decrement.transforms.forecast.plan import Plan, plan_of, without_gaps
from decrement.transforms.forecast.scale import Scale, scale_for
from decrement.transforms.forecast.series import (
    SeriesForecast,
    backtest,
    by_model,
    by_scale,
    extended,
    observed_improvement,
)
from decrement.transforms.forecast.variables import COHORT, SCORES, VARIABLES, YEAR
from decrement.transforms.rates import competition
from decrement.transforms.variables import ENDS, named_with_limits, with_axis

_PARAMETERS = {
    "lee-carter": ("a", "b"),
    "cbd": ("k2", "k2_drift", "k2_sd"),
    "apc": ("a", "g"),
}
_OF_EVERY_FIT = ("fitted", "residual", "deviance", "degrees_of_freedom", "k", "k_drift", "k_sd")


def forecast(
    table: xr.Dataset, settings: Forecast, *, improvement: xr.Dataset | None = None
) -> xr.Dataset:
    """Add the forecast of each cause and group, and life expectancy along it."""
    if not {"events", "exposure"} <= set(table) and (
        settings.model != "scale" or settings.backtest
    ):
        key = "backtest" if settings.model == "scale" else f'model = "{settings.model}"'
        raise Refusal(
            f"[forecast] {key} needs events and exposure, which the table lacks. Give those as "
            'the input, or carry its rates forward with model = "scale" and no backtest.'
        )
    plan = plan_of(table, settings)
    inputs = inputs_of(table)
    if settings.model == "scale":
        scale = scale_for(table, plan, improvement)
    else:
        scale, inputs = None, without_gaps(inputs, plan)
    causes = competition(table["cause"], assumptions_of(table))

    def step(chunk: xr.Dataset) -> xr.Dataset:
        with one_blas_thread():
            return _add_forecasts(chunk, plan, scale, causes)

    return by_group(table, step, inputs)


class _Figures:
    """The stage's variables for some groups, missing until they are filled in."""

    def __init__(self, table: xr.Dataset, plan: Plan, names: Sequence[str]) -> None:
        self.plan = plan
        self.arrays = {
            name: np.full([table.sizes[dim] for dim in VARIABLES[name].dims], np.nan)
            for name in names
        }

    def put(self, figures: dict[str, Array | float], **places: Any) -> None:
        """Store those figures that the study has, at these places; by default the ages forecast."""
        places = {"age": self.plan.ages} | places
        for name in figures.keys() & self.arrays.keys():
            dims, values = VARIABLES[name].dims, np.asarray(figures[name])
            if YEAR in dims:
                values = values[:, : len(self.plan.years)]
            own = self.arrays[name][..., places["group"]]
            if "cause" in dims and "cause" in places:
                own = own[..., places["cause"]]
            own[tuple(places.get(dim, slice(None)) for dim in dims[: own.ndim])] = values


def _names(table: xr.Dataset, settings: Forecast, causes: Competition) -> list[str]:
    """The variables that a study has."""
    fitted = settings.model != "scale"
    ends = ENDS if fitted else ENDS[:1]
    stems = ["rate", *["rate_amount"] * ("rate_amount" in table)]
    own = ["rate_extended"]
    # A central rate does not say how a cause parts between its instant and the rest of the year.
    if not (causes.timed & causes.during).any():
        stems += ["ex", "cohort_ex"]
        own += ["q_independent", "q_dependent"]
    own += [stem + end for stem in stems for end in ends]
    own += [*_OF_EVERY_FIT, *_PARAMETERS[settings.model]] if fitted else []
    names = [f"forecast_{name}" for name in own]
    if settings.backtest:
        shown = [score for score in SCORES if fitted or score != "coverage"]
        names += [f"backtest_{score}{end}" for score in shown for end in ("", "_no_change")]
    by_years = table.sizes["calendar"] > 1 and (table["calendar_width"] == 1).all()
    return names + ["improvement"] * bool(by_years and "events" in table)


def _add_forecasts(
    table: xr.Dataset, plan: Plan, scale: Scale | None, causes: Competition
) -> xr.Dataset:
    table = with_axis(table, YEAR, plan.years, "year forecast", "1")
    age = table["age"].values
    if plan.settings.model == "apc":
        first, last = plan.calendar[[0, -1]] - age[plan.ages][[-1, 0]]
        table = with_axis(table, COHORT, np.arange(first, last + 1), "year less age", "1")
    figures = _Figures(table, plan, _names(table, plan.settings, causes))
    failed = np.zeros(table["rate"].shape, bool)
    certain = np.zeros(failed[:, 0].shape, bool)
    if scale and "events" not in table and "q_independent" in table:
        certain = table["q_independent"].values[:, scale.base] >= 1

    def forecast_of(series: Series) -> SeriesForecast | None:
        return by_scale(series, plan, scale) if scale else by_model(series, plan)

    for group, each_cause in enumerate(series_by_group(table, plan, LIVES)):
        forecasts = [forecast_of(series) for series in each_cause]
        for cause, (series, found) in enumerate(zip(each_cause, forecasts, strict=True)):
            own = _rates("forecast_rate", found) | (found.figures if found else {})
            if "improvement" in figures.arrays:
                observed = observed_improvement(series, plan)
                figures.put({"improvement": observed}, age=slice(None), cause=cause, group=group)
            if plan.settings.backtest:
                own |= backtest(series, plan, scale)
            figures.put(own, calendar=series.used, cause=cause, group=group)
            failed[plan.ages, :, cause, group] = found is None
        if projections := _of_all_causes(each_cause, forecasts, plan):
            _join_causes(figures, group, projections, causes, age, certain[..., group])
    for group, each_cause in enumerate(series_by_group(table, plan, AMOUNTS)):
        for cause, series in enumerate(each_cause):
            found = forecast_of(series)
            figures.put(_rates("forecast_rate_amount", found), cause=cause, group=group)
    for name in {"forecast_q_independent", "forecast_q_dependent"} & figures.arrays.keys():
        figures.arrays[name][np.broadcast_to(failed[:, :1], figures.arrays[name].shape)] = np.nan
    table = VARIABLES.add_to(table, **figures.arrays)
    return with_flag(table, Flag.FORECAST_FAILED, xr.DataArray(failed, dims=table["rate"].dims))


def _rates(name: str, found: SeriesForecast | None) -> dict[str, Array | float]:
    if found is None:
        return {}
    return named_with_limits(name, (found.projection.rate, *found.projection.limits))


def _of_all_causes(
    each_cause: list[Series], forecasts: list[SeriesForecast | None], plan: Plan
) -> list[Projection]:
    """Each cause up to the last age. One that has no fit has a rate of 0 if it had no events."""
    found = [extended(each, plan) if each else None for each in forecasts]
    if not (some := next((each for each in found if each), None)):
        return []

    def unfitted(series: Series) -> Projection:
        idle = series.exposure.any() and not series.events[plan.ages.start :].any()
        return replace(
            some,
            rate=np.full_like(some.rate, 0 if idle else np.nan),
            shocks=np.zeros_like(some.shocks),
            cohort_error=np.zeros_like(some.rate),
        )

    return [each or unfitted(series) for each, series in zip(found, each_cause, strict=True)]


def _join_causes(
    figures: _Figures,
    group: int,
    projections: list[Projection],
    causes: Competition,
    age: np.ndarray,
    certain: Mask,
) -> None:
    """Store the probabilities and the life expectancies of one group."""
    plan, onwards = figures.plan, slice(figures.plan.ages.start, None)
    age, certain, count = age[onwards], certain[onwards, None], plan.ages.stop - plan.ages.start
    rate = np.stack([each.rate for each in projections], axis=-1)
    ends = certain.sum(axis=-1, keepdims=True) > 0
    rate = np.where(ends, certain * CERTAIN_FORCE, rate)
    independent, dependent = causes.probabilities(rate[:count, : len(plan.years)])
    if ends.any():
        independent = np.where(certain[:count], 1, independent)
        share = quotient(certain.astype(float), certain.sum(axis=-1, keepdims=True))
        dependent = np.where(ends[:count], share[:count], dependent)
    figures.put(
        {"forecast_q_independent": independent, "forecast_q_dependent": dependent}, group=group
    )
    # The last class that anyone leaves is the open one.
    last = np.flatnonzero(np.nansum(rate[:, 0], axis=-1) > 0).max(initial=0)
    closed = rate[np.minimum(np.arange(len(age)), last)]
    figures.put({"forecast_rate_extended": closed}, age=onwards, group=group)
    if "forecast_ex" not in figures.arrays:
        return
    single = np.searchsorted(age, np.arange(age[0], age[last] + 1), "right") - 1
    rate = rate[single]
    projections = [
        replace(each.at_ages(single, np.ones(len(single))), rate=rate[..., cause])
        for cause, each in enumerate(projections)
    ]
    staying = np.exp(-rate.sum(axis=-1))
    if causes.timed.any():
        staying = 1 - causes.probabilities(rate)[1].sum(axis=-1)
    shown = age[: min(count, last + 1)] - age[0]
    for name, cohort in (("forecast_ex", False), ("forecast_cohort_ex", True)):
        found = life_expectancy(projections, staying, len(plan.years), cohort=cohort)
        own = named_with_limits(name, (each[shown] for each in found))
        figures.put(own, age=slice(onwards.start, onwards.start + len(shown)), group=group)
