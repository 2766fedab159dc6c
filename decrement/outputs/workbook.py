"""Writes an Excel workbook in which text stays text, and long tables take little time.

XlsxWriter lays out the sheets, but needs several microseconds for each cell. So the XML of a
table's rows is made here, a column at a time, and put into the file that XlsxWriter wrote.
"""

import math
import re
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from textwrap import wrap
from typing import Any, BinaryIO
from xml.sax.saxutils import escape

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from decrement.outputs.text import xml_text

ROWS_AT_ONCE = 5_000
_LONGEST_TEXT = 32_767
_INFINITY = "open"
# Excel reads _x000D_ as a carriage return, so text that looks like that needs such a code itself.
_NEEDS_CODE = re.compile(r"\r|_(?=x[0-9a-fA-F]{4}[_\r])")
_BLANK_CELL = re.compile(r'<c r="([A-Z]+)\d+" s="(\d+)"/>')

_INK = "#1F3A5F"
_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 16, "font_color": _INK},
    "heading": {"bold": True, "font_size": 12, "font_color": _INK, "bottom": 1},
    "header": {"bold": True, "font_color": "white", "bg_color": _INK, "valign": "top"},
    "link": {"font_color": "#0B57D0", "underline": 1, "valign": "top"},
    "prose": {"text_wrap": True, "valign": "top", "align": "left"},
    "label": {"num_format": "@"},
    "integer": {"num_format": "0", "align": "right"},
    "count": {"num_format": "#,##0", "align": "right"},
    "quantity": {"num_format": "#,##0.00"},
    "percent": {"num_format": "0.0%"},
    "share": {"num_format": "0.000000"},
}
_STYLES["wrapped header"] = _STYLES["header"] | {"text_wrap": True, "align": "right"}
LINE_HEIGHT = 15
# The share of a column's width, in digits, that prose fills in the widest common font.
_FILL = 0.8


@dataclass(frozen=True)
class _Block:
    rows: Iterator[pa.RecordBatch]
    first: int
    """The number of its first row, counted from 1."""


class Sheet:
    """A worksheet that is written from top to bottom. Widths are in characters."""

    def __init__(
        self, cells: Worksheet, styles: dict[str, Format], widths: Sequence[float]
    ) -> None:
        self.name, self.cells, self.styles = cells.name, cells, styles
        self.block: _Block | None = None
        self.row = 0
        self._widths = widths
        self.cells.set_landscape()
        for column, width in enumerate(widths):
            self.cells.set_column(column, column, width)

    def add_row(self, values: Sequence[object], styles: Sequence[str]) -> None:
        """Write the next row. A missing value leaves its cell empty."""
        for column, (value, style) in enumerate(zip(values, styles, strict=True)):
            if isinstance(value, str):
                self._write_text(column, value, self.styles[style])
            elif isinstance(value, int | float) and math.isfinite(value):
                self.cells.write_number(self.row, column, value, self.styles[style])
            elif value == math.inf:
                self._write_text(column, _INFINITY, self.styles[style])
        self.row += 1

    def add_prose(self, *texts: str, link: str | None = None) -> None:
        """Write a row of wrapped texts, the last of which runs to the sheet's right edge."""
        last, edge = len(texts) - 1, len(self._widths) - 1
        widths = [*self._widths[:last], sum(self._widths[last:])]
        # Excel does not fit the height of a row to merged cells.
        lines = max(len(wrap(text, int(_FILL * n))) for text, n in zip(texts, widths, strict=True))
        self.cells.set_row(self.row, LINE_HEIGHT * max(1, lines))
        if last < edge:
            self.cells.merge_range(self.row, last, self.row, edge, "", self.styles["prose"])
        if link:
            self.cells.write_url(self.row, 0, f"internal:'{link}'!A1")
        self.add_row(texts, ["link" if link else "prose", *["prose"] * last])

    def add_heading(self, text: str) -> None:
        """Start a part of the sheet, after an empty row."""
        self.row += 1
        self.add_row([text, *[""] * (len(self._widths) - 1)], ["heading"] * len(self._widths))

    def end_with(self, rows: Iterator[pa.RecordBatch], length: int, styles: Sequence[str]) -> None:
        """Make these the sheet's last rows. They are drawn only when the workbook is closed."""
        self.block = _Block(rows, self.row + 1)
        self.row += length - 1
        # This row holds their place. It tells XlsxWriter the sheet's size, and us its styles.
        self.add_row([""] * len(styles), styles)

    def _write_text(self, column: int, text: str, style: Any) -> None:
        text = xml_text(text)
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take this for rich text, and put it in the file as markup.
            self.cells.write_rich_string(
                self.row, column, text[:1], self.styles["label"], text[1:], style
            )
        elif text:
            self.cells.write_string(self.row, column, text, style)
        else:
            self.cells.write_blank(self.row, column, None, style)


class Workbook:
    """The sheets of a workbook that is being written."""

    def __init__(self, book: xlsxwriter.Workbook) -> None:
        self.sheets: dict[str, Sheet] = {}
        self._book = book
        self._styles = {kind: book.add_format(style) for kind, style in _STYLES.items()}

    def add_sheet(self, name: str, widths: Sequence[float]) -> Sheet:
        """A new sheet, after all the others."""
        self.sheets[name] = Sheet(self._book.add_worksheet(name), self._styles, widths)
        return self.sheets[name]


@contextmanager
def new_workbook(path: Path, title: str, workers: int) -> Iterator[Workbook]:
    """A workbook that is written to `path` when the block ends."""
    # Beside the workbook, the working files of a killed run are cleared with its folder.
    with tempfile.TemporaryDirectory(dir=path.parent, ignore_cleanup_errors=True) as scratch:
        layout = Path(scratch, "layout.xlsx")
        options = {"constant_memory": True, "tmpdir": scratch, "use_zip64": True}
        book = xlsxwriter.Workbook(layout, options)
        book.set_properties({"title": xml_text(title)})
        workbook = Workbook(book)
        yield workbook
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None
        _fill_in(layout, list(workbook.sheets.values()), path, workers)


def _fill_in(layout: Path, sheets: list[Sheet], path: Path, workers: int) -> None:
    """Copy the workbook, with each block of rows in the place that was held for it."""
    blocks = {f"xl/worksheets/sheet{n}.xml": each.block for n, each in enumerate(sheets, 1)}
    # A file, since zipfile must know a member's size to choose the form that Excel expects.
    sheet_file = layout.with_name("sheet.xml")
    with (
        zipfile.ZipFile(layout) as source,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for member in source.infolist():
            if block := blocks.get(member.filename):
                with sheet_file.open("wb") as file:
                    _write_sheet(source.read(member).decode(), block, file, workers)
                target.write(sheet_file, member.filename)
            else:
                target.writestr(member, source.read(member))


def _write_sheet(layout: str, block: _Block, file: BinaryIO, workers: int) -> None:
    start, end = layout.rindex("<row "), layout.rindex("</sheetData>")
    as_xml = partial(_rows_xml, _BLANK_CELL.findall(layout[start:end]))
    file.write(layout[:start].encode())
    first = block.first
    with ThreadPoolExecutor(workers) as threads:
        for batch in block.rows:
            starts = range(0, len(batch), ROWS_AT_ONCE)
            slices = [batch.slice(at, ROWS_AT_ONCE) for at in starts]
            file.writelines(threads.map(as_xml, slices, [first + at for at in starts]))
            first += len(batch)
    file.write(layout[end:].encode())


def _rows_xml(columns: list[tuple[str, str]], rows: pa.RecordBatch, first: int) -> pa.Buffer:
    """The XML of rows numbered from `first`, given the letters and the style of each column."""
    numbers = pa.array(np.arange(first, first + len(rows))).cast(pa.string())
    cells = [
        pc.binary_join_element_wise(f'<c r="{letters}', numbers, f'" s="{style}"', *content, "")
        for (letters, style), content in zip(columns, map(_contents, rows.columns), strict=True)
    ]
    xml = pc.binary_join_element_wise(
        '<row r="', numbers, '">', *cells, "</row>", "", null_handling="skip"
    )
    return xml.buffers()[2][: pc.sum(pc.binary_length(xml)).as_py()]


def _contents(values: pa.Array) -> list[pa.Array | str]:
    """The pieces that end each cell's XML. One is null where the cell stays empty."""
    if values.type == pa.string():
        coded = values.dictionary_encode()
        texts = [_text_content(text) for text in coded.dictionary.to_pylist()]
        return [pa.array(texts, pa.string()).take(coded.indices)]
    pieces = ["><v>", values.cast(pa.string()), "</v></c>"]
    if not pc.any(pc.is_inf(values)).as_py():
        return pieces
    others = pc.if_else(pc.equal(values, math.inf), _text_content(_INFINITY), None)
    return [pc.if_else(pc.is_inf(values), others, pc.binary_join_element_wise(*pieces, ""))]


def _text_content(text: str) -> str:
    text = xml_text(text)[:_LONGEST_TEXT]
    coded = _NEEDS_CODE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    return f' t="inlineStr"><is><t xml:space="preserve">{escape(coded)}</t></is></c>'
