"""The stationary and stable populations, and what reproduction makes of them."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from decrement.outputs.report.blocks import Block, Table
from decrement.outputs.report.figures import Figure, figure
from decrement.outputs.report.marks import Mark
from decrement.outputs.report.numbers import MISSING, fixed, percent
from decrement.outputs.report.scales import Axis
from decrement.outputs.report.view import View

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
    "fertility_factor": (
        "Factor on fertility that makes it stationary",
        _ratio,
    ),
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


def stationary(view: View) -> Iterator[Block]:
    """The age structure, the measures of reproduction, and any projection."""
    if "stationary_share" not in view:
        return
    yield _structure(view)
    yield from _measures(view)
    if "projected_population" in view:
        yield _projection(view)


def _structure(view: View) -> Figure:
    edges = view.edges("age")
    widths = np.diff(edges)
    caption = (
        "The population that a steady flow of entrants would build under this period's rates. The "
        "area of a bar is its class's share; the last holds all who are older too."
    )

    def marks(group: str) -> list[Mark]:
        share = 100 * view.at("stationary_share", group) / widths
        found = [Mark("tiles", edges[:-1], share, 0 * share, "s2", "stationary", edges[1:])]
        if "stable_share" in view:
            stable = 100 * view.at("stable_share", group) / widths
            found.append(Mark("line", edges[:-1] + widths / 2, stable, None, "c1", "stable"))
        return found

    if "stable_share" in view:
        caption += " The stable population is the one that its fertility would build as well."
    return figure(
        f"Age structure{view.when}",
        caption,
        view.by_group(marks),
        view.age_axis,
        Axis("Share in each year, %", include=(0,)),
    )


def _measures(view: View) -> Iterator[Table]:
    rows = {
        label: [form(view.at(name, group).item()) for group in view.groups]
        for name, (label, form) in _MEASURES.items()
        if name in view
    }
    for name, (label, form) in _TRADES.items():
        if name in view:
            changes = view.table[view.table[name].dims[0]].values
            by_change = np.transpose([view.at(name, group) for group in view.groups])
            for change, values in zip(changes, by_change, strict=True):
                rows[label.format(fixed(change, 0))] = list(map(form, values))
    rows = {label: cells for label, cells in rows.items() if set(cells) != {MISSING}}
    if rows:
        columns = zip(view.groups, zip(*rows.values(), strict=True), strict=True)
        yield Table(f"Measures{view.when}", [("", list(rows)), *columns])


def _projection(view: View) -> Figure:
    ahead = view.table["years_ahead"].values

    def marks(group: str) -> list[Mark]:
        given = view.at("projected_population", group)
        replaced = view.at("projected_population_replacement", group)
        return [
            Mark("line", ahead, given, None, "c0", "at the given fertility"),
            Mark("dashed", ahead, replaced, None, "c1", "at replacement"),
        ]

    panels = [panel for panel in view.by_group(marks)[0] if panel.marks[0].known.any()]
    return figure(
        f"Women projected{view.when}",
        "What this period's rates would do if they held, with no migration. It is no forecast.",
        [panels],
        Axis("Years ahead", whole=True),
        Axis("Women", include=(0,)),
    )
