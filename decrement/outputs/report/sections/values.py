"""Annuities and insurances, and the annuity on the experience beside that on each standard."""

from collections.abc import Iterator

import numpy as np

from decrement.config.values import Values
from decrement.models.arrays import Array
from decrement.outputs.report.blocks import Block, Column, Paragraph, Table
from decrement.outputs.report.charts import ChartAxis, Figure, Mark, figure
from decrement.outputs.report.excerpt import Excerpt
from decrement.outputs.text import column, percent

_ALL_LISTED_UP_TO = 25
_MOST_BASES = 4
_VALUE = ChartAxis("Present value", include=(0,))


def present_values(excerpt: Excerpt) -> Iterator[Block]:
    """What is valued, the values along age, and a table of them for each group."""
    if "annuity_due" not in excerpt or not (settings := excerpt.study.values):
        return
    yield Paragraph(_contract(settings))
    yield _annuities(excerpt)
    if "annuity_ratio" in excerpt:
        yield _ratios(excerpt)
    yield figure(
        f"Insurances{excerpt.when}",
        "1 paid at the end of the year of leaving by the cause, while all causes act.",
        excerpt.by_cause_and_group(lambda group, cause: _lines(excerpt, "insurance", group, cause)),
        excerpt.age_axis,
        _VALUE,
    )
    yield from (_listing(excerpt, group) for group in excerpt.groups)


def _contract(settings: Values) -> str:
    parts = settings.payments_per_year
    words = [
        f"The annuity pays 1 a year in advance{f', in {parts} parts,' * (parts > 1)} until the "
        f"life leaves by any cause. Interest is {100 * settings.interest:g}% a year."
    ]
    if settings.term or settings.deferred:
        span = f"to year {settings.deferred + settings.term}" if settings.term else "for life"
        words.append(f"Payments and cover run from year {settings.deferred + 1} {span}.")
    if settings.cohort:
        return " ".join([*words, "Each life meets the later years' rates, and then the forecast."])
    return " ".join([*words, "The period's rates hold throughout."])


def _on_bases(
    excerpt: Excerpt, name: str, group: str, cause: str | None = None
) -> dict[str, Array]:
    """A variable on the first few standards that have any of it."""
    if name not in excerpt:
        return {}
    values = excerpt.at(name, group, cause)
    if values.ndim == 1:
        return {"the standard": values}
    bases = zip(excerpt.table["basis"].values[:_MOST_BASES], values, strict=False)
    return {f'"{basis}"': each for basis, each in bases if np.isfinite(each).any()}


def _lines(excerpt: Excerpt, name: str, group: str, cause: str | None = None) -> list[Mark]:
    # A value is for a life at the start of its class.
    x = excerpt.table["age"].values.astype(float)
    marks = [Mark("line", x, excerpt.at(name, group, cause), None, "ink", "experience")]
    if f"{name}_amount" in excerpt:
        by_amounts = excerpt.at(f"{name}_amount", group, cause)
        marks.append(Mark("line", x, by_amounts, None, "c4", "by amounts"))
    if f"select_{name}" in excerpt:
        select = excerpt.at(f"select_{name}", group, cause)[:, 0]
        entry = excerpt.table["entry_age"].values.astype(float)
        marks.append(Mark("line", entry, select, None, "c5", "newly selected"))
    standards = _on_bases(excerpt, f"{name}_standard", group, cause)
    return marks + [
        Mark("dashed", x, values, None, f"c{at}", f"on {basis}")
        for at, (basis, values) in enumerate(standards.items())
    ]


def _annuities(excerpt: Excerpt) -> Figure:
    some = f" The first {_MOST_BASES} bases are shown."
    return figure(
        f"Annuities{excerpt.when}",
        f"For a life at the start of each class of {excerpt.axis_noun}."
        + some * (excerpt.table.sizes.get("basis", 0) > _MOST_BASES),
        excerpt.by_group(lambda group: _lines(excerpt, "annuity_due", group)),
        excerpt.age_axis,
        _VALUE,
    )


def _ratios(excerpt: Excerpt) -> Figure:
    x = excerpt.table["age"].values.astype(float)

    def marks(group: str) -> list[Mark]:
        ratios = _on_bases(excerpt, "annuity_ratio", group)
        return [Mark("guide", x, np.full(len(x), 100.0), None, "grey")] + [
            Mark("line", x, 100 * ratio, None, f"c{at}", f"on {basis}")
            for at, (basis, ratio) in enumerate(ratios.items())
        ]

    return figure(
        f"The annuity on the experience over that on the standard{excerpt.when}",
        "Above 100%, lives stay longer than the standard allows: a pension costs more, and "
        "premiums bring in more.",
        excerpt.by_group(marks),
        excerpt.age_axis,
        ChartAxis("Ratio, %", include=(100,)),
    )


def _listing(excerpt: Excerpt, group: str) -> Table:
    age = excerpt.table["age"].values
    rows = list(range(len(age)))
    if len(age) > _ALL_LISTED_UP_TO:
        every = 5 if excerpt.axis_noun == excerpt.scale else 12
        rows = sorted({0, *np.flatnonzero(age % every == 0)})
    columns: list[Column] = [(excerpt.axis_noun, [str(each) for each in age[rows]])]
    for heading, name in (
        ("annuity", "annuity_due"),
        ("annuity\nby amounts", "annuity_due_amount"),
        ("pure\nendowment", "pure_endowment"),
    ):
        columns.append((heading, column(excerpt.at(name, group)[rows], 4)))
    for basis, values in _on_bases(excerpt, "annuity_due_standard", group).items():
        columns.append((f"annuity on\n{basis}", column(values[rows], 4)))
    for basis, values in _on_bases(excerpt, "annuity_ratio", group).items():
        columns.append((f"ratio to\n{basis}", [percent(each) for each in values[rows]]))
    for cause in excerpt.causes:
        heading = f"insurance\n{excerpt.name(cause)}".strip()
        columns.append((heading, column(excerpt.at("insurance", group, cause)[rows], 5)))
    title = ": ".join(filter(None, (f"Present values{excerpt.when}", excerpt.name(group=group))))
    return Table(title, columns, style="long")
