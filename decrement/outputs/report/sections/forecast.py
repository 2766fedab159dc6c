"""The forecast: rates and life expectancy with their limits, the fit, and the back-test."""

from collections.abc import Iterator

import numpy as np

from decrement.models.arrays import Array
from decrement.outputs.report.blocks import Block, Table
from decrement.outputs.report.charts import ChartAxis, Figure, Mark, figure
from decrement.outputs.report.excerpt import YEAR, Excerpt, positive, spread
from decrement.outputs.text import MISSING, between, fixed, percent

_AGES_SHOWN = 4
_LIMITS = ("_lower", "_upper")
_EXPECTANCIES = {"forecast_ex": "at the year's rates", "forecast_cohort_ex": "along the cohort"}
# Each variable's heading, how it is printed, and to how many decimals.
_MEASURES = {
    "forecast_deviance": ("Deviance", fixed, 1),
    "forecast_degrees_of_freedom": ("Degrees of freedom", fixed, 0),
    "backtest_error": ("Back-test error", percent, 1),
    "backtest_error_no_change": ("Error of no change", percent, 1),
    "backtest_coverage": ("Within the limits", percent, 0),
    "backtest_coverage_no_change": ("Within those of no change", percent, 0),
}


def forecast(excerpt: Excerpt) -> Iterator[Block]:
    """Rates and life expectancy in the years to come, and how well the model has done."""
    if "forecast_rate" not in excerpt:
        return
    known = np.isfinite(excerpt.over_time("forecast_rate", forecast_year=0))
    ages = np.flatnonzero(known.any(axis=(0, 2)))
    if not ages.size:
        return
    yield _rates(excerpt, ages[spread(len(ages), _AGES_SHOWN)])
    if all(name in excerpt for name in _EXPECTANCIES):
        yield from _expectancy(excerpt, int(ages[0]))
    if "improvement" in excerpt:
        yield _improvement(excerpt)
    if "forecast_residual" in excerpt:
        yield _residuals(excerpt)
    yield from _measures(excerpt)


def _of(excerpt: Excerpt, name: str, group: str, cause: str | None = None, **at: int) -> Array:
    values: Array = excerpt.over_time(name, cause, **at)[excerpt.groups.index(group)]
    return values


def _path(
    excerpt: Excerpt, name: str, group: str, cause: str | None, age: int, colour: str, label: str
) -> list[Mark]:
    """A line along the years forecast, on the band of its limits if it has any."""
    years = excerpt.table["forecast_year"].values
    line = Mark("line", years, _of(excerpt, name, group, cause, age=age), None, colour, label)
    if not all(name + end in excerpt for end in _LIMITS):
        return [line]
    lower, upper = (_of(excerpt, name + end, group, cause, age=age) for end in _LIMITS)
    return [Mark("band", years, lower, upper, colour), line]


def _rates(excerpt: Excerpt, ages: np.ndarray) -> Figure:
    def marks(group: str, cause: str) -> list[Mark]:
        found = []
        for number, age in enumerate(ages):
            colour, label = f"c{number}", f"{excerpt.scale} {excerpt.age_labels[age]}"
            if excerpt.dated and "rate" in excerpt:
                observed = positive(_of(excerpt, "rate", group, cause, age=age))
                found.append(Mark("dots", excerpt.years, observed, None, colour))
            if "forecast_fitted" in excerpt:
                fitted = positive(_of(excerpt, "forecast_fitted", group, cause, age=age))
                found.append(Mark("line", excerpt.years, fitted, None, colour))
            found += _path(excerpt, "forecast_rate", group, cause, age, colour, label)
        return found

    caption = "Dots are crude rates. " * (excerpt.dated and "rate" in excerpt)
    caption += "Lines are the model's rates."
    if "forecast_rate_lower" in excerpt:
        caption += (
            " Bands are 95% limits, which hold only if the past trend and its wandering go on."
        )
    panels = excerpt.by_cause_and_group(marks)
    return figure("Rates forecast", caption, panels, YEAR, ChartAxis("Rate a year", log=True))


def _expectancy(excerpt: Excerpt, age: int) -> Iterator[Block]:
    noun = f"{excerpt.expectancy_noun} at" + " duration" * (excerpt.scale != "age")
    title, years = f"{noun} {excerpt.table['age'].values[age]}", excerpt.table["forecast_year"]

    def marks(group: str) -> list[Mark]:
        return [
            mark
            for number, (name, label) in enumerate(_EXPECTANCIES.items())
            for mark in _path(excerpt, name, group, None, age, f"c{number}", label)
        ]

    def printed(name: str, group: str, year: int) -> str:
        value, *limits = (
            fixed(float(_of(excerpt, name + end, group, age=age)[year]), 1)
            for end in ("", *_LIMITS)
            if name + end in excerpt
        )
        return f"{value} ({between(*limits)})" if len(limits) == 2 and value != MISSING else value

    caption = "A cohort meets each later year's rates as it ages, so it gains from their fall."
    yield figure(f"{title}, forecast", caption, excerpt.by_group(marks), YEAR, ChartAxis("Years"))
    rows = [(group, year) for group in excerpt.groups for year in spread(len(years), 3)]
    labels = [f"{excerpt.name(group=group)} {years.values[year]}".strip() for group, year in rows]
    columns = [
        (label.capitalize(), [printed(name, *row) for row in rows])
        for name, label in _EXPECTANCIES.items()
    ]
    yield Table(f"{title}, in years", [("", labels), *columns])


def _improvement(excerpt: Excerpt) -> Figure:
    def marks(group: str, cause: str) -> list[Mark]:
        return [Mark("dots", excerpt.ages, 100 * _of(excerpt, "improvement", group, cause))]

    return figure(
        "Observed improvement",
        "How fast each rate fell along its trend, over the years fitted. Below 0 it rose.",
        excerpt.by_cause_and_group(marks),
        excerpt.age_axis,
        ChartAxis("Fall a year, %", include=(0,)),
    )


def _residuals(excerpt: Excerpt) -> Figure:
    born = (excerpt.years - excerpt.ages[:, None]).round().astype(int)
    cohorts, places = np.unique(born, return_inverse=True)

    def marks(group: str, cause: str) -> list[Mark]:
        residual = _of(excerpt, "forecast_residual", group, cause).ravel()
        cells = np.bincount(places.ravel(), np.isfinite(residual))
        total = np.bincount(places.ravel(), np.nan_to_num(residual))
        return [Mark("dots", cohorts, total / np.sqrt(np.where(cells > 0, cells, np.nan)))]

    return figure(
        "The fit's residuals by cohort",
        "Each cohort's deviance residuals, summed and over the root of their number. A run beyond "
        "2 or −2 is a cohort effect that the model misses.",
        excerpt.by_cause_and_group(marks),
        ChartAxis(f"Year less {excerpt.scale}", whole=True),
        ChartAxis("Residual", include=(-2, 2)),
    )


def _measures(excerpt: Excerpt) -> Iterator[Table]:
    series = [(group, cause) for cause in excerpt.causes for group in excerpt.groups]
    columns = [
        (heading, [form(float(_of(excerpt, name, *each)), decimals) for each in series])
        for name, (heading, form, decimals) in _MEASURES.items()
        if name in excerpt
    ]
    if columns:
        caption = (
            "The back-test forecasts the last years from the earlier ones. Its error is that of "
            "each cell's events, summed, as a share of all events."
        )
        yield Table(
            "Fit and back-test" if "backtest_error" in excerpt else "Fit",
            [("", [excerpt.name(cause, group) for group, cause in series]), *columns],
            caption * ("backtest_error" in excerpt),
        )
