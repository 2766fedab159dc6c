"""Rates in the select period."""

from collections.abc import Iterator

from decrement.datasets.report.blocks import Block
from decrement.datasets.report.figures import figure
from decrement.datasets.report.marks import Mark
from decrement.datasets.report.scales import Axis
from decrement.datasets.report.sections.rates import RATE
from decrement.datasets.report.view import View, positive, spread

_MOST_DURATIONS = 4


def select(view: View) -> Iterator[Block]:
    """A few durations by attained age, beside the ultimate rates."""
    if "select_rate" not in view:
        return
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
    yield figure(
        "Select rates" + ", graduated where there is a fit" * ("select_rate_graduated" in view),
        "Each line is one year since entry, counted from 0, over all periods. Its distance from "
        "the ultimate rates is the effect of selection. It breaks where the rate is missing, "
        f"withheld or 0.{some * (len(chosen) < len(durations))}",
        view.by_cause_and_group(marks),
        Axis("Age at entry plus duration, years", whole=True),
        RATE,
    )
