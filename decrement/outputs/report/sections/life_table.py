"""Survivors, life expectancy and the part of each cause."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from decrement.config.life_table import Gap, Survivors
from decrement.datasets.table import TIME_STEP
from decrement.outputs.report.blocks import Block, Column, Table, intervals
from decrement.outputs.report.charts import ChartAxis, Figure, Mark, Panel, figure
from decrement.outputs.report.excerpt import YEAR, Excerpt
from decrement.outputs.text import between, column, count, fixed, percent


def survival(excerpt: Excerpt) -> Iterator[Block]:
    """Survival and incidence, where they and not life expectancy are what the study is for."""
    if _is_followed(excerpt):
        yield _curve(excerpt, "survival", "Survival", "The chance of having had no event")
        yield _curve(
            excerpt, "relative_survival", "Relative survival", "Survival over that of the standard"
        )
        yield _incidence(excerpt)


def _is_followed(excerpt: Excerpt) -> bool:
    return excerpt.scale == "duration" or excerpt.survival_headline is not None


def _curve(excerpt: Excerpt, name: str, title: str, meaning: str) -> Figure:
    ends = excerpt.edges("age")[1:]
    closed = np.isfinite(excerpt.table["age_width"].values)
    by_basis = "basis" in excerpt.variable(name).dims

    def read(end: str, basis: int) -> np.ndarray:
        places = {"basis": basis} if by_basis and name + end in excerpt else {}
        values = excerpt.over_time(name + end, None, calendar=excerpt.period, **places)
        return np.where(closed, values, np.nan)

    panels = [
        Panel(
            basis,
            [
                *excerpt.lines(ends, read("", at)),
                *_bands(ends, read("_upper", at), read("_lower", at)),
            ],
        )
        for at, basis in enumerate(excerpt.table["basis"].values if by_basis else [""])
    ]
    return figure(
        title + excerpt.when,
        f"{meaning} by the end of each class."
        + " The shading is the 95% interval." * (f"{name}_lower" in excerpt),
        [panels],
        excerpt.age_axis,
        ChartAxis(title, include=(0, 1)),
    )


def expectancy(excerpt: Excerpt) -> Iterator[Block]:
    """Life expectancy and its trend."""
    if len(excerpt.years) > 1:
        yield _over_time(excerpt)
    yield _expectancies(excerpt)


def life_table(excerpt: Excerpt) -> Iterator[Block]:
    """The period life tables."""
    settings = excerpt.study.life_table
    if settings is None:
        return
    yield _survivors(excerpt, settings.radix)
    if not _is_followed(excerpt):
        yield _incidence(excerpt)
    if settings.gap:
        yield _gap(excerpt, settings.gap)
    yield _events_by_age(excerpt)
    if excerpt.table.sizes["cause"] > 1:
        yield _causes(excerpt)
    if settings.survivors:
        yield _followed(excerpt, settings.survivors)


def _survivors(excerpt: Excerpt, radix: float) -> Figure:
    survivors = [excerpt.at("lx", group) for group in excerpt.groups]
    return figure(
        f"Survivors{excerpt.when}",
        f"How many of {count(radix)} lives at the start of each table are "
        "left, if they meet this period's rates all their lives.",
        [[Panel("", excerpt.lines(excerpt.table["age"].values, survivors))]],
        excerpt.age_axis,
        ChartAxis("Survivors", include=(0,)),
    )


def _incidence(excerpt: Excerpt) -> Figure:
    closed = np.isfinite(excerpt.table["age_width"].values)
    ends = excerpt.edges("age")[1:]
    limits = ("_upper", "_lower") if "cumulative_incidence_lower" in excerpt else ()

    def marks(group: str) -> list[Mark]:
        found = []
        for at, cause in enumerate(excerpt.causes):
            chance, *band = (
                np.where(closed, excerpt.at(f"cumulative_incidence{end}", group, cause), np.nan)
                for end in ("", *limits)
            )
            found.append(Mark("line", ends, chance, None, f"c{at}", excerpt.name(cause)))
            if band:
                found.append(Mark("band", ends, band[0], band[1], f"c{at}"))
        return found

    return figure(
        f"Cumulative incidence{excerpt.when}",
        "The chance of each cause by the end of a class, while all causes act."
        + " The shading is the 95% interval." * bool(limits),
        excerpt.by_group(marks),
        excerpt.age_axis,
        ChartAxis("Chance", include=(0,)),
    )


def _expectancies(excerpt: Excerpt) -> Table:
    shown, which = excerpt.listed_groups

    def of(name: str) -> np.ndarray:
        return excerpt.every_group(name, age=excerpt.first_age)[shown]

    ex = of("ex")
    lower, upper = of("ex_lower"), of("ex_upper")
    columns: list[Column] = [
        ("Group", excerpt.table["group"].values[shown].tolist()),
        ("Years", column(ex, 2)),
    ]
    if "ex_lower" in excerpt:
        columns.append(("95% interval", [*map(between, column(lower, 2), column(upper, 2))]))
    if len(ex) > 2:
        columns.append(("", intervals(ex, lower, upper)))
    columns += [
        ("Median", column(of("median_life"), 2)),
        ("Standard deviation", column(of("ex_sd"), 2)),
        ("Gini", column(of("ex_gini"), 3)),
    ]
    return Table(
        excerpt.expectancy + which + excerpt.when,
        columns,
        "The mean of the years that remain, with their median and their spread. Gini's ratio is 0 "
        "if all live equally long.",
    )


def _over_time(excerpt: Excerpt) -> Figure:
    marks = excerpt.lines(excerpt.years, excerpt.over_time("ex", age=excerpt.first_age))
    caption = "Each period's own life table."
    if "ex_lower" in excerpt:
        limits = (
            excerpt.over_time(name, age=excerpt.first_age) for name in ("ex_upper", "ex_lower")
        )
        marks += _bands(excerpt.years, *limits)
        caption += " The shading is the 95% interval."
    return figure(
        f"{excerpt.expectancy} over time", caption, [[Panel("", marks)]], YEAR, ChartAxis("Years")
    )


def _gap(excerpt: Excerpt, gap: Gap) -> Figure:
    base = " in ".join(map(str, gap.model_dump(exclude_none=True).values()))

    def marks(group: str) -> list[Mark]:
        years = excerpt.at("ex_gap", group).sum(axis=1)
        gain, loss = np.where(years >= 0, years, np.nan), np.where(years < 0, years, np.nan)
        return [excerpt.columns(gain, "c0", "gain"), excerpt.columns(loss, "c1", "loss")]

    return figure(
        f"The gap in life expectancy{excerpt.when}",
        f"What each class adds to life expectancy over that of {base}, all causes together. The "
        "heights sum to the gap.",
        excerpt.by_group(marks),
        excerpt.age_axis,
        ChartAxis("Years added", include=(0,)),
    )


def _events_by_age(excerpt: Excerpt) -> Figure:
    widths = np.diff(excerpt.edges("age"))
    rest = ~np.isin(excerpt.table["cause"].values, excerpt.causes)

    def marks(group: str) -> list[Mark]:
        layers = [
            (excerpt.at("ndx_cause", group, cause), f"c{at}", excerpt.name(cause))
            for at, cause in enumerate(excerpt.causes)
        ]
        if rest.any():
            others = excerpt.at("ndx_cause", group)[:, rest].sum(axis=1)
            layers.append((others, "grey", f"the {rest.sum():,} not named"))
        heights = np.array([layer[0] for layer in layers]) / widths
        # A stack that lacks a layer would pass for the whole.
        heights[:, np.isnan(heights).any(axis=0)] = np.nan
        tops = heights.cumsum(0)
        return [
            excerpt.columns(tops[at], colour, label, base=tops[at] - heights[at])
            for at, (_, colour, label) in enumerate(layers)
        ]

    return figure(
        f"{excerpt.events_noun} in the life table{excerpt.when}",
        f"The area of a bar is the number of {excerpt.events_noun.lower()} in its class. The last "
        "bar of a table that closes holds all those from its start on.",
        excerpt.by_group(marks),
        excerpt.age_axis,
        ChartAxis(
            f"{excerpt.events_noun} a {excerpt.table.attrs.get(TIME_STEP, 'year')}", include=(0,)
        ),
    )


def _causes(excerpt: Excerpt) -> Table:
    pairs = list(product(excerpt.causes, excerpt.groups))

    def of(name: str) -> np.ndarray:
        return np.array(
            [excerpt.at(name, group, cause)[excerpt.first_age] for cause, group in pairs]
        )

    return Table(
        f"The weight of each cause{excerpt.when}",
        [
            ("Cause", [excerpt.name(*pair) for pair in pairs]),
            (
                "Share of lives that it ends",
                [percent(share) for share in of("eventual_probability")],
            ),
            (f"{excerpt.expectancy} without it", column(of("ex_deleted"), 2)),
            ("Years gained", [fixed(years, 2) for years in of("ex_deleted") - of("ex")]),
        ],
        "Removing a cause is taken to leave the rates of the others as they are. The gains do not "
        "add up.",
    )


def _followed(excerpt: Excerpt, survivors: Survivors) -> Figure:
    ages = excerpt.table["age"].values
    mean, upper, lower = (
        np.array([excerpt.at(f"chain_survivors{end}", group) for group in excerpt.groups])
        for end in ("", "_upper", "_lower")
    )
    return figure(
        f"What becomes of {survivors.lives:,} lives",
        "The mean number left, as they meet each later period's rates. Chance alone keeps the "
        "number within the shading 19 times in 20.",
        [[Panel("", [*excerpt.lines(ages, mean), *_bands(ages, upper, lower)])]],
        excerpt.age_axis,
        ChartAxis("Lives left", include=(0,)),
    )


def _bands(x: np.ndarray, upper: np.ndarray, lower: np.ndarray) -> list[Mark]:
    limits = enumerate(zip(upper, lower, strict=True))
    return [Mark("band", x, high, low, f"c{at}") for at, (high, low) in limits]
