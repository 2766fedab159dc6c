"""Sheets on which text is always text, and the formats of their cells."""

import math
from collections.abc import Sequence
from textwrap import wrap
from typing import Any

from decrement.outputs.writers.text import xml_text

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
    "share": {"num_format": "0.000000"},
}
_STYLES["wrapped header"] = _STYLES["header"] | {"text_wrap": True, "align": "right"}
LINE_HEIGHT = 15
# The share of a column's width, in digits, that prose fills in the widest common font.
_FILL = 0.8


class Sheet:
    """A worksheet that is written from top to bottom."""

    def __init__(self, book: "Book", name: str) -> None:
        self.name = name
        self.cells = book.file.add_worksheet(name)
        self.styles = book.styles
        self.row = 0
        self._widths: Sequence[float] = ()
        self.cells.set_landscape()

    def set_widths(self, widths: Sequence[float]) -> None:
        """Give each column a width, in characters."""
        self._widths = widths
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
                self._write_text(column, "open", self.styles[style])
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


class Book:
    """An open workbook and its styles."""

    def __init__(self, file: Any) -> None:
        self.file = file
        self.styles = {name: file.add_format(style) for name, style in _STYLES.items()}
