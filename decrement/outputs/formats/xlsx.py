"""`table.xlsx`: the summary and A/E, contents, method, variables, and the tables."""

import json
import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr
from pydantic import BaseModel

from decrement.config.input import Columns
from decrement.config.section import meaning_of
from decrement.config.source import Source
from decrement.datasets.flags import Flag
from decrement.datasets.labels import class_labels
from decrement.datasets.table import ALL, NO_CALENDAR, axis_name
from decrement.errors import Refusal, counted
from decrement.outputs.publication import PROGRAM, Publication, method_settings
from decrement.outputs.summary import (
    RATIOS,
    Figure,
    headline_probability,
    independent_probabilities,
)
from decrement.outputs.text import first_free, total
from decrement.outputs.tidy import (
    TidyColumn,
    TidyTable,
    tidy_tables,
)
from decrement.outputs.workbook import LINE_HEIGHT, Sheet, Workbook, new_workbook

MOST_VALUES = 50_000_000
ROWS_PER_SHEET = 1_048_575
_LONGEST_SHEET_NAME = 31
_MOST_SERIES = 200
# Most of their keys are for other kinds of file, so those not set are left out.
_SPARSE = (Source, Columns)
_UNITS = {"1": "", "year": "years", "year-1": "per year"}

_ContentsLine = tuple[str, str]
"""A sheet's name and its description."""


def write(publication: Publication, folder: Path) -> None:
    """Write `table.xlsx`."""
    study = publication.study
    with new_workbook(folder / "table.xlsx", study.title, study.compute.worker_count) as workbook:
        _add_sheets(workbook, publication)


def _add_sheets(workbook: Workbook, publication: Publication) -> None:
    tables = tidy_tables(publication)
    first = [
        _add_summary(workbook, publication),
        *(
            line
            for tidy in tables
            if "smr" in tidy.data
            for line in _add_tidy_table(workbook, tidy)
        ),
    ]
    contents = _prose_sheet(workbook, "Contents", publication.study.title, [28, 110])
    method = _prose_sheet(workbook, "Method", "Method", [32, 40, 80])
    variables = _prose_sheet(workbook, "Variables", "Variables", [38, 12, 100])
    lines = [
        *first,
        (method.name, "The settings that made these figures, and the input files"),
        (variables.name, "What each column and each flag means"),
        *_add_probabilities(workbook, publication.table),
        *(
            line
            for tidy in tables
            if "smr" not in tidy.data
            for line in _add_tidy_table(workbook, tidy)
        ),
    ]
    _write_contents(contents, publication, lines)
    _write_method(method, publication)
    _write_variables(variables, tables)


def _add_summary(workbook: Workbook, publication: Publication) -> _ContentsLine:
    """The headline figures, under a pointer to the warnings."""
    figures = publication.figures
    width = min(max([34, *(len(each.label) + 3 for each in figures)]), 70)
    sheet = _prose_sheet(workbook, "Summary", publication.study.title, [width, 12, 16, 16, 16])
    warnings = sum(note.warning for note in publication.all_notes)
    first = f"Read the {counted(warnings, 'warning')} there first. " * bool(warnings)
    sheet.add_prose("Contents", f"{first}It lists the sheets and the findings.", link="Contents")
    sheet.row += 1
    heads = ["figure", "period", "value", "lower 95%", "upper 95%"]
    sheet.add_row(heads, ["header"] * 2 + ["wrapped header"] * 3)
    for each in figures[: ROWS_PER_SHEET - sheet.row]:
        row = [each.label, each.period, each.value, each.lower, each.upper]
        sheet.add_row(row, ["label"] * 2 + [_figure_style(each)] * 3)
    return sheet.name, "The headline figures"


def _figure_style(figure: Figure) -> str:
    if figure.is_share:
        return "percent"
    if figure.name.startswith("rate"):
        return "share"
    return "count" if figure.name == "events" and figure.value % 1 == 0 else "quantity"


def check(publication: Publication) -> None:
    """Refuse tables that would make a workbook too large to open."""
    values = sum(tidy.rows * len(tidy.columns) for tidy in tidy_tables(publication))
    if values > MOST_VALUES:
        raise Refusal(
            f"The workbook would hold {values:,} values, past the limit of {MOST_VALUES:,}. "
            'Use "parquet" or "csv" in place of "xlsx" in formats under [publish], '
            "or wider classes under [grid]."
        )


def _add_probabilities(workbook: Workbook, table: xr.Dataset) -> Iterator[_ContentsLine]:
    """Ages down and each cause and group across, unless they are too many to read so."""
    names, sizes = independent_probabilities(table), table.sizes
    too_wide = sizes["group"] * sizes["cause"] > _MOST_SERIES
    if not names or too_wide or sizes["age"] * sizes["calendar"] > ROWS_PER_SHEET:
        return
    labels = {axis_name(table): class_labels(table, "age")}
    if table["calendar"].values[0] != NO_CALENDAR:
        labels = {"period": class_labels(table, "calendar")} | labels
    heads, columns = zip(*_series(table[names].compute()), strict=True)
    lines = [head.split("\n") for head in heads]
    widths = [12] * len(labels) + [min(max(9, *map(len, each)) + 5, 40) for each in lines]
    sheet = workbook.add_sheet("q", widths)
    sheet.cells.freeze_panes(1, len(labels))
    sheet.cells.repeat_rows(0)
    sheet.cells.set_row(0, LINE_HEIGHT * max(map(len, lines)) + 2)
    sheet.add_row([*labels, *heads], ["wrapped header"] * (len(labels) + len(heads)))
    styles = ["integer"] * len(labels) + ["share"] * len(heads)
    for cell, row in zip(product(*labels.values()), np.transpose(columns), strict=True):
        sheet.add_row([*(int(n) if n.isdigit() else n for n in cell), *row.tolist()], styles)
    yield sheet.name, f"Each cause and group side by side: {table[names[0]].long_name}"


def _series(table: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """The heading and the probabilities of each group and cause."""
    for group, cause in np.ndindex(table.sizes["group"], table.sizes["cause"]):
        q = headline_probability(table.isel(group=group, cause=cause))
        if q is not None:
            labels = [label for label in (q["group"].item(), q["cause"].item()) if label != ALL]
            crude = ["(crude)"] if q.name != next(iter(table)) else []
            yield "\n".join([*labels, *crude]) or str(q.name), q.T.values.ravel()


def _add_tidy_table(workbook: Workbook, tidy: TidyTable) -> Iterator[_ContentsLine]:
    """A sheet for the table, continued on further sheets past Excel's last row."""
    styles = [_style(column, tidy) for column in tidy.columns]
    for first in range(0, tidy.rows, ROWS_PER_SHEET):
        length = min(ROWS_PER_SHEET, tidy.rows - first)
        sheet = _start_sheet(workbook, tidy, length)
        sheet.end_with(_rows(tidy, first, first + length), length, styles)
        part = f"rows {first + 1:,} to {first + length:,} of " if length < tidy.rows else ""
        yield sheet.name, f"{tidy.title} ({part}{tidy.rows:,}{' rows' * (not part)})"


def _rows(tidy: TidyTable, first: int, end: int) -> Iterator[pa.RecordBatch]:
    passed = 0
    for batch in tidy.batches():
        yield batch[max(0, first - passed) : end - passed]
        if (passed := passed + len(batch)) >= end:
            return


def _start_sheet(workbook: Workbook, tidy: TidyTable, length: int) -> Sheet:
    name = first_free(tidy.name, workbook.sheets, longest=_LONGEST_SHEET_NAME)
    sheet = workbook.add_sheet(name, [_width(column, tidy) for column in tidy.columns])
    sheet.cells.freeze_panes(1, 1)
    sheet.cells.repeat_rows(0)
    sheet.cells.autofilter(0, 0, length, len(tidy.columns) - 1)
    sheet.add_row([column.name for column in tidy.columns], ["header"] * len(tidy.columns))
    return sheet


def _style(column: TidyColumn, tidy: TidyTable) -> str:
    """How a column is shown, by the size of its values. Cells hold the numbers in full."""
    if column.type == pa.string():
        return "label"
    if column.name in tidy.labels or column.type == pa.int64():
        return "integer"
    if re.fullmatch(f"({'|'.join(RATIOS)})(_lower|_upper|_blended)?", column.name):
        return "percent"
    values = tidy.data.variables[column.name].values
    sizes = np.abs(values[~np.isnan(values)])
    if column.units == "year-1":
        return "share"
    if (sizes == np.floor(sizes)).all():
        return "count"
    return "share" if sizes.max() < 10 else "quantity"


def _width(column: TidyColumn, tidy: TidyTable) -> int:
    """Room for the heading with its filter button, and for the values."""
    values = tidy.data.variables[column.name]
    if column.name in tidy.labels:
        longest = int(np.max([len(str(label)) for label in values.values]))
    else:
        longest = 30 if column.type == pa.string() else 18 if "amount" in column.name else 12
    return min(max(len(column.name) + 4, longest + 2), 50)


def _write_contents(sheet: Sheet, publication: Publication, lines: list[_ContentsLine]) -> None:
    """The sheets, the warnings and where every row went."""
    sheet.add_prose(
        f"Release {publication.key[:8]}, made by {PROGRAM}. "
        "An empty cell is missing or withheld, which is not the same as 0."
    )
    sheet.add_heading("Sheets")
    for name, description in lines:
        sheet.add_prose(name, description, link=name)
    for heading, warning in (("Warnings", True), ("Findings", False)):
        if chosen := [note for note in publication.all_notes if note.warning == warning]:
            sheet.add_heading(heading)
            for note in chosen:
                sheet.add_prose(note.stage, note.text)
    sheet.add_heading("Counts")
    for name, n in vars(publication.reconciliation.counts).items():
        sheet.add_prose(name.replace("_", " "), total(n))


def _write_method(sheet: Sheet, publication: Publication) -> None:
    """Every setting in force with its meaning, and the input files."""
    for section, values in method_settings(publication.study).items():
        if section != "gates":
            sheet.add_heading(f"[{section}]")
            for row in _settings(getattr(publication.study, section), values):
                sheet.add_prose(*row)
    sheet.add_heading("Input files and their SHA-256")
    for name, checksum in publication.inputs.items():
        sheet.add_prose(name, checksum)


def _write_variables(sheet: Sheet, tables: list[TidyTable]) -> None:
    """The meaning of every column, and of every flag."""
    for tidy in tables:
        sheet.add_heading(tidy.name)
        for column in tidy.columns:
            sheet.add_prose(column.name, _UNITS.get(column.units, column.units), column.meaning)
    sheet.add_heading("Flags")
    for flag in Flag:
        sheet.add_prose(flag.reason, flag.stage, flag.warning)


def _prose_sheet(workbook: Workbook, name: str, title: str, widths: list[int]) -> Sheet:
    sheet = workbook.add_sheet(name, widths)
    sheet.cells.hide_gridlines(2)
    sheet.cells.fit_to_pages(1, 0)
    sheet.cells.set_row(0, 26)
    sheet.add_row([title], ["title"])
    return sheet


def _settings(section: Any, values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, ...]]:
    """Key, value and meaning. `values` is the section as the manifest shows it."""
    fields = type(section).model_fields if isinstance(section, BaseModel) else {}
    for key, value in values.items():
        inner = getattr(section, key) if key in fields else None
        if isinstance(inner, BaseModel):
            yield from _settings(inner, value, f"{prefix}{key}.")
        elif value not in (None, [], {}) or (key in fields and not isinstance(section, _SPARSE)):
            meaning = meaning_of(type(section), key) if key in fields else ""
            yield prefix + key, _shown(value), " ".join(meaning.replace("`", "").split())


def _shown(value: Any) -> str:
    if value in (None, [], {}):
        return "not set"
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
