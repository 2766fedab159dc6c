"""Forecasts each cause of each group, and joins the causes into probabilities and expectancies."""

import numpy as np
import xarray as xr

from decrement.config.forecast import Forecast
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import assumptions_of
from decrement.errors import Refusal
from decrement.models.arrays import Array
from decrement.models.competition import Competition
from decrement.transforms.blas import one_blas_thread
from decrement.transforms.by_group import by_group
from decrement.transforms.estimator import LIVES
from decrement.transforms.forecast.experience import AMOUNTS, Series, inputs_of, series_by_group
from decrement.transforms.forecast.figures import (
    Figures,
    SingleAges,
    of_all_causes,
    put_expectancies,
    put_probabilities,
)
from decrement.transforms.forecast.plan import Plan, plan_of, without_gaps
from decrement.transforms.forecast.scale import Scale, scale_for
from decrement.transforms.forecast.series import (
    SeriesForecast,
    backtest,
    by_model,
    by_scale,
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
_GROUPS_AT_ONCE = 50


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
    figures = Figures(table, plan, _names(table, plan.settings, causes))
    failed = np.zeros(table["rate"].shape, bool)
    certain = np.zeros(failed[:, 0].shape, bool)
    if scale and "events" not in table and "q_independent" in table:
        certain = table["q_independent"].values[:, scale.base] >= 1

    waiting: list[SingleAges] = []
    for group, each_cause in enumerate(series_by_group(table, plan, LIVES)):
        forecasts = [_forecast_of(series, plan, scale) for series in each_cause]
        for cause, (series, found) in enumerate(zip(each_cause, forecasts, strict=True)):
            _put_series(figures, series, found, scale, cause=cause, group=group)
            failed[plan.ages, :, cause, group] = found is None
        if projections := of_all_causes(each_cause, forecasts, plan):
            rate = put_probabilities(figures, group, projections, causes, certain[..., group])
            if "forecast_ex" in figures.arrays:
                waiting.append(
                    SingleAges.of(group, projections, rate, causes, age[plan.ages.start :])
                )
        if len(waiting) == _GROUPS_AT_ONCE:
            put_expectancies(figures, waiting, age)
            waiting = []
    put_expectancies(figures, waiting, age)
    for group, each_cause in enumerate(series_by_group(table, plan, AMOUNTS)):
        for cause, series in enumerate(each_cause):
            found = _forecast_of(series, plan, scale)
            figures.put(_rates("forecast_rate_amount", found), cause=cause, group=group)
    for name in {"forecast_q_independent", "forecast_q_dependent"} & figures.arrays.keys():
        figures.arrays[name][np.broadcast_to(failed[:, :1], figures.arrays[name].shape)] = np.nan
    table = VARIABLES.add_to(table, **figures.arrays)
    return with_flag(table, Flag.FORECAST_FAILED, xr.DataArray(failed, dims=table["rate"].dims))


def _forecast_of(series: Series, plan: Plan, scale: Scale | None) -> SeriesForecast | None:
    return by_scale(series, plan, scale) if scale else by_model(series, plan)


def _put_series(
    figures: Figures,
    series: Series,
    found: SeriesForecast | None,
    scale: Scale | None,
    **places: int,
) -> None:
    """Store the rates of one cause in one group, with its fit, its back-test and its past trend."""
    own = _rates("forecast_rate", found) | (found.figures if found else {})
    if figures.plan.settings.backtest:
        own |= backtest(series, figures.plan, scale)
    figures.put(own, calendar=series.used, **places)
    if "improvement" in figures.arrays:
        observed = observed_improvement(series, figures.plan)
        figures.put({"improvement": observed}, age=slice(None), **places)


def _rates(name: str, found: SeriesForecast | None) -> dict[str, Array | float]:
    if found is None:
        return {}
    return named_with_limits(name, (found.projection.rate, *found.projection.limits))
