"""Exposure on the Lexis plane, or by age if there is one period."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from decrement.models.arrays import Array
from decrement.outputs.report.blocks import Block, Paragraph
from decrement.outputs.report.figures import Figure, figure
from decrement.outputs.report.marks import Mark
from decrement.outputs.report.scales import Axis, short
from decrement.outputs.report.view import YEAR, View

_SHADES = 7
_DIAGONAL_EVERY = 20


def exposure(view: View) -> Iterator[Block]:
    """How much was observed, and where."""
    if "select_exposure" in view:
        yield Paragraph("This is the exposure of the ultimate table, after the select period.")
    if "exposure" in view:
        yield _lexis_plane(view) if len(view.years) > 1 else _by_age(view)


def _by_age(view: View) -> Figure:
    edges = view.edges("age")

    def marks(group: str) -> list[Mark]:
        years = view.at("exposure", group)
        return [Mark("tiles", edges[:-1], years, 0 * years, "s4", x_end=edges[1:])]

    return figure(
        f"Exposure by {view.study.time.scale}{view.when}",
        "The height of a bar is the years lived at risk in its class. Rates are least sure where "
        "the bars are low.",
        view.by_group(marks),
        view.age_axis,
        Axis("Exposure, years", include=(0,)),
    )


def _lexis_plane(view: View) -> Figure:
    ages, years = view.edges("age"), view.edges("calendar")
    surfaces = view.over_time("exposure")
    cuts = _cuts(surfaces[surfaces > 0])
    inner = [f"{short(low)} to {short(high)}" for low, high in pairwise(cuts)]
    labels = [f"under {short(cuts[0])}", *inner, f"{short(cuts[-1])} or more"]
    shades = np.select([surfaces > 0, surfaces == 0], [np.digitize(surfaces, cuts), -1], -2)
    styles = {-1: ("empty", "nobody exposed")}
    styles |= {at: (f"s{at}", label) for at, label in enumerate(labels)}

    def marks(group: str) -> list[Mark]:
        shade = shades[view.groups.index(group)]
        tiles = [_tiles(shade == at, ages, years, *style) for at, style in styles.items()]
        return [*tiles, *_diagonals(ages, years)]

    return figure(
        "Exposure on the Lexis plane, in years",
        "A cell is darker the more years were lived at risk in it, and blank if it has no figure. "
        "Lives move up and to the right, along the thin diagonals.",
        view.by_group(marks),
        YEAR,
        view.age_axis,
    )


def _cuts(exposures: Array) -> Array:
    """Round values that part the cells into shades of about equal number."""
    if not exposures.size:
        return np.ones(1)
    quantiles = np.quantile(exposures, np.arange(1, _SHADES) / _SHADES)
    return np.unique([float(f"{value:.2g}") for value in quantiles])


def _tiles(where: np.ndarray, ages: Array, years: Array, colour: str, label: str) -> Mark:
    """One tile for each run of ages in a period, which keeps the page small."""
    steps = np.diff(where.T.astype(np.int8), prepend=0, append=0)
    (period, first), (_, end) = np.nonzero(steps == 1), np.nonzero(steps == -1)
    return Mark("tiles", years[period], ages[end], ages[first], colour, label, years[period + 1])


def _diagonals(ages: Array, years: Array) -> list[Mark]:
    first = (years[0] - ages[-1]) // _DIAGONAL_EVERY * _DIAGONAL_EVERY
    births = np.arange(first, years[-1] - ages[0], _DIAGONAL_EVERY)
    x = np.clip(births[:, None] + [ages[0], ages[-1], np.nan], years[0], years[-1])
    return [Mark("guide", x.ravel(), (x - births[:, None]).ravel(), colour="cohort")]
