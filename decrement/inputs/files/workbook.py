"""Excel and OpenDocument workbooks."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from decrement.config.source import Source
from decrement.errors import Refusal, listing
from decrement.inputs.faults import Fault
from decrement.inputs.files import header
from decrement.inputs.files.frames import column_of
from decrement.inputs.files.header import SAMPLE_ROWS, Header, is_empty, is_figure
from decrement.inputs.files.labels import quotable, text_of
from decrement.inputs.files.sheet import KeyNeeded, Rows, Sheet, folded_name
from decrement.inputs.files.unpacking import Content, chosen, damaged
from decrement.inputs.files.workbook_scan import Errors, WorkbookScan, check_extent, column_number

_PERIOD = r"(19|20)\d\d|\d+ ?[-–] ?\d+|\d+\+"

Grid = list[list[Any]]
Merged = list[tuple[tuple[int, int], tuple[int, int]]]


@dataclass(frozen=True)
class WorkbookRows:
    """The rows of a sheet. Only the columns that are asked for are converted."""

    grid: Grid
    lines: list[int]
    faults: list[Fault]

    def read(self, columns: Sequence[int]) -> Rows:
        cells = [column_of([row[place] for row in self.grid]) for place in columns]
        lines = np.array(self.lines, dtype=np.int64)
        return Rows(cells, lines, max(self.lines, default=0), self.faults)


def open_workbook(file: Content, source: Source) -> list[Sheet]:
    """The sheets that the study names, or else the only one that holds a table."""
    from python_calamine import CalamineError

    try:
        book = _Book(file)
        if source.sheet:
            tabs = chosen(source.sheet, book.tabs, file.name, "sheet")
            return [book.sheet(tab, source) for tab in tabs]
        sheet = book.sheet(_only_table(book, source), source)
    except BaseException as error:
        # A panic in calamine's Rust code is no Exception, and its class cannot be imported.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        if "password" in str(error).lower():
            raise Refusal(f"{file.name} has a password. Save a copy without one.") from None
        raise damaged(file, error) from None
    if len(book.tabs) > 1:
        sheet.detected["sheet"] = sheet.tab
    return [sheet]


class _Book:
    """A workbook that has been checked against the limits."""

    def __init__(self, file: Content) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.file, self.scan = file, WorkbookScan(file)
        with file.open() as stream:
            self.book = CalamineWorkbook.from_filelike(stream)
        tabs = [tab for tab in self.book.sheets_metadata if tab.typ == SheetTypeEnum.WorkSheet]
        self.tabs = [tab.name for tab in tabs]
        self.visible = [tab.name for tab in tabs if tab.visible == SheetVisibleEnum.Visible]

    def cells(self, tab: str, most_rows: int | None = None) -> tuple[Grid, Merged]:
        """A sheet's cells from A1, and its merged ranges."""
        errors = self.scan.check_sheet(tab)
        sheet = self.book.get_sheet_by_name(tab)
        if sheet.end:  # an xls file may misstate its size, but has fewer cells than bytes
            rows, columns = sheet.end
            check_extent(self.file, tab, rows + 1, columns + 1, self.file.size())
        grid = sheet.to_python(skip_empty_area=False, nrows=most_rows)
        _put_errors(grid, errors, most_rows)
        return grid, sheet.merged_cell_ranges or []

    def sheet(self, tab: str, source: Source) -> Sheet:
        """The table in a sheet, or in the study's range of it."""
        name = f"{self.file.name} [{quotable(tab)}]"
        whole, merged = self.cells(tab)
        rows, columns = _area(source.range)
        grid = [row[columns] for row in whole[rows]]
        top = _texts(grid[: SAMPLE_ROWS + (source.title_rows or 0)])
        head = header.find_header(top, source, f"{name} {source.range}" if source.range else name)
        body, footer = _body_and_footer(grid, head, source)

        repeats = _repeated_headers(grid, body, head.names)
        reordered = [i for i, cells in repeats.items() if header.is_reordered(cells, head.names)]
        faults = header.reordered_faults(name, rows.start + np.array(reordered) + 1)
        body = sorted({*body} - {*repeats})

        # Only now, since a title that is merged across the table would look like its header.
        _fill_merged(whole, merged)
        *title, names = _texts([row[columns] for row in whole[rows][: head.title_rows + 1]])
        grid = [whole[rows.start + i][columns] for i in body]
        first = columns.start
        if head.named:
            names = [" ".join(cell.split()) for cell in names]
        else:
            first += _margin(grid, len(head.names), name)
            names = head.names
            grid = [whole[rows.start + i][first : first + len(names)] for i in body]
        lines = [rows.start + i + 1 for i in body]
        percentages = [
            place
            for place, shown in self.scan.percentages.get(tab, {}).items()
            if 2 * len(shown.intersection(lines)) > _count_numbers(whole, lines, place)
        ]
        return Sheet(
            name,
            names,
            [WorkbookRows(grid, lines, faults)],
            title,
            [line for line in footer if line],
            header.detected_keys(source, title_rows=head.title_rows, footer_rows=len(footer)),
            tab,
            {"date_numbers": "excel-1904" if self.scan.from_1904 else "excel"},
            _texts([whole[rows][head.last_row][columns]])[0] if head.units else (),
            frozenset(place - first for place in percentages),
        )


def _put_errors(grid: Grid, errors: Errors, most_rows: int | None) -> None:
    """Calamine takes these cells for blanks, so they may lie beyond its last row or column."""
    if not errors:
        return
    height = max(rows.stop for rows, _, _ in errors)
    width = max(len(grid[0]) if grid else 0, *(columns.stop for _, columns, _ in errors))
    grid += [[] for _ in range(len(grid), min(height, most_rows or height))]
    for row in grid:
        row += [""] * (width - len(row))
    for rows, columns, error in errors:
        for row in grid[rows.start : rows.stop]:
            row[columns.start : columns.stop] = [error] * len(columns)


def _only_table(book: _Book, source: Source) -> str:
    if len(book.visible) == 1:
        return book.visible[0]
    known, names_found = header.known_names(source), {}
    for tab in book.visible:
        rows = _texts(book.cells(tab, SAMPLE_ROWS)[0])
        if any(len(set(row) - {""}) > 1 and any(map(is_figure, row)) for row in rows):
            names_found[tab] = max(header.count_known(row, known) for row in rows)
    likely = list(names_found)
    if max(names_found.values(), default=0) > 1:
        # A sheet with figures but none of the study's columns is a cover or a list of contents.
        likely = [tab for tab in likely if names_found[tab]]
    if len(likely) == 1:
        return likely[0]
    if not book.tabs:
        raise Refusal(f"{book.file.name} has no sheet of cells.")
    raise KeyNeeded(
        f"{book.file.name} has several sheets: {listing(map(quotable, likely or book.tabs), 12)}. "
        'Name those to read with sheet beside path: a name, a list, or a glob such as "20*".',
        "sheet",
        likely or book.tabs,
    )


def _body_and_footer(grid: Grid, head: Header, source: Source) -> tuple[list[int], list[str]]:
    """The places of the rows of data, and the lines of the footer."""
    first, last = head.last_row + 1, len(grid)
    while last > first and not any(map(text_of, grid[last - 1])):
        last -= 1
    tail = _texts(grid[max(first, last - SAMPLE_ROWS - (source.footer_rows or 0)) : last])
    footer = tail[len(tail) - header.count_footer(tail, head.names, source) :]
    body = [i for i in range(first, last - len(footer)) if _has_data(grid[i])]
    return body, [" ".join(filter(None, row)) for row in footer]


def _texts(grid: Grid) -> list[list[str]]:
    return [["" if cell == "" else text_of(cell) for cell in row] for row in grid]


def _count_numbers(grid: Grid, lines: list[int], place: int) -> int:
    cells = (cell for line in lines for cell in grid[line - 1][place : place + 1])
    return sum(isinstance(cell, int | float) for cell in cells)


def _has_data(row: list[Any]) -> bool:
    return float in map(type, row) or not is_empty(list(map(text_of, row)))


def _repeated_headers(grid: Grid, body: list[int], names: list[str]) -> dict[int, list[str]]:
    """The cells of the rows that hold the header's names again, in any order."""
    folded = Counter(map(folded_name, names))
    filled = next((place for place, name in enumerate(names) if name), 0)
    is_name = cache(lambda cell: folded_name(text_of(cell)) in folded)
    likely = [i for i in body if filled < len(grid[i]) and is_name(grid[i][filled])]
    rows = zip(likely, _texts([grid[i] for i in likely]), strict=True)
    return {i: cells for i, cells in rows if Counter(map(folded_name, cells)) == folded}


def _margin(grid: Grid, width: int, name: str) -> int:
    """How many empty columns stand to the left of rows that have no header."""
    if not grid or len(grid[0]) == width:
        return 0
    used = [i for i in range(len(grid[0])) if any(row[i] != "" for row in grid)]
    if (found := used[-1] - used[0] + 1) != width:
        raise Refusal(
            f"{name} has {found} columns, but column_names lists {width}. "
            "Name every column from left to right, or choose some with range."
        )
    return used[0]


def _area(cells: str | None) -> tuple[slice, slice]:
    """The rows and columns of a range such as B6:U132."""
    if not cells:
        return slice(0, None), slice(0, None)
    corners = re.findall(r"([A-Z]+)(\d*)", cells)
    left, right = sorted(column_number(letters) for letters, _ in corners)
    top, bottom = (int(digits) if digits else None for _, digits in corners)
    if top and bottom and top > bottom:
        top, bottom = bottom, top
    return slice((top or 1) - 1, bottom), slice(left, right + 1)


def _fill_merged(grid: Grid, merged: Merged) -> None:
    """Repeat a merged label or year in each of its cells. Any other figure counts only once."""
    for (top, left), (bottom, right) in merged:
        if top >= len(grid) or left >= len(grid[top]):
            continue
        label = grid[top][left]
        if not is_figure(text := text_of(label)) or re.fullmatch(_PERIOD, text):
            for row in grid[top : bottom + 1]:
                row[left : right + 1] = [label] * len(row[left : right + 1])
