"""The table itself, a group at a time."""

from collections.abc import Iterator

import numpy as np

from decrement.datasets.flags import Flag
from decrement.outputs.report.blocks import Block, Column, Paragraph, Table
from decrement.outputs.report.numbers import MISSING, WITHHELD, column, counts
from decrement.outputs.report.view import View

_DECIMALS = 6
_HEADINGS = {
    "rate": "rate",
    "rate_lower": "lower 95%",
    "rate_upper": "upper 95%",
    "q_independent": "q",
    "q_independent_graduated": "graduated\nq",
}
_MOST_WITH_BOTH = 3


def listing(view: View) -> Iterator[Block]:
    """The main columns by age, for each group shown."""
    alone = " if its cause acted alone" * (view.table.sizes["cause"] > 1)
    yield Paragraph(
        f"Each q is the probability of leaving within a year{alone}. A dash is a figure that is "
        "missing or withheld, never 0. An asterisk marks a row with a warning. Figures are "
        "rounded here; table.nc has every variable in full."
    )
    for group in view.groups:
        flags = view.at("flag", group) if "flag" in view else np.zeros((len(view.ages), 1))
        ages = [age + "*" * bool(f.any()) for age, f in zip(view.age_labels, flags, strict=True)]
        columns = [(view.study.time.scale, ages), *_columns(view, group)]
        title = (view.name(group=group) or "All lives") + view.when
        yield Table(title, columns, style="long", unfolded=group == view.groups[0], most=len(ages))


def _columns(view: View, group: str) -> Iterator[Column]:
    if "exposure" in view:
        yield "exposure,\nyears", column(view.at("exposure", group), 1)
    for cause in view.causes:
        above = f"{cause}\n" * (view.table.sizes["cause"] > 1)
        if "events" in view:
            yield f"{above}events", _events(view, group, cause)
        for name in _variables(view, group, cause):
            yield above + _HEADINGS[name], column(view.at(name, group, cause), _DECIMALS)
    if "lx" in view:
        survivors = view.at("lx", group)
        yield "survivors", column(survivors, 0 if (survivors >= 10_000).any() else 5)
        yield "years\nto live", column(view.at("ex", group), 2)


def _variables(view: View, group: str, cause: str) -> list[str]:
    """The more causes there are, the fewer columns of each fit across a page."""
    if len(view.causes) > _MOST_WITH_BOTH:
        return ["q_independent" + view.ending("q_independent", group, cause)]
    names = [name for name in _HEADINGS if name in view]
    return names if len(view.causes) == 1 else [name for name in names if name.startswith("q_")]


def _events(view: View, group: str, cause: str) -> list[str]:
    cells = counts(view.at("events", group, cause))
    if "flag" not in view:
        return cells
    hidden = view.at("flag", group, cause).astype(int) & Flag.SUPPRESSED.mask
    return [WITHHELD if h and c == MISSING else c for c, h in zip(cells, hidden, strict=True)]
