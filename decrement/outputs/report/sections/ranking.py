"""Areas, or any other groups that are many, in order and against their whole."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from decrement.datasets.table import each_basis
from decrement.models.arrays import Array
from decrement.outputs.report.blocks import Alert, Block, Table, TableCell, intervals
from decrement.outputs.report.excerpt import Excerpt
from decrement.outputs.report.peers import widest
from decrement.outputs.summary import ENDS
from decrement.outputs.text import between, fixed, percent

_FEWEST = 5
_MOST_ROWS = 130
_MOST_COMPARISONS = 4


def ranking(excerpt: Excerpt) -> Iterator[Block]:
    """A ranking by each main result, along the group column with the most labels."""
    column = widest(excerpt.group_columns)
    peers = column.peers[column.peers_of[excerpt.main_group]]
    if len(peers.members) < _FEWEST:
        return
    labels = excerpt.table["group"].values
    for title, figures, text in _measures(excerpt):
        value, lower, upper = figures
        members = np.array(peers.members)[np.isfinite(value[peers.members])]
        if not members.size:
            continue
        order = members[np.argsort(-value[members], kind="stable")]
        ranks = 1 + np.searchsorted(-value[order], -value[order])
        caption = f"{len(order):,} of {len(peers.members):,} groups have a figure."
        if len(order) > _MOST_ROWS:
            ends = np.r_[: _MOST_ROWS // 2, -_MOST_ROWS // 2 : 0]
            order, ranks = order[ends], ranks[ends]
            caption += f" These are the {_MOST_ROWS // 2} highest and the {_MOST_ROWS // 2} lowest."
        whole = np.nan if peers.whole is None else value[peers.whole]
        if np.isfinite(whole):
            caption += (
                f" The upright line is {labels[peers.whole]}, at {text(whole)}. A group is above "
                "or below it if its interval leaves it out, as one in twenty does by chance."
            )
        sides: list[TableCell] = [
            Alert("above") if lower[at] > whole else Alert("below") if upper[at] < whole else ""
            for at in order
        ]
        yield Table(
            f"{title}, ranked by {column.name}",
            [
                ("Group", labels[order].tolist()),
                ("Rank", list(map(str, ranks))),
                ("Value", list(map(text, value[order]))),
                ("95% interval", [between(text(lower[at]), text(upper[at])) for at in order]),
                (
                    "",
                    intervals(
                        value[order],
                        lower[order],
                        upper[order],
                        whole if np.isfinite(whole) else None,
                    ),
                ),
                ("Against the whole", sides),
            ],
            caption,
            style="figures ranked",
            most=_MOST_ROWS,
        )


def _measures(excerpt: Excerpt) -> Iterator[tuple[str, Array, Callable[[float], str]]]:
    """Each measure's title, its value and limits in every group, and how they are printed."""

    def read(name: str, **places: int) -> Array:
        return np.array([excerpt.every_group(name + end, **places) for end in ENDS])

    yield (
        excerpt.expectancy + excerpt.when,
        read("ex", age=excerpt.first_age),
        partial(fixed, decimals=2),
    )
    if excerpt.survival_headline:
        title, age = excerpt.survival_headline
        yield title + excerpt.when, read("survival", age=age), percent
    if "basis" not in excerpt.variable("rate_standardised_total").dims:
        title = f"Standardised rate of all causes per 100,000{excerpt.when}"
        yield title, 1e5 * read("rate_standardised_total"), partial(fixed, decimals=1)
    tables = dict(each_basis(excerpt.table, "smr"))
    places = {label: at for at, label in enumerate(excerpt.table["group"].values)}
    by_group = [b for b in excerpt.breakdowns if not b.part and b.factors == ["group"]]
    for comparison in excerpt.comparisons[:_MOST_COMPARISONS] if by_group and tables else ():
        own, figures = tables[comparison.basis], np.full((3, len(places)), np.nan)
        found = [each for each in by_group[0].segments if each[1] == comparison.segment_cause]
        groups, segments = [places[each[2][0]] for each in found], [each[0] for each in found]
        for row, name in zip(figures, (f"smr{end}" for end in ENDS), strict=True):
            row[groups] = own[name].values[segments] if name in own else np.nan
        words = ("Actual over expected in all periods", comparison.basis, comparison.segment_cause)
        yield ", ".join(filter(None, words)), figures, percent
