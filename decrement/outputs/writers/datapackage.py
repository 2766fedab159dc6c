"""`datapackage.json`, which describes the tidy files by the Frictionless standard."""

import json
from pathlib import Path
from typing import Any

import pyarrow as pa

from decrement.outputs.publication import Publication
from decrement.outputs.writers.tidy import Column, TidyTable, tidy_tables

_TYPES = {pa.float64(): "number", pa.int64(): "integer", pa.string(): "string"}
_FORMATS: dict[str, dict[str, Any]] = {
    "csv": {
        "mediatype": "text/csv",
        "encoding": "utf-8",
        "dialect": {"delimiter": ",", "lineTerminator": "\n"},
        "description": "A label that a spreadsheet would run as a formula, such as one that "
        "starts with an equals sign, has an apostrophe put before it.",
    },
    "parquet": {"mediatype": "application/vnd.apache.parquet"},
}


def write_datapackage(publication: Publication, folder: Path) -> None:
    """Describe each tidy file, if the release has any."""
    resources = [
        _resource(tidy, form)
        for form in _FORMATS
        if form in publication.study.publish.formats
        for tidy in tidy_tables(publication)
    ]
    if resources:
        package = {
            "name": "decrement-table",
            "title": publication.study.title,
            "resources": resources,
        }
        text = json.dumps(package, indent=2, ensure_ascii=False)
        (folder / "datapackage.json").write_text(text + "\n", encoding="utf-8")


def _resource(tidy: TidyTable, form: str) -> dict[str, Any]:
    return {
        "name": f"{tidy.name}-{form}",
        "title": tidy.title,
        "path": f"{tidy.name}.{form}",
        "profile": "tabular-data-resource",
        "format": form,
        **_FORMATS[form],
        "schema": {
            "fields": [_field(column) for column in tidy.columns],
            "primaryKey": list(tidy.dims),
            "missingValues": [""],
        },
    }


def _field(column: Column) -> dict[str, str]:
    field = {"name": column.name, "type": _TYPES[column.type], "description": column.meaning}
    return field | ({"unit": column.units} if column.units else {})
