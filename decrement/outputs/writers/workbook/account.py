"""The sheets of words: contents, method and variables."""

import json
import math
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel

from decrement.config.input import Columns
from decrement.config.source import Source
from decrement.datasets.flags import Flag
from decrement.outputs.publication import Publication
from decrement.outputs.writers.disclosure import public_study
from decrement.outputs.writers.tidy import TidyTable
from decrement.outputs.writers.workbook.figures import Entry
from decrement.outputs.writers.workbook.sheets import Sheet

# These say where and when a study runs, not how its figures are made.
_NOT_METHOD = ("title", "compute", "schedule", "gates")
# Most of their keys are for other kinds of file, so those not set are left out.
_SPARSE = (Source, Columns)
_UNITS = {"1": "", "year": "years", "year-1": "per year"}


def write_contents(sheet: Sheet, publication: Publication, entries: list[Entry]) -> None:
    """The title, the sheets, the warnings and where every row went."""
    _start(sheet, publication.study.title, [28, 110])
    sheet.add_prose(
        f"Release {publication.key[:8]}, made by decrement {version('decrement')}. "
        "An empty cell is missing or withheld, which is not the same as 0."
    )
    sheet.add_heading("Sheets")
    for entry in entries:
        sheet.add_prose(entry.sheet, entry.about, link=entry.sheet)
    notes = dict.fromkeys([*publication.reconciliation.notes, *publication.notes])
    for heading, warning in (("Warnings", True), ("Findings", False)):
        if chosen := [note for note in notes if note.warning == warning]:
            sheet.add_heading(heading)
            for note in chosen:
                sheet.add_prose(note.stage, note.text)
    sheet.add_heading("Counts")
    for name, n in vars(publication.reconciliation.counts).items():
        shown = "withheld" if math.isnan(n) else f"{n:,.2f}".removesuffix(".00")
        sheet.add_prose(name.replace("_", " "), shown)


def write_method(sheet: Sheet, publication: Publication) -> None:
    """Every setting in force with its meaning, and the input files."""
    _start(sheet, "Method", [32, 40, 80])
    for section, values in public_study(publication.study).items():
        if values and section not in _NOT_METHOD:
            sheet.add_heading(f"[{section}]")
            for row in _settings(getattr(publication.study, section), values):
                sheet.add_prose(*row)
    sheet.add_heading("Input files and their SHA-256")
    for name, checksum in publication.inputs.items():
        sheet.add_prose(name, checksum)


def write_variables(sheet: Sheet, tables: list[TidyTable]) -> None:
    """The meaning of every column, and of every flag."""
    _start(sheet, "Variables", [38, 12, 100])
    for tidy in tables:
        sheet.add_heading(tidy.name)
        for column in tidy.columns:
            sheet.add_prose(column.name, _UNITS.get(column.units, column.units), column.meaning)
    sheet.add_heading("Flags")
    for flag in Flag:
        sheet.add_prose(flag.reason, flag.stage, flag.warning)


def _start(sheet: Sheet, title: str, widths: list[int]) -> None:
    sheet.cells.hide_gridlines(2)
    sheet.cells.fit_to_pages(1, 0)
    sheet.set_widths(widths)
    sheet.cells.set_row(0, 26)
    sheet.add_row([title], ["title"])


def _settings(section: Any, values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, ...]]:
    """Key, value and meaning. `values` is the section as the manifest shows it."""
    fields = type(section).model_fields if isinstance(section, BaseModel) else {}
    for key, value in values.items():
        inner = getattr(section, key) if key in fields else None
        if isinstance(inner, BaseModel):
            yield from _settings(inner, value, f"{prefix}{key}.")
        elif value not in (None, [], {}) or (key in fields and not isinstance(section, _SPARSE)):
            meaning = (fields[key].description or "") if key in fields else ""
            yield prefix + key, _shown(value), " ".join(meaning.replace("`", "").split())


def _shown(value: Any) -> str:
    if value in (None, [], {}):
        return "not set"
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
