"""Every figure of a release of indicators, whichever variables it has."""

import itertools
import math
from collections.abc import Iterator
from functools import reduce
from typing import Any

import pyarrow.compute as pc

from decrement.datasets.labels import class_labels
from decrement.datasets.table import ALL, NO_CALENDAR
from decrement.outputs.report.blocks import Block, Paragraph, Table
from decrement.outputs.report.excerpt import Excerpt
from decrement.outputs.text import MISSING, count, significant
from decrement.outputs.tidy import TidyTable, tidy_tables

MOST_ROWS = 2_000
_MOST_UNFOLDED = 200
_DIGITS = 4


def indicators(excerpt: Excerpt) -> Iterator[Block]:
    """The tidy tables as people read them, up to a limit for each."""
    if excerpt.study.publish.is_of_indicators:
        for tidy in tidy_tables(excerpt.publication):
            yield from _listing(tidy, excerpt.axis_noun)


def _listing(tidy: TidyTable, axis: str) -> list[Block]:
    data = tidy.data
    unsaid = ([ALL], [NO_CALENDAR])
    dims = [dim for dim in tidy.dims if dim == "age" or list(data[dim].values) not in unsaid]
    dims.sort(key=lambda dim: (dim != "group", dim == "age"))
    classes = {
        dim: dict(zip(data[dim].values.tolist(), class_labels(data, dim), strict=True))
        for dim in dims
        if f"{dim}_width" in data.coords
    }
    rows = list(itertools.islice(_rows_that_say_something(tidy), MOST_ROWS + 1))
    is_cut, rows = len(rows) > MOST_ROWS, rows[:MOST_ROWS]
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
    if is_cut:
        caption += " More rows are in table.nc."
    elif len(rows) < tidy.rows:
        caption += " Rows with no figure are left out."
    columns = [*(labels or [("", [ALL] * len(rows))]), *cells]
    if len(rows) <= _MOST_UNFOLDED:
        return [Table(tidy.title, columns, caption, most=MOST_ROWS)]
    return [Paragraph(caption), Table(tidy.title, columns, style="long", most=MOST_ROWS)]


def _rows_that_say_something(tidy: TidyTable) -> Iterator[dict[str, Any]]:
    """Those with a figure or a flag."""
    names = [column.name for column in tidy.columns if column.name not in tidy.labels]
    for batch in tidy.batches():
        filled = reduce(pc.or_, (batch[name].is_valid() for name in names))
        yield from batch.filter(filled).slice(0, MOST_ROWS + 1).to_pylist()


def _figure(value: Any) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return count(value) if value % 1 == 0 else significant(value, _DIGITS)
