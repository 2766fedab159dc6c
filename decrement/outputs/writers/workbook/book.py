"""Puts the sheets together."""

import tempfile
from pathlib import Path

from decrement.errors import Refusal
from decrement.outputs.publication import Publication
from decrement.outputs.writers.text import xml_text
from decrement.outputs.writers.tidy import TidyTable, tidy_tables
from decrement.outputs.writers.workbook.account import (
    write_contents,
    write_method,
    write_variables,
)
from decrement.outputs.writers.workbook.figures import Entry, add_probabilities, add_tidy_table
from decrement.outputs.writers.workbook.sheets import Book, Sheet

MOST_VALUES = 50_000_000


def write_workbook(publication: Publication, folder: Path) -> None:
    """Write `table.xlsx`, a row at a time."""
    import xlsxwriter

    tables = tidy_tables(publication)
    check_workbook_size(tables)
    # Rows wait in files of their own. Here they are cleared with the rest if the run is killed.
    with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
        options = {"constant_memory": True, "tmpdir": scratch, "use_zip64": True}
        file = xlsxwriter.Workbook(folder / "table.xlsx", options)
        file.set_properties({"title": xml_text(publication.study.title)})
        _add_sheets(Book(file), publication, tables)
        try:
            file.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


def _add_sheets(book: Book, publication: Publication, tables: list[TidyTable]) -> None:
    contents, method, variables = (Sheet(book, n) for n in ("Contents", "Method", "Variables"))
    entries = [
        Entry(method.name, "The settings that made these figures, and the input files"),
        Entry(variables.name, "What each column and each flag means"),
        *add_probabilities(book, publication.table, publication.study.time.scale),
        *(entry for tidy in tables for entry in add_tidy_table(book, tidy)),
    ]
    write_contents(contents, publication, entries)
    write_method(method, publication)
    write_variables(variables, tables)


def check_workbook_size(tables: list[TidyTable]) -> None:
    """Refuse tables that would make a workbook too large to open."""
    values = sum(tidy.rows * len(tidy.columns) for tidy in tables)
    if values > MOST_VALUES:
        raise Refusal(
            f"The workbook would hold {values:,} values, past the limit of {MOST_VALUES:,}. "
            'Use "parquet" or "csv" in place of "xlsx" in formats under [publish], '
            "or wider classes under [grid]."
        )
