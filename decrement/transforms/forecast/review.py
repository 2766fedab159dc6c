"""What the forecast shows, and why any of it is missing or in doubt."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from decrement.config.forecast import Forecast
from decrement.datasets.flags import under_a_floor
from decrement.datasets.labels import cells_named, number_ranges, value_range
from decrement.datasets.reconciliation import Note
from decrement.datasets.table import axis_name, scale_of
from decrement.transforms.forecast.plan import Plan, plan_of
from decrement.transforms.forecast.variables import YEAR

MODEL_NAMES = {
    "lee-carter": "the Lee-Carter model",
    "cbd": "the Cairns-Blake-Dowd model",
    "apc": "the age-period-cohort model",
    "scale": "the scale of improvement",
}
_FEW_YEARS = 10
_FAST_CHANGE = 0.1
_FASTER_IN_LAST_CLASS = 0.015
_POOR_FIT = 3
_LOW_COVERAGE = 0.8
# With more years than this left in the last class, a table stops young.
_LONG_LAST_CLASS = 15

_finding = partial(Note, "forecast")
_warning = partial(_finding, warning=True)


def review_forecast(table: xr.Dataset, settings: Forecast) -> list[Note]:
    """The headline figures, the back-test, and the reason for every doubt."""
    plan = plan_of(table, settings)
    last_class = table["forecast_rate_extended"].isel({"age": -1, YEAR: [0, -1]}, drop=True)
    table = table.assign(withheld=under_a_floor(table).isel(calendar=-1, drop=True))
    table = table.isel({"age": plan.ages, YEAR: [0, -1]}).assign(last_class=last_class)
    own = ("forecast_", "backtest_", "last_class", "withheld")
    read = [n for n in map(str, table) if n.startswith(own) and "calendar" not in table[n].dims]
    table = table[[*read, *["forecast_k"] * ("forecast_k" in table)]].assign_coords(table.coords)
    table = table.compute()
    notes = [_finding(text) for text in _findings(table, plan)]
    notes += [_warning(text) for text in _doubts_of_all(table, plan)]
    for where, noun, text in _doubts(table, plan):
        if where.any():
            named = cells_named(table, where, noun).removesuffix(" ()")
            notes.append(_warning(f"{named}: {text}"))
    return notes


def _yearly_change(rate: xr.DataArray, plan: Plan) -> xr.DataArray:
    """From the rates of the first and the last year."""
    rate = rate.where(rate > 0)
    ratio = rate.isel({YEAR: 1}, drop=True) / rate.isel({YEAR: 0}, drop=True)
    return ratio ** (1 / (len(plan.years) - 1)) - 1 if len(plan.years) > 1 else ratio * np.nan


def _findings(table: xr.Dataset, plan: Plan) -> Iterator[str]:
    change, year = _yearly_change(table["forecast_rate"], plan), plan.years[-1]
    if change.notnull().any():
        yield (
            f"By {MODEL_NAMES[plan.settings.model]}, rates change by "
            f"{value_range(change.mean('age'), '+.1%')} a year until {year}, on average over "
            f"{axis_name(table)}."
        )
    if "forecast_ex" in table and table["forecast_cohort_ex"][0, 1].notnull().any():
        first = table.isel({"age": 0, YEAR: 1})
        subject = "Life expectancy" if scale_of(table) == "age" else "The expected stay"
        yield (
            f"{subject} at {axis_name(table)} {first['age'].item()} in {year} is forecast as "
            f"{value_range(first['forecast_ex'], '.1f')} years at that year's rates, and as "
            f"{value_range(first['forecast_cohort_ex'], '.1f')} along the cohort."
        )
    if "backtest_error" in table and table["backtest_error"].notnull().any():
        spans = {n: value_range(table[n], ".1%") for n in map(str, table) if "backtest" in n}
        years = number_ranges(plan.calendar[plan.fitted][-(plan.settings.backtest or 1) :])
        yield (
            f"Back-test on {years}: the events forecast were out by {spans['backtest_error']}, "
            f"against {spans['backtest_error_no_change']} with no change."
        ) + (
            f" The 95% limits held {spans['backtest_coverage']} of the cells, against "
            f"{spans['backtest_coverage_no_change']}."
            if "backtest_coverage" in spans
            else ""
        )


def _doubts_of_all(table: xr.Dataset, plan: Plan) -> Iterator[str]:
    first, last = plan.calendar[[0, -1]]
    if idle := [year for year in plan.settings.skip_years if not first <= year <= last]:
        yield (
            f"skip_years under [forecast] names {number_ranges(np.array(idle))}, which the table "
            "does not have. Check the years."
        )
    if plan.settings.model != "scale" and (count := plan.fitted.sum()) < _FEW_YEARS:
        yield (
            f"The forecast rests on {count} years, so its trend is uncertain and its limits are "
            'too narrow. Add years, or use model = "scale".'
        )
    if "entry_age" in table.coords:
        yield "The forecast is of the ultimate table. The select rates are not carried forward."
    if "forecast_ex" not in table:
        yield (
            "The forecast has rates but no probabilities or life expectancy, since a cause acts "
            "both at an instant and through the year. To have them, make it two causes."
        )


def _doubts(table: xr.Dataset, plan: Plan) -> Iterator[tuple[xr.DataArray, str, str]]:
    """Where each doubt holds, what is counted there, and its words."""
    rate = table["forecast_rate"].isel({YEAR: 0}, drop=True)
    made = rate.notnull().any("age")
    if plan.settings.model == "scale":
        closing = table.get("forecast_q_independent", rate * 0) == 1
        lacking = rate.isnull() & ~closing.any([d for d in closing.dims if d == YEAR])
        yield lacking, "rate", "The base year has no rate, so there is no forecast. Use [graduate]."
        yield rate == 0, "rate", "The base year had no event, so the forecast is 0. Use [graduate]."
    else:
        yield from _doubts_of_fits(table, plan, rate, made)
    yield (
        abs(_yearly_change(table["forecast_rate"], plan)) > _FAST_CHANGE,
        "rate",
        f"The forecast changes by more than {_FAST_CHANGE:.0%} a year, which seldom lasts. With "
        "few events, use wider classes under [grid] or narrower ages under [forecast].",
    )
    if "forecast_rate_amount" in table:
        yield (
            made & table["forecast_rate_amount"].isnull().all(["age", YEAR]),
            "forecast",
            "The fit by amounts did not converge, so only lives are forecast.",
        )
    if "forecast_ex" in table:
        has_ex = table["forecast_cohort_ex"].isel(age=0, drop=True).notnull().all(YEAR)
        last_class = table["last_class"].sum("cause")
        yield (
            made.any("cause") & ~has_ex & ~table["withheld"],
            "table",
            "Some cause or age has no forecast, or one that no probability fits, so life "
            "expectancy is missing up to that age.",
        )
        yield (
            has_ex & (last_class.isel({YEAR: 0}, drop=True) < 1 / _LONG_LAST_CLASS),
            "table",
            "The table stops young, so the forecast life expectancy rests on the last class's rate "
            "holding for ever. Add older ages, or extend the rates with [graduate].",
        )
        usual = _yearly_change(table["forecast_rate"].sum("cause"), plan).mean("age")
        yield (
            has_ex & (_yearly_change(last_class, plan) < usual - _FASTER_IN_LAST_CLASS),
            "table",
            "The last class improves much faster than the others, and does so for ever, so life "
            "expectancy may be far too high. If it has few events, end ages under [forecast] "
            "before it.",
        )
    if "backtest_error" in table:
        yield (
            made & table["backtest_error"].isnull(),
            "forecast",
            "There is no back-test: the earlier years give no fit, or the later ones had no event.",
        )
        yield (
            table["backtest_error"] > table["backtest_error_no_change"],
            "forecast",
            "In the back-test, no change did better. Try another model or other years.",
        )
    if "backtest_coverage" in table:
        yield (
            table["backtest_coverage"] < _LOW_COVERAGE,
            "forecast",
            f"In the back-test, the 95% limits held under {_LOW_COVERAGE:.0%} of the cells. Take "
            "them as too narrow.",
        )


def _doubts_of_fits(
    table: xr.Dataset, plan: Plan, rate: xr.DataArray, made: xr.DataArray
) -> Iterator[tuple[xr.DataArray, str, str]]:
    yield made & rate.isnull(), "rate", "Too few years have exposure, so there is no forecast."
    yield rate == 0, "rate", "No year had an event, so the forecast is 0, with no limits."
    yield (
        (made & table["forecast_k"].isnull()).any("cause")
        & xr.DataArray(plan.fitted, dims="calendar"),
        "year",
        "There is no exposure at the ages forecast, so the fit leaves the year out.",
    )
    freedom = table["forecast_degrees_of_freedom"]
    yield (
        (freedom > 0) & (table["forecast_deviance"] > _POOR_FIT * freedom),
        "forecast",
        f"The deviance is over {_POOR_FIT} times its degrees of freedom, so the model misses a "
        "pattern that its limits do not count. See forecast_residual, and try other ages or "
        "another model.",
    )
