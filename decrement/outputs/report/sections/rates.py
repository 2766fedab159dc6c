"""Crude rates with their intervals, under the graduated curve."""

from collections.abc import Callable, Iterator

import numpy as np

from decrement.models.arrays import Array
from decrement.outputs.report.blocks import Block
from decrement.outputs.report.figures import Figure, Panel, figure
from decrement.outputs.report.marks import Mark
from decrement.outputs.report.scales import Axis
from decrement.outputs.report.view import YEAR, View, positive, spread

RATE = Axis("Rate a year", log=True, include=(0,))
_MOST_AGES = 5


def rates(view: View) -> Iterator[Block]:
    """The rates by age, over time, by amounts, and of a temporary decrement."""
    yield _by_age(view)
    if len(view.years) > 2:
        yield _over_time(view)
    if "rate_amount" in view:
        yield _by_amounts(view)
    if "q_temporary" in view:
        yield _temporary(view)


def _rate_marks(view: View, name: str, x: Array, read: Callable[[str], Array]) -> list[Mark]:
    """A rate with whatever the table has of its limits and its graduation."""
    crude = read(name)
    no_events = Mark("zeros", x, np.where(crude == 0, 0, np.nan), None, "ink", "rate of 0")
    if f"{name}_lower" not in view:
        return [Mark("line", x, positive(crude)), no_events]
    marks = [
        Mark("bars", x, read(f"{name}_upper"), read(f"{name}_lower"), "grey", "95% interval"),
        no_events,
        Mark("dots", x, positive(crude), None, "ink", "crude rate"),
    ]
    if (fitted := f"{name}_graduated") in view:
        upper, lower = read(f"{fitted}_upper"), read(f"{fitted}_lower")
        marks += [
            Mark("line", x, read(fitted), label="graduated rate"),
            Mark("band", x, upper, lower, label="its 95% band"),
        ]
    return marks


def _by_age(view: View) -> Figure:
    title, caption = "Rates", "The rates that the given table implies."
    if "rate_lower" in view:
        title = "Crude rates"
        caption = (
            "A dot is events over exposure, and its bar the exact Poisson interval, cut at the "
            "frame. A class with no dot and no tick has no rate, or its rate is withheld."
        )
    if "rate_graduated" in view:
        title = "Crude and graduated rates"
        caption += " A sound curve passes through about 19 bars in 20."
    if "select_rate" in view:
        caption += " These are the ultimate rates, after the select period."
    panels = view.by_cause_and_group(
        lambda group, cause: _rate_marks(
            view, "rate", view.ages, lambda name: view.at(name, group, cause)
        )
    )
    return figure(title + view.when, caption, panels, view.age_axis, RATE)


def _over_time(view: View) -> Figure:
    fitted = [c for c in view.causes if any(view.ending("rate", g, c) for g in view.groups)]
    names = {cause: "rate_graduated" if cause in fitted else "rate" for cause in view.causes}
    shown = [view.at(names[cause], group, cause) for group in view.groups for cause in names]
    drawn = (np.array(shown) > 0).sum(axis=0)
    usable = np.flatnonzero(drawn == drawn.max())
    ages = usable[spread(len(usable), _MOST_AGES)]
    rows = []
    for cause, name in names.items():
        surfaces = view.over_time(name, cause, age=ages)
        rows.append(
            [
                Panel(view.name(cause, group), _age_lines(view, ages, surface))
                for group, surface in zip(view.groups, surfaces, strict=True)
            ]
        )
    return figure(
        "Rates over time",
        "Each line follows one class through all periods. It breaks where the rate is missing, "
        "withheld or 0." + " A cause is shown graduated if it has a fit." * bool(fitted),
        rows,
        YEAR,
        RATE,
    )


def _age_lines(view: View, ages: np.ndarray, surface: Array) -> list[Mark]:
    noun = view.study.time.scale
    return [
        Mark("line", view.years, y, colour=f"c{at}", label=f"{noun} {view.age_labels[age]}")
        for at, (age, y) in enumerate(zip(ages, positive(surface), strict=True))
    ]


def _by_amounts(view: View) -> Figure:
    def marks(group: str, cause: str) -> list[Mark]:
        def read(name: str) -> Array:
            return view.at(name, group, cause)

        lives = positive(read("rate" + view.ending("rate", group, cause)))
        line = Mark("line", view.ages, lives, None, "c1", "by lives")
        return [*_rate_marks(view, "rate_amount", view.ages, read), line]

    return figure(
        f"Rates by amounts{view.when}",
        "Dots weight each life by its amount; the line counts each life once, graduated if it can "
        "be. Dots below the line mean that large amounts leave less often.",
        view.by_cause_and_group(marks),
        view.age_axis,
        RATE,
    )


def _temporary(view: View) -> Figure:
    spells = [view.at("q_temporary", group) for group in view.groups]
    return figure(
        f"The temporary decrement{view.when}",
        "Spells begun in a year for each member, whether away or not. Lives return, so the figure "
        "can pass 1.",
        [[Panel("", view.lines(view.ages, spells))]],
        view.age_axis,
        Axis("Spells a member and year", include=(0,)),
    )
