"""Excel and OpenDocument workbooks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from decrement.config.refusal import Refusal, listing
from decrement.config.source import Source
from decrement.datasets.files import layout, workbook_xml
from decrement.datasets.files.archives import chosen, damaged
from decrement.datasets.files.columnar import column_of
from decrement.datasets.files.copies import Content
from decrement.datasets.files.labels import quotable, text_of
from decrement.datasets.files.sheet import Choice, Rows, Sheet

Grid = list[list[Any]]


@dataclass(frozen=True)
class Cells:
    """The rows of a sheet. Only the columns that are asked for are converted."""

    grid: Grid
    lines: list[int]

    def read(self, columns: Sequence[int]) -> Rows:
        cells = [column_of([row[place] for row in self.grid]) for place in columns]
        return Rows(cells, np.array(self.lines, dtype=np.int64), max(self.lines, default=0))


def open_workbook(file: Content, source: Source) -> list[Sheet]:
    """The sheets that the study names, or else the only one that holds a table."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    survey = workbook_xml.survey(file)
    try:
        with file.open() as stream:
            book = CalamineWorkbook.from_filelike(stream)
        tabs = [tab for tab in book.sheets_metadata if tab.typ == SheetTypeEnum.WorkSheet]
        if source.sheet:
            names = chosen(source.sheet, [tab.name for tab in tabs], file.name, "sheet")
            return [_sheet(file, book, survey, name, source) for name in names]
        names = [tab.name for tab in tabs if tab.visible == SheetVisibleEnum.Visible]
        return [_only_table(file, book, survey, names, source)]
    except BaseException as error:
        # A panic in calamine's Rust code is no Exception, and its class cannot be imported.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        if "password" in str(error).lower():
            raise Refusal(f"{file.name} has a password. Save a copy without one.") from None
        raise damaged(file, error) from None


def _only_table(
    file: Content, book: Any, survey: workbook_xml.Survey, names: list[str], source: Source
) -> Sheet:
    if len(names) == 1:
        return _sheet(file, book, survey, names[0], source)
    known, tables = layout.known_names(source), {}
    for name in names:
        rows = _texts(_grid(file, book, survey, name)[0][: layout.SAMPLE_ROWS])
        if sum(len(set(row) - {""}) > 1 and any(map(layout.is_figure, row)) for row in rows):
            tables[name] = max(layout.count_known(row, known) for row in rows)
    # A sheet with figures but none of the study's columns is a cover or a list of contents.
    likely = (
        [name for name, count in tables.items() if count]
        if any(n > 1 for n in tables.values())
        else list(tables)
    )
    if len(likely) != 1:
        options = likely or names or book.sheet_names
        shown = map(quotable, options)
        raise Choice(
            f"{file.name} has several sheets: {listing(shown, most=12)}. Name those to read "
            'with sheet beside path: a name, a list, or a glob such as sheet = "20*".',
            "sheet",
            options,
        )
    sheet = _sheet(file, book, survey, likely[0], source)
    sheet.detected["sheet"] = sheet.tab
    return sheet


def _grid(file: Content, book: Any, survey: workbook_xml.Survey, tab: str) -> tuple[Grid, list]:
    """A sheet's cells from A1, and its merged ranges."""
    errors = survey.check_sheet(tab)
    sheet = book.get_sheet_by_name(tab)
    if sheet.end:
        workbook_xml.check_extent(file, tab, sheet.end[0] + 1, sheet.end[1] + 1)
    grid = sheet.to_python(skip_empty_area=False)
    for (row, column), error in errors.items():
        if row < len(grid) and column < len(grid[row]):
            grid[row][column] = error
    return grid, sheet.merged_cell_ranges or []


def _sheet(
    file: Content, book: Any, survey: workbook_xml.Survey, tab: str, source: Source
) -> Sheet:
    name = f"{file.name} [{quotable(tab)}]"
    whole, merged = _grid(file, book, survey, tab)
    rows, columns = _area(source.range)
    cut = whole[rows] if columns == slice(0, None) else [row[columns] for row in whole[rows]]
    top = _texts(cut[: layout.SAMPLE_ROWS + (source.title_rows or 0)])
    head = layout.find_head(
        top, source, name + (f", range {source.range}," if source.range else "")
    )
    first = head.title_rows + head.named

    last = len(cut)
    while last > first and not any(map(text_of, cut[last - 1])):
        last -= 1
    tail = _texts(cut[max(first, last - max(layout.SAMPLE_ROWS, source.footer_rows or 0)) : last])
    footer_rows = layout.count_footer(tail, head.header, source)
    body = [
        i
        for i in range(first, last - footer_rows)
        if _has_data(cut[i], top[head.title_rows], head.named)
    ]

    _fill_merged(whole, merged)
    cut = [row[columns] for row in whole[rows]]
    top = _texts(cut[: head.title_rows + 1])
    header = (
        [" ".join(cell.split()) for cell in top[-1]]
        if head.named
        else _named(head.header, [cut[i] for i in body], name)
    )
    left = 0 if head.named else _margin([cut[i] for i in body])
    found = {"title_rows": head.title_rows, "footer_rows": footer_rows}
    return Sheet(
        name,
        header,
        [
            Cells(
                [cut[i][left:] if left else cut[i] for i in body],
                [rows.start + i + 1 for i in body],
            )
        ],
        top[:-1],
        [" ".join(filter(None, row)) for row in tail[len(tail) - footer_rows :] if any(row)],
        {key: str(n) for key, n in found.items() if n and getattr(source, key) is None},
        tab,
        {"date_numbers": "excel-1904" if survey.from_1904 else "excel"},
    )


def _texts(grid: Grid) -> list[list[str]]:
    return [["" if cell == "" else text_of(cell) for cell in row] for row in grid]


def _has_data(row: list[Any], header: list[str], named: bool) -> bool:
    """Whether a row is neither blank nor the header again."""
    if float in map(type, row) and not (named and text_of(row[0]) == header[0]):
        return True
    texts = list(map(text_of, row))
    return not layout.is_empty(texts) and not (named and texts == header)


def _margin(body: Grid) -> int:
    """How many columns are empty on the left of the rows."""
    width = len(body[0]) if body else 0
    return next((i for i in range(width) if any(row[i] != "" for row in body)), 0)


def _named(names: list[str], body: Grid, name: str) -> list[str]:
    left = _margin(body)
    width = max((i + 1 for row in body for i, cell in enumerate(row) if cell != ""), default=0)
    if body and width - left != len(names):
        raise Refusal(
            f"{name} has {width - left} columns, but column_names lists {len(names)}. "
            "Name every column from left to right, or choose some with range."
        )
    return names


def _area(cells: str | None) -> tuple[slice, slice]:
    """The rows and columns of a range such as B6:U132."""
    if not cells:
        return slice(0, None), slice(0, None)
    corners = re.findall(r"([A-Z]+)(\d*)", cells)
    left, right = sorted(workbook_xml.column_number(letters) for letters, _ in corners)
    top, bottom = (int(digits) if digits else None for _, digits in corners)
    if top and bottom and top > bottom:
        top, bottom = bottom, top
    return slice((top or 1) - 1, bottom), slice(left, right + 1)


def _fill_merged(grid: Grid, merged: list) -> None:
    """Repeat a merged label in each of its cells. A figure is not repeated: it counts once."""
    for (top, left), (bottom, right) in merged:
        if top >= len(grid) or left >= len(grid[top]):
            continue
        label = grid[top][left]
        if isinstance(label, str) or (isinstance(label, int | float) and _is_year(label)):
            for row in grid[top : bottom + 1]:
                row[left : right + 1] = [label] * len(row[left : right + 1])


def _is_year(number: float) -> bool:
    return number in range(1800, 2200)
