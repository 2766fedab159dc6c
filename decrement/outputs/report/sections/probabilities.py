"""One-year probabilities: by several methods, and with causes acting alone or together."""

from collections.abc import Iterator

import numpy as np

from decrement.models.arrays import Array
from decrement.outputs.report.blocks import Block
from decrement.outputs.report.figures import figure
from decrement.outputs.report.marks import Mark
from decrement.outputs.report.scales import Axis
from decrement.outputs.report.view import View

_COLOURS = 7
_PROBABILITY = Axis("Probability within a year", include=(0,))


def methods(view: View) -> Iterator[Block]:
    """Each method's estimate, and how far it is from the published one."""
    if "q_compared" not in view:
        return

    def lines(values: Array) -> list[Mark]:
        return [
            Mark(
                "dashed" if at % 2 else "line",
                view.ages,
                y,
                None,
                f"c{at % _COLOURS}",
                name,
            )
            for at, (name, y) in enumerate(zip(view.table["method"].values, values.T, strict=True))
        ]

    def gaps(group: str, cause: str) -> list[Mark]:
        published = view.at("q_independent", group, cause)[:, None]
        ratio = view.at("q_compared", group, cause) / np.where(published > 0, published, np.nan)
        return lines(100 * (ratio - 1))

    yield figure(
        f"The independent probability by each method{view.when}",
        "Methods part where the probability is high, or where many lives come and go within the "
        "year. Where they agree, one line hides the others.",
        view.by_cause_and_group(lambda group, cause: lines(view.at("q_compared", group, cause))),
        view.age_axis,
        _PROBABILITY,
    )
    yield figure(
        f"Each method against the one used{view.when}",
        "How far each estimate lies above or below the table's crude independent probability, as "
        "a share of it.",
        view.by_cause_and_group(gaps),
        view.age_axis,
        Axis("Difference, %", include=(0,)),
    )


def competition(view: View) -> Iterator[Block]:
    """What the other causes take from each."""
    if view.table.sizes["cause"] == 1:
        return

    def marks(group: str) -> list[Mark]:
        found = []
        for at, cause in enumerate(view.causes):
            end = view.ending("q_dependent", group, cause)
            alone = view.at(f"q_independent{end}", group, cause)
            together = view.at(f"q_dependent{end}", group, cause)
            found += [
                Mark("line", view.ages, alone, None, f"c{at}", cause),
                Mark("dashed", view.ages, together, None, f"c{at}"),
                Mark("band", view.ages, alone, together, f"c{at}"),
            ]
        return found

    yield figure(
        f"Probabilities of leaving{view.when}",
        "A solid line is the independent probability: the chance of leaving if the cause acted "
        "alone. The dashed line under it is the dependent one, while all causes act. The gap is "
        "the lives that another cause takes first."
        + " A cause is shown graduated if it has a fit."
        * ("rate_graduated" in view),
        view.by_group(marks),
        view.age_axis,
        _PROBABILITY,
    )
