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
from decrement.inputs.files.labels import NEVER_CALCULATED, is_error, quotable
from decrement.inputs.files.unpacking import Content, damaged, first_bytes, open_zip

# The rows and columns of the cells that hold each error.
Errors = list[tuple[range, range, str]]

XLSX_INDEX, XLSB_INDEX, ODS_CONTENT = "xl/workbook.xml", "xl/workbook.bin", "content.xml"
_CELL = rb'<(?:\w+:)?c\s(?:[^<>]*?\s)?r=["\']([A-Za-z]+)(\d+)["\'][^<>]*(?<!/)>'
_SHARED = rb'\st=["\']s["\'][^<>]*>\s*<(?:\w+:)?v>(\d{1,10})<'
_ERROR = re.compile(
    rb'\st=["\']e["\']|<(?:/(?:\w+:)?f|(?:\w+:)?f\s[^<>]*/)>\s*(?:<(?:\w+:)?v\s*/>|<v></v>)?\s*</'
)
_ROW_START = re.compile(rb"<(?:\w+:)?row\b([^<>]*)>")
_WHOLE_CELL = re.compile(rb"<(?:\w+:)?c(\s[^<>]*?)?(?:/>|>(?s:(.*?))</(?:\w+:)?c>)")
_REFERENCE = re.compile(rb'\sr=["\']([A-Za-z]{0,6})(\d{1,12})["\']')
_XLS_DIMENSIONS = re.compile(rb"(?s)\0\x02\x0e\0..\0\0(..[\0\x01]\0).\0(.[\0\x01])\0\0")
_SOME_ERROR = "#ERROR"
# The kinds of record in an xlsb file, by the numbers of [MS-XLSB] 2.3.
_ROW, _STRING_CELL, _STRING, _BOOK_SETTINGS, _SHEET = 0, 7, 19, 153, 156
_VALUE_CELLS, _ERROR_CELLS = range(2, 12), (3, 11)


class WorkbookScan:
    """A workbook's sheets, as far as they can be told without calamine.

    A workbook that is past a limit, or declares XML entities, is refused.
    """

    def __init__(self, file: Content) -> None:
        self.file, self.is_xls, self.from_1904 = file, first_bytes(file, 2) != b"PK", False
        self.paths: dict[str, str] = {}
        self.errors: dict[str, Errors] = {}
        self.percent_styles: list[int] = []
        self.percentages: dict[str, dict[int, set[int]]] = {}
        """By sheet and column of an xlsx file, the lines of the numbers shown as percentages."""
        self.string_sizes: list[int] = []
        """The size of each shared string, which calamine copies into every cell that uses it."""
        if self.is_xls:
            _check_xls(file)
            return
        with open_zip(file) as archive:
            _check_archive(file, archive)
            if XLSX_INDEX in archive.namelist():
                _read_xlsx_index(self, archive)
            elif XLSB_INDEX in archive.namelist():
                _read_xlsb_index(self, archive)
            else:
                _OdsScan(self).run(archive)

    def check_sheet(self, tab: str) -> Errors:
        """Refuse a sheet that is too large, and give its error cells."""
        if tab in self.paths and tab not in self.errors:
            with open_zip(self.file) as archive:
                scan = _scan_xlsb_sheet if self.paths[tab].endswith(".bin") else _scan_xlsx_sheet
                self.errors[tab] = scan(self, tab, archive)
        elif self.is_xls and tab not in self.errors:
            self.errors[tab] = _xls_errors(self, tab)
        return self.errors.get(tab, [])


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


def _one_cell(row: int, column: int, error: str) -> tuple[range, range, str]:
    return range(row, row + 1), range(column, column + 1), error if is_error(error) else _SOME_ERROR


def _xls_errors(found: WorkbookScan, tab: str) -> Errors:
    import xlrd

    file = found.file
    try:
        with xlrd.open_workbook(
            file_contents=first_bytes(file, limits.WORKBOOK_BYTES),
            logfile=io.StringIO(),
            on_demand=True,
            ragged_rows=True,
            ignore_workbook_corruption=True,
        ) as book:
            sheet, found.from_1904 = book.sheet_by_name(tab), bool(book.datemode)
    except Exception as error:  # xlrd raises errors of many kinds on a damaged file
        raise damaged(file, error) from None
    return [
        _one_cell(row, column, xlrd.error_text_from_code.get(sheet.cell_value(row, column), ""))
        for row in range(sheet.nrows)
        for column, kind in enumerate(sheet.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    ]


def _members(archive: zipfile.ZipFile) -> dict[str, str]:
    return {path.lower().replace("\\", "/"): path for path in archive.namelist()}


def _targets(file: Content, archive: zipfile.ZipFile, index: str) -> dict[str, str]:
    """The parts of a workbook, by the ids under which its index refers to them."""
    targets, paths = {}, _members(archive)

    def note(tag: str, attributes: dict[str, str]) -> None:
        if tag.endswith("Relationship"):
            path = posixpath.normpath(posixpath.join("/xl", attributes["Target"]))
            targets[attributes["Id"]] = paths.get(path.lstrip("/").lower(), path)

    _parse(file, archive, f"xl/_rels/{posixpath.basename(index)}.rels", StartElementHandler=note)
    return targets


def _read_xlsx_index(found: WorkbookScan, archive: zipfile.ZipFile) -> None:
    targets = _targets(found.file, archive, XLSX_INDEX)

    def note(tag: str, attributes: dict[str, str]) -> None:
        values = {name.rpartition(":")[2]: value for name, value in attributes.items()}
        match tag.rpartition(":")[2]:
            case "sheet":
                found.paths[values["name"]] = targets[values["id"]]
            case "workbookPr" if "date1904" in values:
                found.from_1904 = values["date1904"] in ("1", "true")

    _parse(found.file, archive, XLSX_INDEX, StartElementHandler=note)
    if styles := _members(archive).get("xl/styles.xml"):
        found.percent_styles = _percent_styles(found.file, archive, styles)
    if strings := _members(archive).get("xl/sharedstrings.xml"):
        for block in _whole_elements(found.file, archive, strings, b"si>"):
            found.string_sizes += map(len, re.split(rb"</(?:\w+:)?si>", block)[:-1])


def _percent_styles(file: Content, archive: zipfile.ZipFile, path: str) -> list[int]:
    percent, lists, styles = {"9", "10"}, [""], []

    def note(tag: str, attributes: dict[str, str]) -> None:
        if (tag := tag.rpartition(":")[2]) in ("cellXfs", "cellStyleXfs", "dxfs"):
            lists.append(tag)
        elif tag == "xf" and lists[-1] == "cellXfs":
            styles.append(attributes.get("numFmtId"))
        elif tag == "numFmt" and not lists[-1]:
            # A sign in quotes is only shown, and does not scale the number.
            code = re.sub(r'"[^"]*"|[\\_*].', "", attributes.get("formatCode", ""))
            if "%" in code:
                percent.add(attributes.get("numFmtId", ""))

    _parse(file, archive, path, StartElementHandler=note)
    return [place for place, number in enumerate(styles) if number in percent]


def _note_percentages(found: WorkbookScan, tab: str, block: bytes) -> None:
    styles = "|".join(map(str, found.percent_styles)).encode()
    cell = rb' r="([A-Z]{1,3})(\d{1,7})" s="(?:%b)"(?: t="n")?>' % styles
    columns = found.percentages.setdefault(tab, {})
    for letters, row in re.findall(cell, block):
        columns.setdefault(column_number(letters.decode()), set()).add(int(row))


def _scan_xlsx_sheet(found: WorkbookScan, tab: str, archive: zipfile.ZipFile) -> Errors:
    rows = columns = filled = text = 0
    has_errors = False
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
        if found.percent_styles:
            _note_percentages(found, tab, block)
        has_errors = has_errors or bool(_ERROR.search(block))
    check_extent(found.file, tab, rows, columns, filled)
    if not has_errors:
        return []
    errors = list(_xlsx_errors(_whole_elements(found.file, archive, found.paths[tab], b"row>")))
    rows = max((down.stop for down, _, _ in errors), default=0)
    columns = max((across.stop for _, across, _ in errors), default=0)
    check_extent(found.file, tab, rows, columns, limits.SHEET_CELLS)
    return errors


def _check_text(file: Content, size: int) -> None:
    if size > limits.WORKBOOK_BYTES // 2:
        raise _too_large(file, f"has over {limits.WORKBOOK_BYTES >> 21} MB of text in its cells")


def _xlsx_errors(blocks: Iterator[bytes]) -> Iterator[tuple[range, range, str]]:
    """A row or cell need not state its place: it then follows the one before."""
    row = -1
    for block in blocks:
        pieces = _ROW_START.split(block)
        for attributes, cells in zip(pieces[1::2], pieces[2::2], strict=True):
            row = int(stated[2]) - 1 if (stated := _REFERENCE.search(attributes)) else row + 1
            column = -1
            for cell in _WHOLE_CELL.finditer(cells) if _ERROR.search(cells) else ():
                column += 1
                if stated := _REFERENCE.search(cell[1] or b""):
                    row, column = int(stated[2]) - 1, column_number(stated[1].decode())
                # A formula that gives "" is text, and is a true blank.
                if _ERROR.search(cell[0]) and not re.search(rb'\st=["\']str', cell[0]):
                    value = re.search(rb"v>([^<\s][^<]*)<", cell[0])
                    error = value[1].decode(errors="replace") if value else NEVER_CALCULATED
                    yield _one_cell(row, column, error)


def _xlsb_records(
    file: Content, archive: zipfile.ZipFile, path: str
) -> Iterator[tuple[int, bytes]]:
    """Each record starts with its kind and its length, written seven bits to a byte."""
    data, at = archive.read(path), 0
    try:
        while at < len(data):
            numbers = []
            for _ in range(2):
                number = shift = 0
                while (byte := data[at]) > 127 and shift < 21:
                    number, shift, at = number | (byte & 127) << shift, shift + 7, at + 1
                numbers.append(number | byte << shift)
                at += 1
            yield numbers[0], data[at : (at := at + numbers[1])]
    except IndexError as error:
        raise damaged(file, error) from None


def _number_at(record: bytes, at: int) -> int:
    return int.from_bytes(record[at : at + 4], "little")


def _read_xlsb_index(found: WorkbookScan, archive: zipfile.ZipFile) -> None:
    targets = _targets(found.file, archive, XLSB_INDEX)
    for kind, record in _xlsb_records(found.file, archive, XLSB_INDEX):
        if kind == _BOOK_SETTINGS:
            found.from_1904 = bool(_number_at(record, 0) & 1)
        elif kind == _SHEET:
            end = 12 + 2 * _number_at(record, 8)
            if path := targets.get(record[12:end].decode("utf-16-le", "replace")):
                name = record[end + 4 :][: 2 * _number_at(record, end)]
                found.paths[name.decode("utf-16-le")] = path
    if strings := _members(archive).get("xl/sharedstrings.bin"):
        records = _xlsb_records(found.file, archive, strings)
        found.string_sizes = [len(record) // 2 for kind, record in records if kind == _STRING]


def _scan_xlsb_sheet(found: WorkbookScan, tab: str, archive: zipfile.ZipFile) -> Errors:
    from xlrd import error_text_from_code

    row = rows = columns = filled = text = 0
    errors: Errors = []
    for kind, record in _xlsb_records(found.file, archive, found.paths[tab]):
        if kind == _ROW:
            row = _number_at(record, 0)
        elif kind in _VALUE_CELLS:
            column, value = _number_at(record, 0), _number_at(record, 8)
            rows, columns, filled = max(rows, row + 1), max(columns, column + 1), filled + 1
            if kind in _ERROR_CELLS:
                errors.append(_one_cell(row, column, error_text_from_code.get(value & 255, "")))
            elif kind == _STRING_CELL and value < len(found.string_sizes):
                text += found.string_sizes[value]
    check_extent(found.file, tab, rows, columns, filled)
    _check_text(found.file, text)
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
        self.computed: tuple[range, range, str] | None = None
        """The cell at hand if it is a formula or an error, with the error if it says it is one."""
        self.shown = ""

    def run(self, archive: zipfile.ZipFile) -> None:
        handlers = {"StartElementHandler": self._start, "CharacterDataHandler": self._text}
        _parse(self.file, archive, ODS_CONTENT, **handlers)
        self._end_sheet()

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:null-date":
            self.found.from_1904 = attributes.get("table:date-value", "").startswith("1904")
        elif tag == "table:table":
            self._end_sheet()
            self.tab = attributes.get("table:name", "")
        elif tag == "table:table-row":
            self.row, self.column = self.next_row, 0
            self.next_row += int(attributes.get("table:number-rows-repeated", 1))
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self._end_cell()
            repeats = int(attributes.get("table:number-columns-repeated", 1))
            kinds = attributes.get("calcext:value-type"), attributes.get("office:value-type")
            if "error" in kinds or "table:formula" in attributes:
                columns = range(self.column, self.column + repeats)
                error = _SOME_ERROR * ("error" in kinds)
                self.computed = range(self.row, self.next_row), columns, error
            self.column += repeats
            self.copies = repeats * (self.next_row - self.row)
            if self.computed or any(name.startswith("office:") for name in attributes):
                self.rows, self.columns = self.next_row, max(self.columns, self.column)
                self.filled += 1
        elif tag == "text:s":
            self.text += self.copies * int(attributes.get("text:c", 1))

    def _text(self, text: str) -> None:
        self.text += self.copies * len(text.strip())
        if self.computed and len(self.shown) < 100:
            self.shown += text.strip()

    def _end_cell(self) -> None:
        """OpenOffice stores a failed formula as the number 0, and only shows the error."""
        if self.computed:
            rows, columns, error = self.computed
            if error := self.shown if is_error(self.shown) else error:
                self.found.errors.setdefault(self.tab, []).append((rows, columns, error))
        self.computed, self.shown = None, ""

    def _end_sheet(self) -> None:
        self._end_cell()
        check_extent(self.file, self.tab, self.rows, self.columns, self.filled)
        _check_text(self.file, self.text)
        self.cells += self.rows * self.columns
        if self.cells > limits.SHEET_CELLS:
            raise _too_large(self.file, f"has over {limits.SHEET_CELLS:,} cells")
        self.next_row = self.rows = self.columns = self.filled = 0
