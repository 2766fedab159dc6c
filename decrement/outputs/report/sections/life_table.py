"""Survivors, life expectancy and the part of each cause."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from decrement.config.life_table import Gap, Survivors
from decrement.outputs.report.blocks import Block, Column, Table, intervals
from decrement.outputs.report.figures import Figure, Panel, figure
from decrement.outputs.report.marks import Mark
from decrement.outputs.report.numbers import between, column, count, fixed, percent
from decrement.outputs.report.scales import Axis
from decrement.outputs.report.view import YEAR, View


def life_table(view: View) -> Iterator[Block]:
    """The period life tables."""
    settings = view.study.life_table
    if settings is None:
        return
    yield _survivors(view, settings.radix)
    yield _expectancies(view)
    if len(view.years) > 1:
        yield _over_time(view)
    if settings.gap:
        yield _gap(view, settings.gap)
    yield _leavers(view)
    if view.table.sizes["cause"] > 1:
        yield _causes(view)
    if settings.survivors:
        yield _followed(view, settings.survivors)


def _survivors(view: View, radix: float) -> Figure:
    lines = view.lines(view.table["age"].values, [view.at("lx", group) for group in view.groups])
    return figure(
        f"Survivors{view.when}",
        f"How many of {count(radix)} lives at the start of each table are "
        "left, if they meet this period's rates all their lives.",
        [[Panel("", lines)]],
        view.age_axis,
        Axis("Survivors", include=(0,)),
    )


def _expectancies(view: View) -> Table:
    def of(name: str) -> np.ndarray:
        return view.every_group(name, age=view.first_age)

    ex = of("ex")
    lower, upper = (of(name) if name in view else ex * np.nan for name in ("ex_lower", "ex_upper"))
    columns: list[Column] = [
        ("Group", view.table["group"].values.tolist()),
        ("Years", column(ex, 2)),
    ]
    if "ex_lower" in view:
        columns.append(("95% interval", [*map(between, column(lower, 2), column(upper, 2))]))
    if len(ex) > 2:
        columns.append(("", intervals(ex, lower, upper)))
    columns += [
        ("Median", column(of("median_life"), 2)),
        ("Standard deviation", column(of("ex_sd"), 2)),
        ("Gini", column(of("ex_gini"), 3)),
    ]
    return Table(
        view.expectancy + " in every group" * (len(ex) > 1) + view.when,
        columns,
        "The mean of the years that remain, with their median and their spread. Gini's ratio is 0 "
        "if all live equally long.",
    )


def _over_time(view: View) -> Figure:
    marks = view.lines(view.years, view.over_time("ex", age=view.first_age))
    caption = "Each period's own life table."
    if "ex_lower" in view:
        limits = (view.over_time(name, age=view.first_age) for name in ("ex_upper", "ex_lower"))
        marks += _bands(view.years, *limits)
        caption += " The shading is the 95% interval."
    return figure(
        f"{view.expectancy} over time", caption, [[Panel("", marks)]], YEAR, Axis("Years")
    )


def _gap(view: View, gap: Gap) -> Figure:
    edges = view.edges("age")
    base = " in ".join(map(str, gap.model_dump(exclude_none=True).values()))

    def marks(group: str) -> list[Mark]:
        years = view.at("ex_gap", group).sum(axis=1)
        gain, loss = np.where(years >= 0, years, np.nan), np.where(years < 0, years, np.nan)
        return [
            Mark("tiles", edges[:-1], gain, 0 * years, "c0", "gain", edges[1:]),
            Mark("tiles", edges[:-1], loss, 0 * years, "c1", "loss", edges[1:]),
        ]

    return figure(
        f"The gap in life expectancy{view.when}",
        f"What each class adds to life expectancy over that of {base}, all causes together. The "
        "heights sum to the gap.",
        view.by_group(marks),
        view.age_axis,
        Axis("Years added", include=(0,)),
    )


def _leavers(view: View) -> Figure:
    edges = view.edges("age")
    rest = ~np.isin(view.table["cause"].values, view.causes)

    def marks(group: str) -> list[Mark]:
        layers = [
            (view.at("ndx_cause", group, cause), f"c{at}", view.name(cause))
            for at, cause in enumerate(view.causes)
        ]
        if rest.any():
            others = view.at("ndx_cause", group)[:, rest].sum(axis=1)
            layers.append((others, "grey", f"the {rest.sum():,} not named"))
        heights = np.array([layer[0] for layer in layers]) / np.diff(edges)
        # A stack that lacks a layer would pass for the whole.
        heights[:, np.isnan(heights).any(axis=0)] = np.nan
        return [
            Mark("tiles", edges[:-1], top, top - height, colour, label, edges[1:])
            for top, height, (_, colour, label) in zip(
                heights.cumsum(0), heights, layers, strict=True
            )
        ]

    return figure(
        f"When and how the lives leave{view.when}",
        "The area of a bar is the number of the life table's lives that leave in its class. The "
        "last bar holds all who leave at its age or later.",
        view.by_group(marks),
        view.age_axis,
        Axis("Leavers a year", include=(0,)),
    )


def _causes(view: View) -> Table:
    pairs = list(product(view.causes, view.groups))

    def of(name: str) -> np.ndarray:
        return np.array([view.at(name, group, cause)[view.first_age] for cause, group in pairs])

    return Table(
        f"The weight of each cause{view.when}",
        [
            ("Cause", [view.name(*pair) for pair in pairs]),
            ("Share who leave by it", [percent(share) for share in of("eventual_probability")]),
            (f"{view.expectancy} without it", column(of("ex_deleted"), 2)),
            ("Years gained", [fixed(years, 2) for years in of("ex_deleted") - of("ex")]),
        ],
        "Removing a cause is taken to leave the rates of the others as they are. The gains do not "
        "add up.",
    )


def _followed(view: View, survivors: Survivors) -> Figure:
    ages = view.table["age"].values
    mean, upper, lower = (
        np.array([view.at(f"chain_survivors{end}", group) for group in view.groups])
        for end in ("", "_upper", "_lower")
    )
    return figure(
        f"What becomes of {survivors.lives:,} lives",
        "The mean number left, as they meet each later period's rates. Chance alone keeps the "
        "number within the shading 19 times in 20.",
        [[Panel("", [*view.lines(ages, mean), *_bands(ages, upper, lower)])]],
        view.age_axis,
        Axis("Lives left", include=(0,)),
    )


def _bands(x: np.ndarray, upper: np.ndarray, lower: np.ndarray) -> list[Mark]:
    limits = enumerate(zip(upper, lower, strict=True))
    return [Mark("band", x, high, low, f"c{at}") for at, (high, low) in limits]
