"""The forecast of one cause in one group: its fit, its parameters and its back-test."""

from dataclasses import dataclass, field, replace

import numpy as np

from decrement.models.arrays import Array, Integers, Mask, quotient
from decrement.models.forecast.fitting import (
    FEWEST_YEARS,
    MODELS,
    Fit,
    deviances,
    log_linear,
    with_oldest_pooled,
)
from decrement.models.forecast.projection import Projection, Walk, project, scores, without_change
from decrement.transforms.forecast.experience import Series
from decrement.transforms.forecast.plan import Plan
from decrement.transforms.forecast.scale import Scale
from decrement.transforms.forecast.variables import SCORES

# Ages beyond those forecast keep the proportion that they had in this many of the last years.
_RECENT_YEARS = 10
# They follow as many of the last ages as give a yearly improvement with this standard error.
_TREND_ERROR = 0.0025


@dataclass(frozen=True)
class SeriesForecast:
    """The projection of the ages forecast, and the variables that describe it."""

    projection: Projection
    anchor: int
    """The place among the ages forecast of the last that has a positive rate."""
    trend: Projection
    """The ages after the `anchor` move as it does in this."""
    older: Array
    """By every age: its rate as a multiple of the anchor's in `trend`."""
    figures: dict[str, Array | float] = field(default_factory=dict)
    """Those by age are on the ages forecast, and those by year on the years used."""


def by_model(series: Series, plan: Plan) -> SeriesForecast | None:
    """The forecast by a fitted model, or None if there is no fit."""
    if not (found := _fitted(series, plan, series.used, plan.later)):
        return None
    fit, projection = found
    events, exposure = _cells(series, plan, series.used)
    rate = fit.rate
    fitted = np.where(exposure > 0, rate, np.nan)
    parts = deviances(events, exposure * fitted)
    figures = _parameters(fit, plan, plan.calendar[series.used], int((fitted > 0).sum()))
    figures |= {
        "forecast_fitted": fitted,
        "forecast_residual": np.sign(events - exposure * fitted) * np.sqrt(parts),
        "forecast_deviance": float(np.nansum(parts)),
    }
    anchor = _last_positive(projection)
    trend = projection
    if plan.settings.model == "lee-carter":
        year = plan.calendar[series.used]
        pooled = with_oldest_pooled(fit, events, year, _TREND_ERROR)
        rate, trend = pooled.rate, project(pooled, year, exposure > 0, plan.later) or projection
    recent = np.flatnonzero(series.used)[np.isfinite(rate[anchor])][-_RECENT_YEARS:]
    at_anchor = rate[anchor, np.isfinite(rate[anchor])][-_RECENT_YEARS:]
    observed = quotient(
        series.events[:, recent].sum(axis=1), series.exposure[:, recent] @ at_anchor
    )
    extrapolated = quotient(series.rate[:, recent].sum(axis=1), at_anchor.sum())
    older = np.where(np.isnan(observed), extrapolated, observed)
    return SeriesForecast(projection, anchor, trend, older, figures)


def by_scale(series: Series, plan: Plan, scale: Scale) -> SeriesForecast:
    """The rates of the base year, improved by the scale."""
    base = series.rate[:, scale.base]
    projection = _improved(series, plan, scale, scale.base, scale.base_year, plan.later)
    anchor = _last_positive(projection)
    return SeriesForecast(projection, anchor, projection, quotient(base, base[plan.ages][anchor]))


def extended(forecast: SeriesForecast, plan: Plan) -> Projection:
    """The projection from the first age forecast to the table's last."""
    projection, older = forecast.projection, forecast.older[plan.ages.start :]
    places = np.arange(len(older))
    own = np.zeros(len(older), bool)
    own[: len(projection.rate)] = ~np.isnan(projection.rate[:, 0])
    own |= places <= forecast.anchor
    rows = np.where(own, places, len(projection.rate) + forecast.anchor)
    return projection.then(forecast.trend).at_ages(rows, np.where(own, 1, older))


def observed_improvement(series: Series, plan: Plan) -> Array:
    """At every age, the share by which the log-linear trend of the rate falls each year."""
    events, exposure = series.events[:, series.used], series.exposure[:, series.used]
    if series.used.sum() < 2:
        return np.full(len(events), np.nan)
    year = plan.calendar[series.used]
    return -np.expm1(log_linear(events, exposure, year - year.mean())[1])


def backtest(series: Series, plan: Plan, scale: Scale | None) -> dict[str, Array | float]:
    """How the forecast from the earlier years fared in the last ones, and how no change did."""
    first = np.flatnonzero(plan.fitted)[-(plan.settings.backtest or 1)]
    early = series.used & (np.arange(len(series.used)) < first)
    late = series.used & ~early
    if not (early.any() and late.any()):
        return {}
    later = plan.calendar[late]
    if scale:
        base = np.flatnonzero(early)[-1]
        projection = _improved(series, plan, scale, base, plan.calendar[base], later)
        held = replace(projection, rate=series.rate[plan.ages, [base] * len(later)])
    elif found := _fitted(series, plan, early, later):
        projection = found[1]
        held = without_change(projection, found[0].rate, plan.calendar[early])
    else:
        return {}
    events, exposure = _cells(series, plan, late)
    cells = (exposure > 0) & np.isfinite(projection.rate + held.rate)
    return {
        f"backtest_{score}{ending}": value
        for ending, each in (("", projection), ("_no_change", held))
        for score, value in zip(SCORES, scores(each, events, exposure, cells), strict=True)
    }


def _cells(series: Series, plan: Plan, years: Mask) -> tuple[Array, Array]:
    return series.events[plan.ages, years], series.exposure[plan.ages, years]


def _fitted(
    series: Series, plan: Plan, years: Mask, later: Integers
) -> tuple[Fit, Projection] | None:
    if years.sum() < FEWEST_YEARS:
        return None
    (events, exposure), year = _cells(series, plan, years), plan.calendar[years]
    fit = MODELS[plan.settings.model](events, exposure, plan.middle[plan.ages], year)
    projection = project(fit, year, exposure > 0, later) if fit else None
    return (fit, projection) if fit and projection else None


def _improved(
    series: Series, plan: Plan, scale: Scale, base: int, year: int, later: Integers
) -> Projection:
    factors = scale.factors(series.cause, series.group, year, later)
    return Projection.certain(series.rate[plan.ages, base, None] * factors, later - year)


def _last_positive(projection: Projection) -> int:
    return int(np.flatnonzero(projection.rate[:, 0] > 0).max(initial=0))


def _parameters(fit: Fit, plan: Plan, year: Integers, cells: int) -> dict[str, Array | float]:
    walk, has_level = Walk.of(fit.index, year), np.isfinite(fit.level)
    found: dict[str, Array | float] = {
        "forecast_a": np.where(has_level, fit.level, np.nan),
        "forecast_b": np.where(has_level, fit.response[:, 0], np.nan),
    }
    for term, name in enumerate(("forecast_k", "forecast_k2")[: fit.index.shape[1]]):
        found[name], found[f"{name}_drift"] = fit.index[:, term], walk.drift[term]
        found[f"{name}_sd"] = float(np.linalg.norm(walk.shocks[:, term]))
    free = fit.index.size
    if plan.settings.model == "lee-carter":
        free += 2 * int(has_level.sum()) - 2
    if (effect := fit.cohort_effect) is not None:
        free += int(has_level.sum() + np.isfinite(effect).sum()) - 3
        margins = year[0] - plan.calendar[0], plan.calendar[-1] - year[-1]
        known = np.where(np.isfinite(effect), effect, np.nan)
        found["forecast_g"] = np.pad(known, margins, constant_values=np.nan)
    return found | {"forecast_degrees_of_freedom": cells - free}
