"""One-year probabilities: by several methods, alone against competing, and listed by age."""

from collections.abc import Iterator

import numpy as np

from decrement.datasets.flags import Flag
from decrement.models.arrays import Array
from decrement.outputs.report.blocks import Block, Column, Paragraph, Table
from decrement.outputs.report.charts import ChartAxis, Mark, figure
from decrement.outputs.report.excerpt import Excerpt, positive
from decrement.outputs.text import MISSING, TIMING_WORDS, WITHHELD, column, counts

_COLOURS = 7
_PROBABILITY = ChartAxis("Probability within a year", include=(0,))


def methods(excerpt: Excerpt) -> Iterator[Block]:
    """Each method's estimate, and how far it is from the published one."""
    if "q_compared" not in excerpt:
        return
    names = excerpt.table["method"].values

    def lines(values: Array) -> list[Mark]:
        return [
            Mark("dashed" if at % 2 else "line", excerpt.ages, y, None, f"c{at % _COLOURS}", name)
            for at, (name, y) in enumerate(zip(names, values.T, strict=True))
        ]

    def gaps(group: str, cause: str) -> list[Mark]:
        published = excerpt.at("q_independent", group, cause)[:, None]
        return lines(100 * (excerpt.at("q_compared", group, cause) / positive(published) - 1))

    yield figure(
        f"The independent probability by each method{excerpt.when}",
        "Methods part where the probability is high, or where many lives come and go within the "
        "year. Where they agree, one line hides the others.",
        excerpt.by_cause_and_group(
            lambda group, cause: lines(excerpt.at("q_compared", group, cause))
        ),
        excerpt.age_axis,
        _PROBABILITY,
    )
    yield figure(
        f"Each method against the one used{excerpt.when}",
        "How far each estimate lies above or below the table's crude independent probability, as "
        "a share of it.",
        excerpt.by_cause_and_group(gaps),
        excerpt.age_axis,
        ChartAxis("Difference, %", include=(0,)),
    )


def competition(excerpt: Excerpt) -> Iterator[Block]:
    """What the other causes take from each."""
    if excerpt.table.sizes["cause"] == 1:
        return

    def marks(group: str) -> list[Mark]:
        found = []
        for at, cause in enumerate(excerpt.causes):
            end = excerpt.graduated_suffix("q_dependent", group, cause)
            alone = excerpt.at(f"q_independent{end}", group, cause)
            together = excerpt.at(f"q_dependent{end}", group, cause)
            found += [
                Mark("line", excerpt.ages, alone, None, f"c{at}", cause),
                Mark("dashed", excerpt.ages, together, None, f"c{at}", f"{cause}, dependent"),
                Mark("band", excerpt.ages, alone, together, f"c{at}"),
            ]
        return found

    yield figure(
        f"Probabilities by cause{excerpt.when}",
        "A solid line is the independent probability: the chance of the event if the cause acted "
        "alone. The dashed line under it is the dependent one, while all causes act. The gap is "
        "the lives that another cause takes first."
        + " A cause is shown graduated if it has a fit."
        * ("q_dependent_graduated" in excerpt),
        excerpt.by_group(marks),
        excerpt.age_axis,
        _PROBABILITY,
    )


_DECIMALS = 6
_HEADINGS = {
    "rate": "rate",
    "rate_lower": "lower 95%",
    "rate_upper": "upper 95%",
    "q_independent": "q",
    "q_independent_graduated": "graduated\nq",
}
_MOST_WITH_BOTH = 3


def listing(excerpt: Excerpt) -> Iterator[Block]:
    """The main columns by age, for each group shown."""
    alone = " if its cause acted alone" * (excerpt.table.sizes["cause"] > 1)
    own = (
        " The life table's q is for all causes and the whole class, and is the one that makes the "
        "next row's survivors." * ("lx" in excerpt)
    )
    yield Paragraph(
        f"Each q is the probability of the event within a year{alone}.{_timing(excerpt)}{own} "
        "A dash is a figure that is "
        "missing or withheld, never 0. An asterisk marks a row with a warning. Figures are "
        "rounded here; table.nc has every variable in full."
    )
    for group in excerpt.groups:
        flags = excerpt.at("flag", group) if "flag" in excerpt else np.zeros((len(excerpt.ages), 1))
        ages = [age + "*" * bool(f.any()) for age, f in zip(excerpt.age_labels, flags, strict=True)]
        columns = [(excerpt.scale, ages), *_columns(excerpt, group)]
        title = (excerpt.name(group=group) or "All lives") + excerpt.when
        title += ", after the select period" * excerpt.is_select
        yield Table(
            title, columns, style="long", unfolded=group == excerpt.groups[0], most=len(ages)
        )


def _timing(excerpt: Excerpt) -> str:
    return "".join(
        f' "{cause}" is measured {TIMING_WORDS[at]}.'
        for cause, at in excerpt.study.estimate.timing.items()
    )


def _columns(excerpt: Excerpt, group: str) -> Iterator[Column]:
    if "exposure" in excerpt:
        yield "exposure,\nyears", column(excerpt.at("exposure", group), 1)
    for cause in excerpt.causes:
        above = f"{cause}\n" * (excerpt.table.sizes["cause"] > 1)
        if "events" in excerpt:
            yield f"{above}events", _events(excerpt, group, cause)
        for name in _variables(excerpt, group, cause):
            yield above + _HEADINGS[name], column(excerpt.at(name, group, cause), _DECIMALS)
    if "lx" in excerpt:
        survivors = excerpt.at("lx", group)
        yield "life table's\nq", column(excerpt.at("nqx", group), _DECIMALS)
        yield "survivors", column(survivors, 0 if (survivors >= 10_000).any() else 5)
    if "ex" in excerpt:
        yield "years\nto come", column(excerpt.at("ex", group), 2)


def _variables(excerpt: Excerpt, group: str, cause: str) -> list[str]:
    """The more causes there are, the fewer columns of each fit across a page."""
    if len(excerpt.causes) > _MOST_WITH_BOTH:
        return ["q_independent" + excerpt.graduated_suffix("q_independent", group, cause)]
    names = [name for name in _HEADINGS if name in excerpt]
    return names if len(excerpt.causes) == 1 else [name for name in names if name.startswith("q_")]


def _events(excerpt: Excerpt, group: str, cause: str) -> list[str]:
    cells = counts(excerpt.at("events", group, cause))
    if "flag" not in excerpt:
        return cells
    hidden = excerpt.at("flag", group, cause).astype(int) & Flag.SUPPRESSED.mask
    return [WITHHELD if h and c == MISSING else c for c, h in zip(cells, hidden, strict=True)]
