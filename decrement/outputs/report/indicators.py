"""The report of a release of indicators. The usual sections need counts, which it does not have."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

from decrement.datasets.labels import class_labels
from decrement.datasets.table import ALL, NO_CALENDAR, axis_name
from decrement.outputs.publication import Publication
from decrement.outputs.text import MISSING, count, significant
from decrement.outputs.tidy import TidyTable, tidy_tables

MOST_ROWS = 2_000
_DIGITS = 4


@dataclass(frozen=True)
class Listing:
    """A tidy table as people read it."""

    title: str
    labels: list[str]
    """The headings of the columns that name a row."""
    figures: dict[str, str]
    """What each other column holds, under its heading."""
    rows: list[list[str]]
    rows_left_out: int


def listings(publication: Publication) -> list[Listing]:
    """Every figure of the release, up to a limit for each table."""
    return [_listing(tidy, axis_name(publication.table)) for tidy in tidy_tables(publication)]


def _listing(tidy: TidyTable, axis: str) -> Listing:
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
    return Listing(
        tidy.title,
        [{"age": axis, "calendar": "period"}.get(dim, dim) for dim in dims],
        figures,
        [
            [classes[dim][row[dim]] if dim in classes else str(row[dim]) for dim in dims]
            + [(row[name] or "") if name == "flag" else _figure(row[name]) for name in figures]
            for row in rows
        ],
        tidy.rows - len(rows),
    )


def _figure(value: Any) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return count(value) if value % 1 == 0 else significant(value, _DIGITS)
