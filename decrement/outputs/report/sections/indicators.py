"""Every figure of a release of indicators, whichever variables it has."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from decrement.datasets.labels import class_labels
from decrement.datasets.table import ALL, NO_CALENDAR
from decrement.outputs.report.blocks import Block, Table
from decrement.outputs.report.excerpt import Excerpt
from decrement.outputs.text import MISSING, count, significant
from decrement.outputs.tidy import TidyTable, tidy_tables

MOST_ROWS = 2_000
_DIGITS = 4


def indicators(excerpt: Excerpt) -> Iterator[Block]:
    """The tidy tables as people read them, up to a limit for each."""
    if excerpt.study.publish.is_of_indicators:
        yield from (_listing(tidy, excerpt.axis_noun) for tidy in tidy_tables(excerpt.publication))


def _listing(tidy: TidyTable, axis: str) -> Table:
    data = tidy.data
    unsaid = ([ALL], [NO_CALENDAR])
    dims = [dim for dim in tidy.dims if dim == "age" or list(data[dim].values) not in unsaid]
    dims.sort(key=lambda dim: (dim != "group", dim == "age"))
    classes = {
        dim: dict(zip(data[dim].values.tolist(), class_labels(data, dim), strict=True))
        for dim in dims
        if f"{dim}_width" in data.coords
    }
    every = (row for batch in tidy.batches() for row in batch.slice(0, MOST_ROWS).to_pylist())
    rows = list(itertools.islice(every, MOST_ROWS))
    figures = {
        column.name: column.meaning + f" ({column.units})" * (column.units not in ("", "1"))
        for column in tidy.columns
        if column.name not in tidy.labels
        and (column.name != "flag" or any(row["flag"] for row in rows))
    }
    labels = [
        (
            {"age": axis, "calendar": "period"}.get(dim, dim),
            [classes[dim][row[dim]] if dim in classes else str(row[dim]) for row in rows],
        )
        for dim in dims
    ]
    cells = [
        (name, [(row[name] or "") if name == "flag" else _figure(row[name]) for row in rows])
        for name in figures
    ]
    caption = "".join(f"{name}: {meaning}. " for name, meaning in figures.items())
    caption += "A dash is missing or withheld."
    if tidy.rows > len(rows):
        caption += f" {tidy.rows - len(rows):,} more rows are in table.nc."
    columns = [*(labels or [("", [ALL] * len(rows))]), *cells]
    return Table(tidy.title, columns, caption, most=MOST_ROWS)


def _figure(value: Any) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return count(value) if value % 1 == 0 else significant(value, _DIGITS)
