"""The table itself, a group at a time."""

from collections.abc import Iterator

import numpy as np

from decrement.datasets.flags import Flag
from decrement.datasets.report.blocks import Block, Paragraph, Table
from decrement.datasets.report.numbers import MISSING, WITHHELD, column, counts
from decrement.datasets.report.view import View

Column = tuple[str, list[str]]

_DECIMALS = 6
_ONE_CAUSE = {
    "rate": "Rate",
    "rate_lower": "Lower 95%",
    "rate_upper": "Upper 95%",
    "q_independent": "q",
    "q_independent_graduated": "Graduated q",
}


def listing(view: View) -> Iterator[Block]:
    """The main columns by age, for each group shown."""
    several = view.table.sizes["cause"] > 1
    kind = "graduated independent" if "rate_graduated" in view else "independent"
    meaning = f"its {kind} probability" if several else "the probability"
    yield Paragraph(
        f"{'Under each cause, ' * several}q is {meaning} of leaving within a year. A dash is a "
        "figure that is missing or withheld, never 0. An asterisk marks a row with a warning. "
        "Figures are rounded here; table.nc has every variable in full."
    )
    for group in view.groups:
        flags = view.at("flag", group) if "flag" in view else np.zeros((len(view.ages), 1))
        ages = [age + "*" * bool(f.any()) for age, f in zip(view.age_labels, flags, strict=True)]
        columns = [(view.study.time.scale.title(), ages), *_columns(view, group, several)]
        title = (view.name(group=group) or "All lives") + view.when
        yield Table(title, columns, style="long", most=len(ages))


def _columns(view: View, group: str, several: bool) -> Iterator[Column]:
    probability = "q_independent" + "_graduated" * ("rate_graduated" in view)
    if "exposure" in view:
        yield "Exposure, years", column(view.at("exposure", group), 1)
    for cause in view.causes:
        prefix = f"{cause}\n" * several
        if "events" in view:
            yield f"{prefix}{'events' if several else 'Events'}", _events(view, group, cause)
        for name, heading in ({probability: "q"} if several else _ONE_CAUSE).items():
            if name in view:
                yield prefix + heading, column(view.at(name, group, cause), _DECIMALS)
    if "lx" in view:
        survivors = view.at("lx", group)
        yield "Survivors", column(survivors, 0 if (survivors >= 10_000).any() else 5)
        yield "Years to live", column(view.at("ex", group), 2)


def _events(view: View, group: str, cause: str) -> list[str]:
    cells = counts(view.at("events", group, cause))
    if "flag" not in view:
        return cells
    hidden = view.at("flag", group, cause) & Flag.SUPPRESSED.mask
    return [WITHHELD if h and c == MISSING else c for c, h in zip(cells, hidden, strict=True)]
