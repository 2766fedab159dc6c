"""The select period: the whole experience that it is part of, its rates and its tables."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from decrement.datasets.totals import periods_overlap
from decrement.models.arrays import Array
from decrement.models.poisson import poisson_interval
from decrement.outputs.report.blocks import Block, Paragraph, Table
from decrement.outputs.report.charts import ChartAxis, Figure, Mark, centres, figure
from decrement.outputs.report.excerpt import RATE, Excerpt, positive, spread
from decrement.outputs.report.sections.provenance import summed_parts
from decrement.outputs.text import column, percent

_MOST_DURATIONS = 4
_MOST_COLUMNS = 10
_MOST_TABLES = 6
_POOLED = (
    "A dot is events over exposure, and its bar the exact Poisson interval. A sum with a withheld "
    "count in it is left out."
)


def ultimate_share(excerpt: Excerpt) -> str:
    """That a section is about the ultimate table, and how much of the experience that is."""
    words = "This section is about the ultimate table, after the select period."
    years = [float(part.sum()) for part in summed_parts(excerpt, "exposure")]
    if not sum(years):
        return words
    return f"{words} Over all periods it has {percent(years[0] / sum(years))} of the exposure."


def _pooled(x: Array, events: Array, exposure: Array) -> list[Mark]:
    years = np.where(exposure > 0, exposure, np.nan)
    lower, upper = poisson_interval(events)
    return [
        Mark("bars", x, upper / years, lower / years, "grey", "95% interval"),
        Mark("zeros", x, np.where(events / years == 0, 0, np.nan), None, "ink", "rate of 0"),
        Mark("dots", x, positive(events / years), None, "ink", "events over exposure"),
    ]


def _by_attained_age(excerpt: Excerpt) -> Figure:
    table = excerpt.table
    attained = (table["entry_age"].values[:, None] + table["duration"].values).ravel()
    ages, widths = table["age"].values, table["age_width"].values
    end = min(ages[-1] + widths[-1], attained.max() + 1)
    younger, older = np.arange(attained.min(), ages[0]), np.arange(end, attained.max() + 1)
    edges = np.r_[younger, ages, older]
    x = centres(edges, np.r_[np.ones(len(younger)), widths, np.ones(len(older))])
    places = np.searchsorted(edges, np.r_[attained, ages], "right") - 1
    ending = "_single_year" * periods_overlap(table)

    def summed(name: str, group: str, cause: str | None) -> Array:
        ultimate = excerpt.over_time(name + ending, cause)[excerpt.groups.index(group)].sum(axis=1)
        select = excerpt.at(f"select_{name}", group, cause).ravel()
        return np.bincount(places, np.r_[select, ultimate], len(edges)).astype(float)

    return figure(
        "The whole experience by age, all periods",
        "Select and ultimate together. A select life's age is its age at entry plus its duration. "
        + _POOLED,
        excerpt.by_cause_and_group(
            lambda group, cause: _pooled(
                x, summed("events", group, cause), summed("exposure", group, None)
            )
        ),
        excerpt.age_axis,
        RATE,
    )


def _by_duration(excerpt: Excerpt) -> Figure:
    def marks(group: str, cause: str) -> list[Mark]:
        sums = (excerpt.at(f"select_{n}", group, cause).sum(axis=0) for n in ("events", "exposure"))
        return _pooled(excerpt.table["duration"].values, *sums)

    return figure(
        "The select period by duration, all periods",
        f"All ages at entry together, so the lives also grow older from left to right. {_POOLED}",
        excerpt.by_cause_and_group(marks),
        ChartAxis("Duration, years", whole=True),
        RATE,
    )


def select(excerpt: Excerpt) -> Iterator[Block]:
    """The select rates beside the ultimate ones, and the select tables."""
    if "entry_age" not in excerpt.table.dims:
        return
    if summed_parts(excerpt, "events") and summed_parts(excerpt, "exposure"):
        yield _by_attained_age(excerpt)
    yield _by_duration(excerpt)
    yield _select_rates(excerpt)
    series = list(product(excerpt.causes, excerpt.groups))
    yield from (_select_table(excerpt, cause, group) for cause, group in series[:_MOST_TABLES])
    if len(series) > _MOST_TABLES or excerpt.table.sizes["duration"] > _MOST_COLUMNS:
        yield Paragraph(
            f"At most {_MOST_TABLES} tables and {_MOST_COLUMNS} durations are listed here. "
            "table.nc has them all."
        )


def _select_table(excerpt: Excerpt, cause: str, group: str) -> Table:
    end = excerpt.graduated_suffix("select_q_independent", group, cause)
    q = excerpt.at(f"select_q_independent{end}", group, cause)
    ages = [str(age) for age in excerpt.table["entry_age"].values]
    durations = excerpt.table["duration"].values[:_MOST_COLUMNS]
    columns = [(f"duration\n{each}", column(q[:, at], 6)) for at, each in enumerate(durations)]
    what = f"{'Graduated select' if end else 'Select'} probabilities, independent"
    title = ": ".join(filter(None, (what, excerpt.name(cause, group))))
    return Table(title, [("age at\nentry", ages), *columns], style="long", most=len(ages))


def _select_rates(excerpt: Excerpt) -> Figure:
    entry_ages, durations = excerpt.table["entry_age"].values, excerpt.table["duration"].values
    chosen = spread(len(durations), _MOST_DURATIONS)

    def marks(group: str, cause: str) -> list[Mark]:
        ultimate = positive(excerpt.preferred("rate", group, cause))
        rates = excerpt.preferred("select_rate", group, cause)
        found = [Mark("dashed", excerpt.ages, ultimate, None, "ink", f"ultimate{excerpt.when}")]
        for place, at in enumerate(chosen):
            x, colour = entry_ages + durations[at], f"c{place}"
            label = f"duration {durations[at]}"
            found.append(Mark("line", x, positive(rates[:, at]), None, colour, label))
        return found

    some = f" {len(chosen)} of the {len(durations)} durations are shown."
    return figure(
        "Select rates" + ", graduated where there is a fit" * ("select_rate_graduated" in excerpt),
        "Each line is one year since entry, counted from 0, over all periods. Its distance from "
        "the ultimate rates is the effect of selection. It breaks where the rate is missing, "
        f"withheld or 0.{some * (len(chosen) < len(durations))}",
        excerpt.by_cause_and_group(marks),
        ChartAxis("Age at entry plus duration, years", whole=True),
        RATE,
    )
