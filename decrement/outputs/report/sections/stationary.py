"""The stationary and stable populations, and what reproduction makes of them."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from decrement.outputs.report.blocks import Block, Table
from decrement.outputs.report.charts import ChartAxis, Figure, Mark, figure
from decrement.outputs.report.excerpt import Excerpt
from decrement.outputs.text import MISSING, fixed, percent

_ratio = partial(fixed, decimals=3)
_MEASURES: dict[str, tuple[str, Callable[[float], str]]] = {
    "birth_rate": (
        "Births or entrants a year, as a share of its size",
        partial(percent, decimals=2),
    ),
    "scheme_entrants": ("Entrants a year that hold the scheme's size", partial(fixed, decimals=1)),
    "grr": ("Gross reproduction rate", _ratio),
    "nrr": ("Net reproduction rate", _ratio),
    "growth_rate": ("Growth of the stable population a year", partial(percent, decimals=2)),
    "generation_length": ("Length of a generation, years", partial(fixed, decimals=1)),
    "fertility_factor": ("Factor on fertility that makes it stationary", _ratio),
    "mortality_reduction": ("Cut in mortality that makes it stationary", percent),
    "momentum": ("Size it settles at with replacement, over its start", _ratio),
}
_TRADES: dict[str, tuple[str, Callable[[float], str]]] = {
    "fertility_factor_traded": ("Factor on fertility needed after a {}% cut in mortality", _ratio),
    "mortality_reduction_traded": (
        "Cut in mortality needed after a {}% change in fertility",
        percent,
    ),
}


def stationary(excerpt: Excerpt) -> Iterator[Block]:
    """The age structure, the measures of reproduction, and any projection."""
    if "stationary_share" not in excerpt:
        return
    yield _structure(excerpt)
    yield from _measures(excerpt)
    if "projected_population" in excerpt:
        yield _projection(excerpt)


def _structure(excerpt: Excerpt) -> Figure:
    edges = excerpt.edges("age")
    widths = np.diff(edges)
    caption = (
        "The population that a steady flow of entrants would build under this period's rates. The "
        "area of a bar is its class's share; the last holds all who are older too."
    )

    def marks(group: str) -> list[Mark]:
        share = 100 * excerpt.at("stationary_share", group) / widths
        found = [Mark("tiles", edges[:-1], share, 0 * share, "s2", "stationary", edges[1:])]
        if "stable_share" in excerpt:
            stable = 100 * excerpt.at("stable_share", group) / widths
            found.append(Mark("line", edges[:-1] + widths / 2, stable, None, "c1", "stable"))
        return found

    if "stable_share" in excerpt:
        caption += " The stable population is the one that its fertility would build as well."
    return figure(
        f"Age structure{excerpt.when}",
        caption,
        excerpt.by_group(marks),
        excerpt.age_axis,
        ChartAxis("Share in each year, %", include=(0,)),
    )


def _measures(excerpt: Excerpt) -> Iterator[Table]:
    rows = {
        label: [form(excerpt.at(name, group).item()) for group in excerpt.groups]
        for name, (label, form) in _MEASURES.items()
        if name in excerpt
    }
    for name, (label, form) in _TRADES.items():
        if name in excerpt:
            changes = excerpt.table[excerpt.table[name].dims[0]].values
            by_change = np.transpose([excerpt.at(name, group) for group in excerpt.groups])
            for change, values in zip(changes, by_change, strict=True):
                rows[label.format(fixed(change, 0))] = list(map(form, values))
    rows = {label: cells for label, cells in rows.items() if set(cells) != {MISSING}}
    if rows:
        columns = zip(excerpt.groups, zip(*rows.values(), strict=True), strict=True)
        yield Table(f"Measures{excerpt.when}", [("", list(rows)), *columns])


def _projection(excerpt: Excerpt) -> Figure:
    ahead = excerpt.table["years_ahead"].values

    def marks(group: str) -> list[Mark]:
        given = excerpt.at("projected_population", group)
        replaced = excerpt.at("projected_population_replacement", group)
        return [
            Mark("line", ahead, given, None, "c0", "at the given fertility"),
            Mark("dashed", ahead, replaced, None, "c1", "at replacement"),
        ]

    panels = [panel for panel in excerpt.by_group(marks)[0] if panel.marks[0].known.any()]
    return figure(
        f"Women projected{excerpt.when}",
        "What this period's rates would do if they held, with no migration. It is no forecast.",
        [panels],
        ChartAxis("Years ahead", whole=True),
        ChartAxis("Women", include=(0,)),
    )
