"""The files of a format that has one for each table, and `datapackage.json`, which describes them.

They are the tidy tables and the summary. The description follows the Frictionless standard.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import xarray as xr

from decrement.outputs.publication import Publication
from decrement.outputs.text import first_free
from decrement.outputs.tidy import TidyColumn, TidyTable, tidy_tables

_TYPES = {pa.float64(): "number", pa.int64(): "integer", pa.string(): "string"}
# Whole numbers are floats here, since readers built on pandas have no integer that is missing.
_SUMMARY_LABELS = [
    TidyColumn("figure", pa.string(), "the variable", ""),
    TidyColumn("basis", pa.string(), "standard", ""),
    TidyColumn("segment", pa.string(), "part of the experience", ""),
    TidyColumn("cause", pa.string(), "cause", ""),
    TidyColumn("calendar", pa.float64(), "first year of the period; empty for all together", "1"),
    TidyColumn("calendar_width", pa.float64(), "length of the period", "year"),
    TidyColumn("age", pa.float64(), "lower edge of the class; empty for all together", ""),
    TidyColumn("forecast_year", pa.float64(), "the year that is forecast", "1"),
    TidyColumn("group", pa.string(), "group; empty for all together", ""),
]
_SUMMARY_VALUES = [
    TidyColumn("value", pa.float64(), "the figure, in its variable's units", ""),
    TidyColumn("lower", pa.float64(), "lower 95% limit", ""),
    TidyColumn("upper", pa.float64(), "upper 95% limit", ""),
    TidyColumn("title", pa.string(), "the figure in words", ""),
]
_FIELDS = {"figure": "name"}


@dataclass(frozen=True)
class SummaryTable(TidyTable):
    """The headline figures, a row for each."""

    label_columns: tuple[TidyColumn, ...]

    @classmethod
    def of(cls, publication: Publication) -> Self:
        """Those of this publication."""
        figures = publication.figures
        cells = {
            column: [getattr(each, _FIELDS.get(column.name, column.name)) for each in figures]
            for column in (*_SUMMARY_LABELS, *_SUMMARY_VALUES)
        }
        by_group = dict(_group_columns(publication.table, {column.name for column in cells}))
        for column, labels in by_group.items():
            cells[column] = [labels.get(each.group) for each in figures]
        variables = {}
        for column, own in cells.items():
            values = np.array(own, object if column.type == pa.string() else float)
            variables[column.name] = xr.Variable("row", values, fastpath=True)
        data, in_front = xr.Dataset(variables), (*_SUMMARY_LABELS, *by_group)
        return cls("summary", "The headline figures", ("row",), data, in_front)

    @property
    def key(self) -> list[str]:
        """None, since a figure leaves empty the labels that it spans."""
        return []

    @cached_property
    def labels(self) -> list[str]:
        """The columns that say which figure a row is."""
        return [column.name for column in self.label_columns]

    @cached_property
    def columns(self) -> list[TidyColumn]:
        """The labels, then the figure with its limits."""
        return [*self.label_columns, *_SUMMARY_VALUES]


def _group_columns(table: xr.Dataset, taken: set[str]) -> Iterator[tuple[TidyColumn, dict]]:
    """Each coordinate along `group` under a name that is free, with its value by group."""
    names = set(map(str, table.coords))
    for name, labels in table.coords.items():
        if labels.dims == ("group",) and name != "group":
            free = first_free(f"group_{name}", names, "_{}") if name in taken else str(name)
            kind = pa.string() if labels.dtype.kind in "OUT" else pa.float64()
            column = TidyColumn(free, kind, labels.attrs.get("long_name", name), "")
            yield column, dict(zip(table["group"].values, labels.values, strict=True))


def tidy_files(publication: Publication) -> list[TidyTable]:
    """The tidy tables and the summary, for a format that has a file for each."""
    return [*tidy_tables(publication), SummaryTable.of(publication)]


def write_datapackage(
    publication: Publication, folder: Path, formats: dict[str, dict[str, Any]]
) -> None:
    """Describe the file of each tidy table in each format, given that format's own properties."""
    tables = tidy_files(publication)
    package = {
        "name": "decrement-table",
        "title": publication.study.title,
        "resources": [_resource(tidy, *form) for form in formats.items() for tidy in tables],
    }
    text = json.dumps(package, indent=2, ensure_ascii=False)
    (folder / "datapackage.json").write_text(text + "\n", encoding="utf-8")


def _resource(tidy: TidyTable, form: str, properties: dict[str, Any]) -> dict[str, Any]:
    return {
        "name": f"{tidy.name}-{form}",
        "title": tidy.title,
        "path": f"{tidy.name}.{form}",
        "profile": "tabular-data-resource",
        "format": form,
        **properties,
        "schema": {
            "fields": [_field(column) for column in tidy.columns],
            **({"primaryKey": tidy.key} if tidy.key else {}),
            "missingValues": [""],
        },
    }


def _field(column: TidyColumn) -> dict[str, str]:
    field = {"name": column.name, "type": _TYPES[column.type], "description": column.meaning}
    return field | ({"unit": column.units} if column.units else {})
