"""Exposure, and crude and graduated rates."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise, product

import numpy as np

from decrement.datasets.table import steps_per_year
from decrement.models.arrays import Array
from decrement.outputs.report.blocks import Block, Paragraph
from decrement.outputs.report.charts import ChartAxis, Figure, Mark, Panel, figure, short
from decrement.outputs.report.excerpt import RATE, YEAR, Excerpt, positive, spread
from decrement.outputs.report.sections.select import ultimate_share

_SHADES = 7
_DIAGONAL_EVERY = 20
_MOST_AGES = 5


def exposure(excerpt: Excerpt) -> Iterator[Block]:
    """How much was observed, and where."""
    if "exposure" not in excerpt:
        return
    if excerpt.is_select:
        yield Paragraph(ultimate_share(excerpt))
    yield _lexis_plane(excerpt) if len(excerpt.years) > 1 else _exposure_by_age(excerpt)


def _exposure_by_age(excerpt: Excerpt) -> Figure:
    return figure(
        f"Exposure by {excerpt.scale}{excerpt.when}",
        "The height of a bar is the years lived at risk in its class. Rates are least sure where "
        "the bars are low.",
        excerpt.by_group(lambda group: [excerpt.columns(excerpt.at("exposure", group), "s4")]),
        excerpt.age_axis,
        ChartAxis("Exposure, years", include=(0,)),
    )


def _lexis_plane(excerpt: Excerpt) -> Figure:
    ages, years = excerpt.edges("age"), excerpt.edges("calendar")
    # By months or quarters the lives rise too steeply for lines to help.
    diagonals = _diagonals(ages, years) * (steps_per_year(excerpt.table) == 1)
    surfaces = excerpt.over_time("exposure")
    cuts = _cuts(surfaces[surfaces > 0])
    inner = [f"{short(low)} to {short(high)}" for low, high in pairwise(cuts)]
    labels = [f"under {short(cuts[0])}", *inner, f"{short(cuts[-1])} or more"]
    shades = np.select([surfaces > 0, surfaces == 0], [np.digitize(surfaces, cuts), -1], -2)
    styles = {-1: ("empty", "nobody exposed")}
    styles |= {at: (f"s{at}", label) for at, label in enumerate(labels)}

    def marks(group: str) -> list[Mark]:
        shade = shades[excerpt.groups.index(group)]
        tiles = [_tiles(shade == at, ages, years, *style) for at, style in styles.items()]
        return [*tiles, *diagonals]

    return figure(
        "Exposure on the Lexis plane, in years",
        "A cell is darker the more years were lived at risk in it, and blank if it has no figure."
        + " Lives move up and to the right, along the thin diagonals." * bool(diagonals),
        excerpt.by_group(marks),
        YEAR,
        excerpt.age_axis,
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


def rates(excerpt: Excerpt) -> Iterator[Block]:
    """The rates by age, over time, by amounts, and of a temporary decrement."""
    if excerpt.is_select:
        yield Paragraph(ultimate_share(excerpt))
    yield _by_age(excerpt)
    if len(excerpt.years) > 2:
        yield _over_time(excerpt)
    if "rate_amount" in excerpt:
        yield _by_amounts(excerpt)
    if "q_temporary" in excerpt:
        yield _temporary(excerpt)


def _rate_marks(excerpt: Excerpt, name: str, group: str, cause: str) -> list[Mark]:
    """A rate with whatever the table has of its limits and its graduation."""
    read = partial(excerpt.at, group=group, cause=cause)
    x, crude = excerpt.ages, read(name)
    no_events = Mark("zeros", x, np.where(crude == 0, 0, np.nan), None, "ink", "rate of 0")
    if not excerpt.has_counts:
        marks = [Mark("line", x, positive(crude), None, "ink", "given rate"), no_events]
    else:
        marks = [
            Mark("bars", x, read(f"{name}_upper"), read(f"{name}_lower"), "grey", "95% interval"),
            no_events,
            Mark("dots", x, positive(crude), None, "ink", "crude rate"),
        ]
    if (fitted := f"{name}_graduated") in excerpt:
        upper, lower = read(f"{fitted}_upper"), read(f"{fitted}_lower")
        marks += [
            Mark("line", x, read(fitted), label="graduated rate"),
            Mark("band", x, upper, lower, label="its 95% band"),
        ]
    return marks


def _by_age(excerpt: Excerpt) -> Figure:
    panels = excerpt.by_cause_and_group(partial(_rate_marks, excerpt, "rate"))
    drawn = {m.label for row in panels for panel in row for m in panel.marks if m.is_data}
    title, caption = "Rates", "The rates that the given table implies."
    if excerpt.has_counts:
        title = "Crude rates"
        caption = "A class with no mark has no rate, or its rate is withheld."
    if "95% interval" in drawn:
        caption = f"A dot is a crude rate, and its bar the interval, cut at the frame. {caption}"
    if "graduated rate" in drawn:
        title = "Crude and graduated rates" if "crude rate" in drawn else "Graduated rates"
        caption += " A sound curve passes through about 19 bars in 20." * ("95% interval" in drawn)
    title += ", after the select period" * excerpt.is_select
    return figure(title + excerpt.when, caption, panels, excerpt.age_axis, RATE)


def _over_time(excerpt: Excerpt) -> Figure:
    names = dict.fromkeys(excerpt.causes, "rate")
    for cause, group in product(excerpt.causes, excerpt.groups):
        if excerpt.graduated_suffix("rate", group, cause):
            names[cause] = "rate_graduated"
    fitted = "rate_graduated" in names.values()
    shown = [excerpt.at(names[cause], group, cause) for group in excerpt.groups for cause in names]
    drawn = (np.array(shown) > 0).sum(axis=0)
    usable = np.flatnonzero(drawn == drawn.max())
    ages = usable[spread(len(usable), _MOST_AGES)]

    def marks(group: str, cause: str) -> list[Mark]:
        surface = excerpt.over_time(names[cause], cause, age=ages)[excerpt.groups.index(group)]
        labels = [f"{excerpt.scale} {excerpt.age_labels[age]}" for age in ages]
        return [
            Mark("line", excerpt.years, y, colour=f"c{at}", label=labels[at])
            for at, y in enumerate(positive(surface))
        ]

    return figure(
        "Rates over time",
        "Each line follows one class through all periods. It breaks where the rate is missing, "
        "withheld or 0." + " A cause is shown graduated if it has a fit." * fitted,
        excerpt.by_cause_and_group(marks),
        YEAR,
        RATE,
    )


def _by_amounts(excerpt: Excerpt) -> Figure:
    def marks(group: str, cause: str) -> list[Mark]:
        lives = positive(excerpt.preferred("rate", group, cause))
        line = Mark("line", excerpt.ages, lives, None, "c1", "by lives")
        return [*_rate_marks(excerpt, "rate_amount", group, cause), line]

    return figure(
        f"Rates by amounts{excerpt.when}",
        "Dots weight each life by its amount; the line by lives counts each once, graduated if it "
        "can be. Dots below that line mean that large amounts have lower rates.",
        excerpt.by_cause_and_group(marks),
        excerpt.age_axis,
        RATE,
    )


def _temporary(excerpt: Excerpt) -> Figure:
    spells = [excerpt.at("q_temporary", group) for group in excerpt.groups]
    return figure(
        f"The temporary decrement{excerpt.when}",
        "Spells begun in a year for each member, whether away or not. Lives return, so the figure "
        "can pass 1.",
        [[Panel("", excerpt.lines(excerpt.ages, spells))]],
        excerpt.age_axis,
        ChartAxis("Spells a member and year", include=(0,)),
    )
