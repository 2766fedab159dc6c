"""The stationary and stable populations, and what reproduction makes of them."""

from collections.abc import Iterator

import numpy as np

from decrement.outputs.report.blocks import Block, Table
from decrement.outputs.report.charts import ChartAxis, Figure, Mark, figure
from decrement.outputs.report.excerpt import Excerpt
from decrement.outputs.text import MISSING, fixed, percent

# Each variable's label, how it is printed, and to how many decimals.
_MEASURES = {
    "birth_rate": ("Births or entrants a year, as a share of its size", percent, 2),
    "scheme_entrants": ("Entrants a year that hold the scheme's size", fixed, 1),
    "grr": ("Gross reproduction rate", fixed, 3),
    "nrr": ("Net reproduction rate", fixed, 3),
    "growth_rate": ("Growth of the stable population a year", percent, 2),
    "generation_length": ("Length of a generation, years", fixed, 1),
    "fertility_factor": ("Factor on fertility that makes it stationary", fixed, 3),
    "mortality_reduction": ("Cut in mortality that makes it stationary", percent, 1),
    "momentum": ("Size it settles at with replacement, over its start", fixed, 3),
    # These have a row for each change that the study asks about.
    "fertility_factor_traded": (
        "Factor on fertility needed after a {}% cut in mortality",
        fixed,
        3,
    ),
    "mortality_reduction_traded": (
        "Cut in mortality needed after a {}% change in fertility",
        percent,
        1,
    ),
}


def stationary(excerpt: Excerpt) -> Iterator[Block]:
    """The age structure, the measures of reproduction, and any projection."""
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
        found = [excerpt.columns(share, "s2", "stationary")]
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
    rows = {}
    for name, (label, form, decimals) in _MEASURES.items():
        if name in excerpt:
            labels = [label]
            if name.endswith("_traded"):
                changes = excerpt.table[excerpt.table[name].dims[0]].values
                labels = [label.format(fixed(change, 0)) for change in changes]
            by_group = np.column_stack([excerpt.at(name, group) for group in excerpt.groups])
            for row, values in zip(labels, by_group, strict=True):
                rows[row] = [form(value, decimals) for value in values]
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

    return figure(
        f"Women projected{excerpt.when}",
        "What this period's rates would do if they held, with no migration. It is no forecast.",
        excerpt.by_group(marks),
        ChartAxis("Years ahead", whole=True),
        ChartAxis("Women", include=(0,)),
    )
