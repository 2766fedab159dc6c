"""The paragraphs and tables that a section of the report is made of, besides figures."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from decrement.models.arrays import Array
from decrement.outputs.report.charts import ChartAxis, Figure, fit_scale
from decrement.outputs.text import MISSING

MOST_ROWS = 60


@dataclass(frozen=True)
class Paragraph:
    """Plain words."""

    kind: ClassVar[str] = "paragraph"
    text: str


@dataclass(frozen=True)
class Alert:
    """A cell that should catch the eye."""

    kind: ClassVar[str] = "alert"
    text: str


@dataclass(frozen=True)
class Interval:
    """A cell that draws an estimate between its limits. Places are shares of its width."""

    kind: ClassVar[str] = "interval"
    value: float
    lower: float
    upper: float
    reference: float | None


TableCell = str | Alert | Interval
Column = tuple[str, Sequence[TableCell]]


@dataclass(frozen=True)
class Table:
    """Columns under their headings. The first one names the rows."""

    kind: ClassVar[str] = "table"
    title: str
    columns: Sequence[Column]
    caption: str = ""
    style: str = "figures"
    """`"figures"`, `"words"`, `"crossed"` for many narrow columns, or `"long"` to fold away."""
    unfolded: bool = False
    most: int = MOST_ROWS
    rest: str = "table.nc"
    """The file that has the rows past the `most` that are shown."""

    @property
    def rows(self) -> list[tuple[TableCell, ...]]:
        """The rows that are shown."""
        return list(zip(*(cells[: self.most] for _, cells in self.columns), strict=True))

    @property
    def rows_left_out(self) -> int:
        """How many rows are not shown."""
        return max(0, len(self.columns[0][1]) - self.most)


Block = Paragraph | Table | Figure


def worth_showing(blocks: Iterable[Block]) -> list[Block]:
    """The blocks without empty figures, tables and columns. Words about those go with them."""
    given = list(blocks)
    kept: list[Block] = []
    for block in given:
        if isinstance(block, Table):
            first, *others = block.columns
            filled = [each for each in others if any(c not in ("", MISSING) for c in each[1])]
            kept += [replace(block, columns=[first, *filled])] * bool(filled)
        elif isinstance(block, Paragraph) or block.charts:
            kept.append(block)
    only_words = all(isinstance(block, Paragraph) for block in kept)
    return [] if only_words and len(kept) < len(given) else kept


def intervals(
    value: Array, lower: Array, upper: Array, reference: float | None = None
) -> list[TableCell]:
    """A column that draws each value with its limits, all on one scale."""
    include = () if reference is None else (reference,)
    # A limit far beyond all the values would squeeze them together, so it runs off the edge.
    reach = np.fmin(upper, 2 * np.fmax.reduce(np.append(value, include)))
    scale = fit_scale(ChartAxis("", include=include), np.concatenate([value, lower, reach]))
    line = None if reference is None else float(scale.share(reference))
    limits = (np.where(np.isnan(limit), value, limit) for limit in (lower, upper))
    places = scale.share([value, *limits]).clip(0, 1).T
    return ["" if np.isnan(at) else Interval(at, low, high, line) for at, low, high in places]
