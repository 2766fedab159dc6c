"""Rates in the select period."""

from collections.abc import Iterator
from itertools import product

from decrement.outputs.report.blocks import Block, Paragraph, Table
from decrement.outputs.report.figures import Figure, figure
from decrement.outputs.report.marks import Mark
from decrement.outputs.report.numbers import column
from decrement.outputs.report.scales import Axis
from decrement.outputs.report.sections.rates import RATE
from decrement.outputs.report.view import View, positive, spread

_MOST_DURATIONS = 4
_MOST_COLUMNS = 10
_MOST_TABLES = 6


def select(view: View) -> Iterator[Block]:
    """The select rates beside the ultimate ones, and the select tables."""
    if "select_rate" not in view:
        return
    yield _rates(view)
    series = list(product(view.causes, view.groups))
    yield from (_table(view, cause, group) for cause, group in series[:_MOST_TABLES])
    if len(series) > _MOST_TABLES or view.table.sizes["duration"] > _MOST_COLUMNS:
        yield Paragraph(
            f"At most {_MOST_TABLES} tables and {_MOST_COLUMNS} durations are listed here. "
            "table.nc has them all."
        )


def _table(view: View, cause: str, group: str) -> Table:
    end = view.ending("select_q_independent", group, cause)
    q = view.at(f"select_q_independent{end}", group, cause)
    ages = [str(age) for age in view.table["entry_age"].values]
    durations = view.table["duration"].values[:_MOST_COLUMNS]
    columns = [(f"duration\n{each}", column(q[:, at], 6)) for at, each in enumerate(durations)]
    what = f"{'Graduated select' if end else 'Select'} probabilities, independent"
    title = ": ".join(filter(None, (what, view.name(cause, group))))
    return Table(title, [("age at\nentry", ages), *columns], style="long", most=len(ages))


def _rates(view: View) -> Figure:
    entry_ages, durations = view.table["entry_age"].values, view.table["duration"].values
    chosen = spread(len(durations), _MOST_DURATIONS)

    def marks(group: str, cause: str) -> list[Mark]:
        ultimate = view.at("rate" + view.ending("rate", group, cause), group, cause)
        rates = view.at("select_rate" + view.ending("select_rate", group, cause), group, cause)
        found = [Mark("dashed", view.ages, positive(ultimate), None, "ink", f"ultimate{view.when}")]
        for place, at in enumerate(chosen):
            x, colour = entry_ages + durations[at], f"c{place}"
            label = f"duration {durations[at]}"
            found.append(Mark("line", x, positive(rates[:, at]), None, colour, label))
        return found

    some = f" {len(chosen)} of the {len(durations)} durations are shown."
    return figure(
        "Select rates" + ", graduated where there is a fit" * ("select_rate_graduated" in view),
        "Each line is one year since entry, counted from 0, over all periods. Its distance from "
        "the ultimate rates is the effect of selection. It breaks where the rate is missing, "
        f"withheld or 0.{some * (len(chosen) < len(durations))}",
        view.by_cause_and_group(marks),
        Axis("Age at entry plus duration, years", whole=True),
        RATE,
    )
