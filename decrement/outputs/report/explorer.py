"""What the reader can pick among: the figures that the page carries, and the frames of its charts.

The frames are drawn here, as every other chart is. Their axes hold all groups and periods, so the
script only places the points, and what is picked in turn can be compared by eye.
"""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from decrement.datasets.flags import Flag
from decrement.datasets.totals import TOTAL, periods_overlap, totals_of
from decrement.outputs.report.charts import Chart, ChartAxis, Mark, Panel, Shape, figure
from decrement.outputs.report.excerpt import RATE, YEAR, Excerpt, largest
from decrement.outputs.report.packing import Packed, page_data
from decrement.outputs.report.peers import widest
from decrement.outputs.summary import ENDS

MOST_BYTES = 7_000_000
"""Of the figures by age, which are most of the page."""
MOST_VALUES = 6_000_000
MOST_CAUSES = 40
_SPARE = 3
_WEIGHTS = {"lives": "", "amounts": "_amount"}
_CHANCE = ChartAxis("Chance", include=(0,))


@dataclass(frozen=True)
class Measure:
    """A column of a table. `{}` in its name is where `_amount` goes."""

    name: str
    heading: str
    decimals: int
    axis: ChartAxis | None = None
    """It is drawn, in one chart with the others that have the same `chart`."""
    chart: str = ""
    shape: Shape = "line"
    scale: float = 1
    weight: str = ""
    spare: int = 0


_CELLS = (
    Measure("exposure{}", "exposure", 1),
    Measure("events{}", "events", 2),
    Measure("rate{}", "crude rate", 6, RATE, "Rates", "dots"),
    Measure("rate{}_graduated", "graduated rate", 6, RATE, "Rates"),
    Measure("q_independent{}", "q", 6),
    Measure("q_independent{}_graduated", "graduated q", 6),
)
_SELECT = tuple(
    replace(m, name=f"select_{m.name}", chart=m.chart and "Select rates") for m in _CELLS
)
_FOLLOWED = (
    Measure("survival", "survival", 4, _CHANCE, "Survival"),
    Measure("relative_survival", "relative survival", 4, ChartAxis("Ratio"), "Relative survival"),
    Measure("cumulative_incidence", "cumulative incidence", 4, _CHANCE, "Cumulative incidence"),
)


@dataclass(frozen=True)
class Explorer:
    """The part of the page that its script works on."""

    data: str
    frames: dict[str, Chart]
    left_out: str
    is_empty: bool
    """Whether the release has none of the figures that the reader could pick among."""


def explorer(excerpt: Excerpt) -> Explorer:
    """The figures of every group, or as many periods and causes of them as the page can carry."""
    table = excerpt.table
    causes = _causes(excerpt)
    kept = table.isel(cause=causes) if len(causes) < table.sizes["cause"] else table
    years = ChartAxis("Years", include=(0,))
    ex = Measure("ex", excerpt.expectancy_noun.lower(), 2, years, excerpt.expectancy_noun)
    # With one cause, incidence only repeats survival.
    followed = _FOLLOWED[: 2 if table.sizes["cause"] == 1 and "survival" in table else None]
    by_age = _present(kept, (*_CELLS, *followed, ex))
    variables, periods = _by_age(excerpt, kept, by_age)
    trends, over_time = _trends(excerpt, kept)
    select = _present(kept, _SELECT)
    if sum(kept[name].size for each in select for name in _names(kept, each)) > MOST_VALUES:
        select = []
    if excerpt.study.publish.at_ages:
        by_age, select = ([replace(m, axis=None) for m in each] for each in (by_age, select))
    variables |= _packed(trends, over_time) | _packed(kept, select) | _ratios(excerpt)

    ages = excerpt.age_labels, excerpt.ages, excerpt.age_axis
    listings = [
        ("calendar", "period", excerpt.period_labels, excerpt.years, YEAR, over_time),
        ("age", excerpt.axis_noun, *ages, by_age * bool(periods)),
    ]
    if select:
        entry, axis = table["entry_age"].values, ChartAxis("Age at entry, years", whole=True)
        listings.insert(
            1, ("entry_age", "age at entry", list(map(str, entry)), entry, axis, select)
        )
    frames: dict[str, Chart] = {}
    tables = []
    for dim, noun, labels, x, axis, measures in (each for each in listings if each[-1]):
        charts = _charts(excerpt, x, axis, measures, variables, frames)
        columns = [{k: getattr(m, k) for k in ("name", "heading", "weight")} for m in measures]
        tables.append(
            {"dim": dim, "noun": noun, "labels": labels, "columns": columns, "charts": charts}
        )
    description = _choices(excerpt, causes) | {"tables": tables}
    description["comparisons"] = [
        vars(each)
        | {"cells": {p: c.levels for p, c in each.cells.items() if f"actual {at}{p}" in variables}}
        for at, each in enumerate(excerpt.comparisons)
    ]
    cut = {
        f"figures by {excerpt.axis_noun} for {len(periods)} of the {len(excerpt.years)} periods": (
            bool(by_age) and len(periods) < len(excerpt.years)
        ),
        f"{len(causes)} of the {table.sizes['cause']:,} causes": len(causes) < table.sizes["cause"],
        "no select rates": "select_rate" in table and not select,
    }
    words = " and ".join(text for text, is_cut in cut.items() if is_cut)
    left_out = words and f"To stay small, this page holds {words}. The rest is in table.nc."
    is_empty = not (tables or excerpt.comparisons or left_out)
    return Explorer(page_data(description, variables), frames, left_out, is_empty)


def _choices(excerpt: Excerpt, causes: list[int]) -> dict[str, Any]:
    table = excerpt.table
    labels = {
        dim: list(map(str, table[dim].values)) if dim in table.dims else []
        for dim in ("cause", "group", "basis", "duration")
    }
    labels["cause"] = [labels["cause"][at] for at in causes]
    bases = excerpt.study.standard.each_basis().values() if excerpt.study.standard else ()
    amounts = any("_amount" in str(name) for name in table)
    return {
        "labels": labels | {"calendar": excerpt.period_labels if excerpt.dated else [""]},
        "weights": list(_WEIGHTS)[: 1 + amounts],
        "columns": excerpt.group_columns,
        "total": TOTAL,
        "isSelect": excerpt.is_select,
        "isTotal": totals_of(table).tolist(),
        "overlapping": periods_overlap(table),
        "breakdowns": excerpt.breakdowns,
        "start": {
            "group": excerpt.main_group,
            "calendar": excerpt.period,
            "column": widest(excerpt.group_columns).name,
            # Against the study's own total, A/E by any other factor is 100%.
            "rows": next((name for basis in bases for name in basis.own_total or ()), None),
        },
    }


def _causes(excerpt: Excerpt) -> list[int]:
    sizes = excerpt.table.sizes
    room = MOST_VALUES // (len(_CELLS) * 3 * sizes["age"] * sizes["group"])
    most = max(1, min(MOST_CAUSES, room))
    return largest(np.arange(sizes["cause"]), excerpt.cause_weight, most)


def _present(table: xr.Dataset, measures: tuple[Measure, ...]) -> list[Measure]:
    """Those that the table has, by lives and by amounts."""
    named = {
        each.name.format(ending): replace(each, weight=weight * ("{}" in each.name))
        for weight, ending in _WEIGHTS.items()
        for each in measures
    }
    return [replace(each, name=name) for name, each in named.items() if name in table]


def _names(table: xr.Dataset, measure: Measure) -> list[str]:
    return [measure.name + end for end in ENDS if measure.name + end in table]


def _packed(table: xr.Dataset, measures: list[Measure], **places: list[int]) -> dict[str, Packed]:
    named = {name: each for each in measures for name in _names(table, each)}
    # The places lie in a row, and a slice reads only them from the file.
    spans = {dim: slice(each[0], each[-1] + 1) for dim, each in places.items()}
    read = table[list(named)].isel(spans, missing_dims="ignore").compute()
    return {
        name: Packed(read[name].variable * each.scale, each.decimals, places, each.spare)
        for name, each in named.items()
    }


def _by_age(
    excerpt: Excerpt, table: xr.Dataset, measures: list[Measure]
) -> tuple[dict[str, Packed], list[int]]:
    """The figures of the periods nearest to the one shown that fit, and those periods."""
    if "flag" in table and "events" in table and excerpt.study.publish.suppress_below:
        flagged = table["flag"].astype(np.int64) & Flag.SUPPRESSED.mask
        table = table.assign(withheld=(flagged > 0) & table["events"].isnull())
        measures = [*measures, Measure("withheld", "", 0)]
    nearest = np.argsort(abs(np.arange(len(excerpt.years)) - excerpt.period), kind="stable")
    values = sum(table[name].size for each in measures for name in _names(table, each))
    count = len(nearest) * MOST_VALUES // max(values, MOST_VALUES)
    while count and measures:
        periods = sorted(nearest[:count].tolist())
        variables = _packed(table, measures, calendar=periods)
        with ThreadPoolExecutor(excerpt.study.compute.worker_count) as threads:
            size = sum(threads.map(lambda each: len(each.described["bytes"]), variables.values()))
        if size <= MOST_BYTES:
            return variables, periods
        count = count * MOST_BYTES // size
    return {}, []


def _trends(excerpt: Excerpt, table: xr.Dataset) -> tuple[xr.Dataset, list[Measure]]:
    """The figures that a group has one of in each period. Groups are ranked by these."""
    found, measures = xr.Dataset(), []
    per = ChartAxis("Rate per 100,000 a year")
    survival, horizon = excerpt.survival_headline or ("", 0)
    total = "rate_standardised_total" in table
    by_cause = "Standardised rate per 100,000" * (excerpt.table.sizes["cause"] > 1 or not total)
    for name, heading, decimals, axis, scale in (
        ("ex", excerpt.expectancy, 2, ChartAxis("Years"), 1),
        ("survival", survival, 4, _CHANCE, 1),
        ("rate_standardised_total", "Standardised rate per 100,000, all causes", 1, per, 1e5),
        ("rate_standardised", by_cause, 1, per, 1e5),
    ):
        if name not in table or not heading:
            continue
        at = {"age": excerpt.first_age if name == "ex" else horizon}
        for each in (name + end for end in ENDS if name + end in table):
            found[f"trend_{each}"] = table[each].variable.isel(at, missing_dims="ignore")
        drawn = axis if len(excerpt.years) > 1 else None
        measures.append(
            Measure(f"trend_{name}", heading, decimals, drawn, heading, scale=scale, spare=_SPARE)
        )
    return found, measures


def _ratios(excerpt: Excerpt) -> dict[str, Packed]:
    names = [str(name) for name in excerpt.table if str(name).startswith("smr")]
    read = excerpt.table[names].compute()
    variables = {name: Packed(read[name].variable, 8) for name in names}
    cells = {
        f"{at}{part}": each
        for at, comparison in enumerate(excerpt.comparisons)
        for part, each in comparison.cells.items()
    }
    if sum(each.actual.size for each in cells.values()) * 8 <= MOST_VALUES:
        for key, each in cells.items():
            dims = (*each.levels, "group")
            variables[f"actual {key}"] = Packed(xr.Variable(dims, each.actual), 4)
            variables[f"expected {key}"] = Packed(xr.Variable(dims, each.expected), 8)
    return variables


def _charts(
    excerpt: Excerpt,
    x: np.ndarray,
    axis: ChartAxis,
    measures: list[Measure],
    variables: dict[str, Packed],
    frames: dict[str, Chart],
) -> list[dict[str, Any]]:
    """What each chart draws. Its frames, one for each cause and basis, are added to `frames`."""
    charts = []
    for title, weight in dict.fromkeys((m.chart, m.weight) for m in measures if m.axis):
        drawn = [m for m in measures if m.axis and (m.chart, m.weight) == (title, weight)]
        name, up = drawn[0].name, drawn[0].axis
        assert up is not None
        at_end = name in [each.name for each in _FOLLOWED]
        places = excerpt.edges("age")[1:] if at_end else x.astype(float)
        sizes = variables[name].values.sizes
        dims = [dim for dim in ("basis", "cause") if dim in sizes]
        for place in np.ndindex(*(sizes[dim] for dim in dims)):
            picked = dict(zip(dims, place, strict=True))
            y = np.array([v for each in drawn for v in _reach(each, variables, picked)])
            marks = [Mark("line", np.resize(places[[0, -1]], len(y)), y)]
            for chart in figure("", "", [[Panel("", marks)]], axis, up).charts:
                frames[" ".join(map(str, (name, *place)))] = chart
        if at_end:
            places = np.where(np.isfinite(excerpt.table["age_width"].values), places, np.nan)
        charts.append(
            {
                "title": title,
                "weight": weight,
                "frameDims": dims,
                "x": [None if math.isnan(each) else each for each in places.tolist()],
                "atEnd": at_end,
                "series": [{"name": m.name, "label": m.heading, "shape": m.shape} for m in drawn],
            }
        )
    return charts


def _reach(measure: Measure, variables: dict[str, Packed], at: dict[str, int]) -> Iterator[float]:
    """The least and the greatest value of any group and period, and how far most limits go."""
    log = measure.axis is not None and measure.axis.log
    reaches = ((0, 1), (0.25,), (0.9,)) if log else ((0, 1), (0.02,), (0.98,))
    for end, shares in zip(ENDS, reaches, strict=True):
        if measure.name + end in variables:
            values = variables[measure.name + end].values.isel(at).values
            known = values[np.isfinite(values)]
            # What prints as less than the last decimal has no place on a log scale.
            positive = known[known >= 10.0**-measure.decimals / 2]
            shown = positive if log and positive.size else known
            yield from np.quantile(shown, shares) if shown.size else ()
