"""The sheets of numbers: the probabilities side by side, and each tidy table."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, product

import numpy as np
import pyarrow as pa
import xarray as xr

from decrement.datasets.labels import class_label
from decrement.datasets.table import ALL, NO_CALENDAR
from decrement.outputs.writers.headline import headline_probability, independent_probabilities
from decrement.outputs.writers.tidy import Column, TidyTable
from decrement.outputs.writers.workbook.sheets import LINE_HEIGHT, Book, Sheet

ROWS_PER_SHEET = 1_048_575
_LONGEST_SHEET_NAME = 31
_MOST_SERIES = 200
_ROWS_AT_ONCE = 10_000


@dataclass(frozen=True)
class Entry:
    """A sheet's line in the contents."""

    sheet: str
    about: str


def add_probabilities(book: Book, table: xr.Dataset, axis: str) -> Iterator[Entry]:
    """Ages down and each cause and group across, unless they are too many to read so."""
    names, sizes = independent_probabilities(table), table.sizes
    too_wide = sizes["group"] * sizes["cause"] > _MOST_SERIES
    if not names or too_wide or sizes["age"] * sizes["calendar"] > ROWS_PER_SHEET:
        return
    labels = {axis: list(map(class_label, table["age"].values, table["age_width"].values))}
    if table["calendar"].values[0] != NO_CALENDAR:
        years = map(class_label, table["calendar"].values, table["calendar_width"].values)
        labels = {"period": list(years)} | labels
    heads, columns = zip(*_series(table[names].compute()), strict=True)
    sheet = Sheet(book, "q")
    lines = [head.split("\n") for head in heads]
    sheet.set_widths([12] * len(labels) + [min(max(9, *map(len, each)) + 5, 40) for each in lines])
    sheet.cells.freeze_panes(1, len(labels))
    sheet.cells.repeat_rows(0)
    sheet.cells.set_row(0, LINE_HEIGHT * max(map(len, lines)) + 2)
    sheet.add_row([*labels, *heads], ["wrapped header"] * (len(labels) + len(heads)))
    styles = ["integer"] * len(labels) + ["share"] * len(heads)
    for cell, row in zip(product(*labels.values()), np.transpose(columns), strict=True):
        sheet.add_row([*(int(n) if n.isdigit() else n for n in cell), *row.tolist()], styles)
    yield Entry(sheet.name, f"Each cause and group side by side: {table[names[0]].long_name}")


def _series(table: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """The heading and the probabilities of each group and cause."""
    for group, cause in np.ndindex(table.sizes["group"], table.sizes["cause"]):
        q = headline_probability(table.isel(group=group, cause=cause))
        if q is not None:
            labels = [label for label in (q["group"].item(), q["cause"].item()) if label != ALL]
            crude = ["(crude)"] if q.name != next(iter(table)) else []
            yield "\n".join([*labels, *crude]) or str(q.name), q.T.values.ravel()


def add_tidy_table(book: Book, tidy: TidyTable) -> Iterator[Entry]:
    """A sheet for the table, continued on further sheets past Excel's last row."""
    styles = [_style(column, tidy) for column in tidy.columns]
    rows = _rows(tidy)
    for first in range(0, tidy.rows, ROWS_PER_SHEET):
        length = min(ROWS_PER_SHEET, tidy.rows - first)
        sheet = _start_sheet(book, tidy, length)
        for _ in range(length):
            sheet.add_row(next(rows), styles)
        part = f"rows {first + 1:,} to {first + length:,} of " if length < tidy.rows else ""
        yield Entry(sheet.name, f"{tidy.title} ({part}{tidy.rows:,}{' rows' * (not part)})")


def _rows(tidy: TidyTable) -> Iterator[tuple[object, ...]]:
    for batch in tidy.batches():
        for first in range(0, len(batch), _ROWS_AT_ONCE):
            columns = batch.slice(first, _ROWS_AT_ONCE).columns
            yield from zip(*(column.to_pylist() for column in columns), strict=True)


def _start_sheet(book: Book, tidy: TidyTable, length: int) -> Sheet:
    names = (_numbered(tidy.name, number) for number in count(1))
    sheet = Sheet(book, next(name for name in names if not book.file.get_worksheet_by_name(name)))
    sheet.set_widths([_width(column, tidy) for column in tidy.columns])
    sheet.cells.freeze_panes(1, 1)
    sheet.cells.repeat_rows(0)
    sheet.cells.autofilter(0, 0, length, len(tidy.columns) - 1)
    sheet.add_row([column.name for column in tidy.columns], ["header"] * len(tidy.columns))
    return sheet


def _numbered(name: str, number: int) -> str:
    suffix = f" ({number})" if number > 1 else ""
    return name[: _LONGEST_SHEET_NAME - len(suffix)] + suffix


def _style(column: Column, tidy: TidyTable) -> str:
    """How a column is shown, by the size of its values. Cells hold the numbers in full."""
    if column.type == pa.string():
        return "label"
    if column.name in tidy.labels or column.type == pa.int64():
        return "integer"
    values = tidy.data.variables[column.name].values
    sizes = np.abs(values[~np.isnan(values)])
    if column.units == "year-1":
        return "share"
    if (sizes % 1 == 0).all():
        return "count"
    return "share" if sizes.max() < 10 else "quantity"


def _width(column: Column, tidy: TidyTable) -> int:
    """Room for the heading with its filter button, and for the values."""
    values = tidy.data.variables[column.name]
    if column.name in tidy.labels:
        longest = int(np.max([len(str(label)) for label in values.values]))
    else:
        longest = 30 if column.type == pa.string() else 18 if "amount" in column.name else 12
    return min(max(len(column.name) + 4, longest + 2), 50)
