"""What must be known of a workbook before calamine reads it.

Calamine holds a sheet as a full rectangle, so two distant cells can exhaust memory; and it reads
an error such as #REF! as a blank, which would turn a lost date of exit into "still observed".
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from decrement.errors import Refusal
from decrement.inputs.files import limits
from decrement.inputs.files.labels import quotable
from decrement.inputs.files.unpacking import Content, damaged, first_bytes, open_zip

Errors = dict[tuple[int, int], str]

XLSX_INDEX, ODS_CONTENT = "xl/workbook.xml", "content.xml"
_CELL = rb'<(?:\w+:)?c\s(?:[^<>]*?\s)?r=["\']([A-Za-z]+)(\d+)["\'][^<>]*(?<!/)>'
_SHARED = rb'\st=["\']s["\'][^<>]*>\s*<(?:\w+:)?v>(\d{1,10})<'
_ERROR = re.compile(rb'\st=["\']e["\']|</(?:\w+:)?f>\s*(?:<(?:\w+:)?v\s*/>|<v></v>)?</')
_XLS_DIMENSIONS = re.compile(rb"(?s)\0\x02\x0e\0..\0\0(..[\0\x01]\0).\0(.[\0\x01])\0\0")
_NEVER_CALCULATED = "a formula with no saved value"


class WorkbookScan:
    """A workbook's sheets, as far as they can be told without calamine.

    A workbook that is past a limit, or declares XML entities, is refused.
    """

    def __init__(self, file: Content) -> None:
        self.file, self.is_xls, self.from_1904 = file, first_bytes(file, 2) != b"PK", False
        self.paths: dict[str, str] = {}
        self.errors: dict[str, Errors] = {}
        self.string_sizes: list[int] = []
        """The size of each shared string, which calamine copies into every cell that uses it."""
        if self.is_xls:
            _check_xls(file)
            return
        with open_zip(file) as archive:
            _check_archive(file, archive)
            if XLSX_INDEX in archive.namelist():
                _read_xlsx_index(self, archive)
            else:
                _OdsScan(self).run(archive)

    def check_sheet(self, tab: str) -> Errors:
        """Refuse a sheet that is too large, and give its error cells by row and column."""
        if tab in self.paths and tab not in self.errors:
            with open_zip(self.file) as archive:
                self.errors[tab] = _scan_xlsx_sheet(self, tab, archive)
        elif self.is_xls and tab not in self.errors:
            self.errors[tab] = _xls_errors(self.file, tab)
        return self.errors.get(tab, {})


def _check_archive(file: Content, archive: zipfile.ZipFile) -> None:
    limit = min(limits.WORKBOOK_BYTES, limits.unpacked_bytes(file.size()))
    if sum(item.file_size for item in archive.infolist()) > limit:
        raise _too_large(file, f"unpacks to more than the limit of {limit >> 20:,} MB")
    for path in archive.namelist():
        if path.endswith((".xml", ".rels")):
            with archive.open(path) as stream:
                if re.search(rb"<!(ENTITY|DOCTYPE[^>]*\[)", stream.read(1 << 16)):
                    _refuse_entities(file)


def check_extent(file: Content, tab: str, rows: int, columns: int, filled: int) -> None:
    """Refuse a sheet whose last row and column make too large a rectangle."""
    sparse = 100 * filled < rows * columns
    if rows * columns > (limit := limits.SPARSE_SHEET_CELLS if sparse else limits.SHEET_CELLS):
        raise Refusal(
            f"{file.name} [{quotable(tab)}] reaches row {rows:,} and column {columns:,}, past the "
            f"limit of {limit:,} cells. Delete any stray cell far from the table, "
            "or save the sheet as CSV."
        )


def column_number(letters: str) -> int:
    """The place of a column such as AB, counted from 0."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _too_large(file: Content, problem: str) -> Refusal:
    return Refusal(f"{file.name} {problem}. Save its sheet as CSV, which may be of any size.")


def _refuse_entities(file: Content) -> None:
    raise Refusal(f"{file.name} declares XML entities, which are never expanded. Save it again.")


def _parse(file: Content, archive: zipfile.ZipFile, path: str, **handlers: Any) -> None:

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = lambda *_: _refuse_entities(file)
    for name, handler in handlers.items():
        setattr(parser, name, handler)
    try:
        with archive.open(path) as stream:
            parser.ParseFile(stream)
    except (expat.ExpatError, LookupError) as error:
        raise damaged(file, error) from None


def _check_xls(file: Content) -> None:
    """Go by the record in which each sheet states its size. A cell takes some 20 bytes."""
    content = first_bytes(file, limits.WORKBOOK_BYTES)
    for number, size in enumerate(_XLS_DIMENSIONS.findall(content), start=1):
        rows, columns = (int.from_bytes(each, "little") for each in size)
        check_extent(file, f"sheet {number}", rows, columns, len(content) // 20)


def _xls_errors(file: Content, tab: str) -> Errors:
    import xlrd

    try:
        with xlrd.open_workbook(
            file_contents=first_bytes(file, limits.WORKBOOK_BYTES),
            logfile=io.StringIO(),
            on_demand=True,
            ragged_rows=True,
            ignore_workbook_corruption=True,
        ) as book:
            sheet = book.sheet_by_name(tab)
    except Exception as error:  # xlrd raises errors of many kinds on a damaged file
        raise damaged(file, error) from None
    return {
        (row, column): xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#ERROR")
        for row in range(sheet.nrows)
        for column, kind in enumerate(sheet.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    }


def _read_xlsx_index(found: WorkbookScan, archive: zipfile.ZipFile) -> None:
    targets: dict[str, str] = {}

    def note(tag: str, attributes: dict[str, str]) -> None:
        values = {name.rpartition(":")[2]: value for name, value in attributes.items()}
        match tag.rpartition(":")[2]:
            case "Relationship":
                path = posixpath.normpath(posixpath.join("/xl", values["Target"]))
                targets[values["Id"]] = path.lstrip("/").lower()
            case "sheet":
                found.paths[values["name"]] = paths[targets[values["id"]]]
            case "workbookPr" if "date1904" in values:
                found.from_1904 = values["date1904"] in ("1", "true")

    paths = {path.lower().replace("\\", "/"): path for path in archive.namelist()}
    for path in ("xl/_rels/workbook.xml.rels", XLSX_INDEX):
        _parse(found.file, archive, path, StartElementHandler=note)
    if strings := paths.get("xl/sharedstrings.xml"):
        for block in _whole_elements(found.file, archive, strings, b"si>"):
            found.string_sizes += map(len, re.split(rb"</(?:\w+:)?si>", block)[:-1])


def _scan_xlsx_sheet(found: WorkbookScan, tab: str, archive: zipfile.ZipFile) -> Errors:
    rows = columns = filled = text = 0
    errors: Errors = {}
    sizes = found.string_sizes
    for block in _whole_elements(found.file, archive, found.paths[tab], b"row>"):
        if cells := re.findall(_CELL, block):
            letters, digits = (set(each) for each in zip(*cells, strict=True))
            rows = max(rows, *(int(number[:12]) for number in digits))
            columns = max(columns, *(column_number(each[:6].decode()) + 1 for each in letters))
            filled += len(cells)
            check_extent(found.file, tab, rows, columns, limits.SHEET_CELLS)
        text += sum(sizes[i] for i in map(int, re.findall(_SHARED, block)) if i < len(sizes))
        _check_text(found.file, text)
        if _ERROR.search(block):
            errors |= _xlsx_errors(block)
    check_extent(found.file, tab, rows, columns, filled)
    return errors


def _check_text(file: Content, size: int) -> None:
    if size > limits.WORKBOOK_BYTES // 2:
        raise _too_large(file, f"has over {limits.WORKBOOK_BYTES >> 21} MB of text in its cells")


def _xlsx_errors(block: bytes) -> Errors:
    errors = {}
    for cell in re.finditer(_CELL + rb"(?s:(.*?))</(?:\w+:)?c>", block):
        # A formula that gives "" is text, and is a true blank.
        if _ERROR.search(cell[0]) and not re.search(rb'\st=["\']str', cell[0]):
            value = re.search(rb"v>(#[^<]*)<", cell[3])
            place = int(cell[2]) - 1, column_number(cell[1].decode())
            errors[place] = value[1].decode(errors="replace") if value else _NEVER_CALCULATED
    return errors


def _whole_elements(
    file: Content, archive: zipfile.ZipFile, path: str, ending: bytes
) -> Iterator[bytes]:
    """An XML file in blocks that each stop after a tag that ends so."""
    rest = b""
    with archive.open(path) as stream:
        while block := stream.read(limits.MEGABYTE):
            whole, end, rest = (rest + block).rpartition(ending)
            if len(rest) > 32 * limits.MEGABYTE:
                raise _too_large(file, "has a row of more than 32 MB")
            yield whole + end
    yield rest


class _OdsScan:
    """One pass over an OpenDocument spreadsheet, whose cells and rows can each be repeated."""

    def __init__(self, found: WorkbookScan) -> None:
        self.found, self.file, self.tab = found, found.file, ""
        self.row = self.next_row = self.column = self.copies = 0
        self.rows = self.columns = self.filled = 0
        # Calamine reads all the sheets at once, so these two run on from sheet to sheet.
        self.cells = self.text = 0

    def run(self, archive: zipfile.ZipFile) -> None:
        handlers = {"StartElementHandler": self._start, "CharacterDataHandler": self._text}
        _parse(self.file, archive, ODS_CONTENT, **handlers)
        self._end_sheet()

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._end_sheet()
            self.tab = attributes.get("table:name", "")
        elif tag == "table:table-row":
            self.row, self.column = self.next_row, 0
            self.next_row += int(attributes.get("table:number-rows-repeated", 1))
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            if attributes.get("calcext:value-type") == "error":
                self.found.errors.setdefault(self.tab, {})[self.row, self.column] = "#ERROR"
            repeats = int(attributes.get("table:number-columns-repeated", 1))
            self.column += repeats
            self.copies = repeats * (self.next_row - self.row)
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                self.rows, self.columns = self.next_row, max(self.columns, self.column)
                self.filled += 1
        elif tag == "text:s":
            self.text += self.copies * int(attributes.get("text:c", 1))

    def _text(self, text: str) -> None:
        self.text += self.copies * len(text.strip())

    def _end_sheet(self) -> None:
        check_extent(self.file, self.tab, self.rows, self.columns, self.filled)
        _check_text(self.file, self.text)
        self.cells += self.rows * self.columns
        if self.cells > limits.SHEET_CELLS:
            raise _too_large(self.file, f"has over {limits.SHEET_CELLS:,} cells")
        self.next_row = self.rows = self.columns = self.filled = 0
