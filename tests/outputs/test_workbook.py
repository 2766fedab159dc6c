"""Rows that are written in bulk are held to those that XlsxWriter writes cell by cell."""

import math

import openpyxl
import pyarrow as pa
import pytest
from python_calamine import CalamineWorkbook

from decrement.outputs.workbook import new_workbook

TEXTS = ["=1+1", " a  b ", "<r>x</r>", "a&amp;b", "_x0041_", "a\r\nb\tc", "\x00", "01", "død", None]
NUMBERS = [0.1, -2.5, 1e-300, 1.5e22, 0.0, math.inf, -math.inf, None, 123456.789, 3.0]
ROWS = pa.record_batch({"text": TEXTS, "number": NUMBERS, "whole": range(-1, 9)})
STYLES = ["label", "share", "integer"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("workbook") / "book.xlsx"
    with new_workbook(path, "Title", workers=2) as workbook:
        slow, bulk = (workbook.add_sheet(name, [10] * 3) for name in ("slow", "bulk"))
        for sheet in (slow, bulk):
            sheet.add_row(ROWS.column_names, ["header"] * 3)
        for row in ROWS.to_pylist():
            slow.add_row(list(row.values()), STYLES)
        bulk.end_with(iter([ROWS[:4], ROWS[:0], ROWS[4:]]), len(ROWS), STYLES)
    return path


def test_cells_have_the_same_values(path):
    book = CalamineWorkbook.from_path(path)
    slow, bulk = (book.get_sheet_by_name(name).to_python() for name in ("slow", "bulk"))
    assert bulk == slow
    assert [row[0] for row in bulk[1:7]] == TEXTS[:6]


def test_cells_have_the_same_places_types_and_formats(path):
    slow, bulk = (
        [(c.coordinate, c.data_type, c.number_format) for row in sheet.rows for c in row]
        for sheet in openpyxl.load_workbook(path)
    )
    assert bulk == slow
    assert openpyxl.load_workbook(path, read_only=True)["bulk"].calculate_dimension() == "A1:C11"


def test_no_working_file_is_left(path):
    assert list(path.parent.iterdir()) == [path]
