import re
import struct
import zipfile
from datetime import date, timedelta
from importlib.metadata import version

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from packaging.version import Version

from decrement.errors import Refusal
from decrement.inputs.files import limits
from decrement.inputs.files.inference import infer_formats
from decrement.inputs.files.sheet import read_whole
from decrement.inputs.files.values import parse_dates, parse_numbers
from tests.inputs.files.reading import dates_in, read, read_all

TABLE = [["age", "events", "group"], [60, 1.5, "01"], [61, 2, 1]]
TEXTS = [["age", "events", "group"], ["60", "1.5", "01"], ["61", "2", "1"]]


def book(folder, sheets, merged=(), cells=None):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for area in merged:
        sheet.merge_cells(area)
    for place, value in (cells or {}).items():
        sheet[place] = value
    workbook.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def rewritten(path, member, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, change(content) if name == member else content)
    return path


def ods(folder):
    pd.DataFrame(TABLE[1:], columns=TABLE[0]).to_excel(
        folder / "book.ods", index=False, engine="odf"
    )
    return folder / "book.ods"


def xls(folder, *strays):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("a")
    for i, row in enumerate(TABLE):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    for row, column in strays:
        sheet.write(row, column, 1)
    workbook.save(folder / "book.xls")
    return folder / "book.xls"


@pytest.mark.parametrize("write", [lambda folder: book(folder, {"a": TABLE}), ods, xls])
def test_each_kind_of_workbook_gives_the_same_cells(tmp_path, write):
    assert read(write(tmp_path)).table == TEXTS


def test_titles_blank_rows_and_footers_are_taken_off_and_lines_are_excels(tmp_path):
    again = [name.upper() for name in TABLE[0]]
    rows = [["Deaths"], [], TABLE[0], TABLE[1], [], again, TABLE[2], [], ["Source: a survey"]]
    only = read(book(tmp_path, {"a": rows}, merged=["A1:C1"]))
    assert (only.table, only.lines, only.sheet.footer) == (TEXTS, [4, 7], ["Source: a survey"])
    assert only.sheet.detected == {"title_rows": "2", "footer_rows": "2"}


def test_merged_labels_are_repeated_and_merged_figures_are_not(tmp_path):
    rows = [
        ["Sex", "Age", "Deaths"],
        [None, "x", "2019", "2020"],
        ["f", 0, 7, 8],
        [None, 1, None, 9],
    ]
    only = read(
        book(tmp_path, {"a": rows}, merged=["A1:A2", "C1:D1", "A3:A4", "C3:C4"]), title_rows=1
    )
    assert only.sheet.title == [["Sex", "Age", "Deaths", "Deaths"]]
    assert only.table == [["Sex", "x", "2019", "2020"], ["f", "0", "7", "8"], ["f", "1", "", "9"]]


def test_a_range_picks_one_of_several_tables(tmp_path):
    rows = [["other", "table"], [1, 2], *([9, None, *row] for row in TABLE), [1, 2, 3, 4, 5]]
    path = book(tmp_path, {"a": rows})
    assert (read(path, range="c3:e5").table, read(path, range="C3:E5").lines) == (TEXTS, [4, 5])
    assert read(path, range="C4:D5", column_names=["x", "y"]).rows == [["60", "1.5"], ["61", "2"]]


def test_the_only_sheet_with_a_table_is_found(tmp_path):
    only = read(book(tmp_path, {"Cover": [["Made", 2020]], "Data": TABLE, "Empty": []}))
    assert (only.table, only.sheet.detected) == (TEXTS, {"sheet": "Data"})


def test_one_of_several_sheets_is_never_guessed(tmp_path):
    path = book(tmp_path, {"Notes": [["Hello"]], "2019": TABLE, "2020": TABLE})
    with pytest.raises(Refusal, match='several sheets: "2019", "2020"'):
        read(path)
    with pytest.raises(Refusal, match='Did you mean "Notes"'):
        read(path, sheet="Note")
    assert [each.sheet.tab for each in read_all(path, sheet="20*")] == ["2019", "2020"]
    assert read(path, sheet=2020).sheet.name == "book.xlsx [2020]"


def test_a_true_number_is_not_read_by_the_marks_of_the_text_around_it(tmp_path):
    only = read(book(tmp_path, {"a": [["age", "x"], [0, 1.234], [1, "1.234,5"], [2, ".."]]}))
    formats = infer_formats(only.sheet, only.source, numbers=[1])
    numbers = parse_numbers(read_whole(only.sheet, [1]).columns[0], formats)
    assert (numbers.values[:2].tolist(), numbers.blank.tolist()) == ([1.234, 1234.5], [0, 0, 1])


@pytest.mark.parametrize(("from_1904", "serial"), [(False, 43831), (True, 42369)])
def test_dates_serials_and_text_in_one_column_agree(tmp_path, from_1904, serial):
    with xlsxwriter.Workbook(tmp_path / "b.xlsx", {"date_1904": from_1904}) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_column(0, 0, ["id", 1, 2, 3])
        sheet.write_column(0, 1, ["exit", serial, "1 Jan 2020"])
        sheet.write(3, 1, date(2020, 1, 1), workbook.add_format({"num_format": "dd/mm/yy"}))
    only = read(tmp_path / "b.xlsx")
    formats = infer_formats(only.sheet, only.source, times=[1])
    days = parse_dates(read_whole(only.sheet, [1]).columns[0], formats).days
    assert days.tolist() == [(date(2020, 1, 1) - date(1970, 1, 1)).days] * 3


def test_dates_that_excel_has_half_converted_are_refused(tmp_path):
    days = [date(2020, 1, 1) + timedelta(17 * i) for i in range(20)]
    cells = [date(d.year, d.day, d.month) if d.day <= 12 else f"{d:%d/%m/%Y}" for d in days]
    only = read(book(tmp_path, {"a": [["id", "exit"], *enumerate(cells)]}))
    with pytest.raises(Refusal, match="swapped their day and month"):
        infer_formats(only.sheet, only.source, times=[1])


def test_an_error_or_an_uncalculated_formula_is_not_a_blank(tmp_path):
    rows = read(book(tmp_path, {"a": TABLE}, cells={"B2": "#REF!", "B3": "=1+1"})).rows
    assert [row[1] for row in rows] == ["#REF!", "a formula with no saved value"]


@pytest.mark.parametrize("place", ["XFD1048576", "H1000000"])
def test_a_stray_cell_far_away_is_refused(tmp_path, place):
    with pytest.raises(Refusal, match="stray cell"):
        read(book(tmp_path, {"a": TABLE}, cells={place: 1}))


def test_a_stray_cell_in_an_xls_file_is_refused_before_the_sheet_is_loaded(tmp_path):
    with pytest.raises(Refusal, match=r"\[sheet 1\] reaches row 65,536 and column 256"):
        read(xls(tmp_path, (65535, 255)))


def test_repeats_that_make_a_huge_sheet_are_refused(tmp_path):
    def repeat(xml):
        xml = xml.replace(
            b"<table:table-row", b'<table:table-row table:number-rows-repeated="99999"'
        )
        return xml.replace(
            b"<table:table-cell", b'<table:table-cell table:number-columns-repeated="999"'
        )

    with pytest.raises(Refusal, match="past the limit"):
        read(rewritten(ods(tmp_path), "content.xml", repeat))


def test_a_workbook_with_too_much_in_it_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 200_000)
    with xlsxwriter.Workbook(tmp_path / "shared.xlsx") as workbook:
        workbook.add_worksheet().write_row(0, 0, ["x" * 30_000] * 10)
    with pytest.raises(Refusal, match="text in its cells"):
        read(tmp_path / "shared.xlsx")
    with pytest.raises(Refusal, match="unpacks to more"):
        read(book(tmp_path, {"a": [[str(i) * 30_000 for i in range(10)]]}))


def test_entities_are_never_expanded(tmp_path):
    def declare(xml):
        return b'<!DOCTYPE x [<!ENTITY a "aaaa">]>' + xml.replace(b"events", b"&a;")

    with pytest.raises(Refusal, match="entities"):
        read(rewritten(book(tmp_path, {"a": TABLE}), "xl/worksheets/sheet1.xml", declare))


@pytest.mark.parametrize("write", [lambda folder: book(folder, {"a": TABLE}), ods, xls])
def test_a_workbook_that_is_cut_short_is_refused(tmp_path, write):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(Refusal, match="damaged"):
        read(path)


def test_an_error_in_an_xls_file_is_not_blank(tmp_path):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("a")
    for i, row in enumerate([["entry", "status", "exit"], [1, "A"], [1, "A", 2]]):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    sheet.row(1).set_cell_error(2, "#REF!")
    workbook.save(tmp_path / "book.xls")
    assert read(tmp_path / "book.xls").rows == [["1", "A", "#REF!"], ["1", "A", "2"]]


def test_a_header_repeated_in_another_order_must_be_mended(tmp_path):
    only = read(book(tmp_path, {"a": [TABLE[0], TABLE[1], TABLE[0][::-1], TABLE[2][::-1]]}))
    assert only.bad_lines == [3]
    assert only.faults[0].must_be_mended


def test_an_xls_file_may_count_from_1904(tmp_path):
    workbook = xlwt.Workbook()
    workbook.dates_1904 = True
    sheet = workbook.add_sheet("a")
    for row, cells in enumerate([["id", "exit"], [1, 40_000], [2]]):
        for column, value in enumerate(cells):
            sheet.write(row, column, value)
    sheet.write(2, 1, 40_000, xlwt.easyxf(num_format_str="yyyy-mm-dd"))
    workbook.save(tmp_path / "book.xls")
    assert dates_in(tmp_path / "book.xls", 1) == [str(date(1904, 1, 1) + timedelta(40_000))] * 2


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        (b'<c t="e"><v>#N/A</v></c>', "#N/A"),
        (b'<c r="C3" t="e"><v>#SPILL!</v></c>', "#SPILL!"),
        (b'<c r="C3"><f t="shared" si="0"/></c>', "a formula with no saved value"),
        (b'<c r="C3" t="str"><f>""</f><v></v></c>', ""),
    ],
)
def test_errors_are_found_in_each_way_that_xlsx_writes_them(tmp_path, cell, text):
    def change(xml):
        return re.sub(rb'<c r="C3".*?</c>', cell, xml)

    path = rewritten(book(tmp_path, {"a": TABLE}), "xl/worksheets/sheet1.xml", change)
    if text == "#SPILL!" and Version(version("python-calamine")) < Version("0.11"):
        pytest.skip("Older versions of calamine refuse the whole workbook.")
    assert read(path).rows[1] == ["61", "2", text]


@pytest.mark.parametrize(
    "attributes",
    [
        'office:value-type="string" office:string-value="" calcext:value-type="error"',
        'table:formula="of:=NA()" office:value-type="float" office:value="0"',
        'table:formula="of:=NA()"',
    ],
)
def test_errors_in_an_ods_file_fill_all_their_repeats(tmp_path, attributes):
    row = (
        '<table:table-row table:number-rows-repeated="2"><table:table-cell '
        f'table:number-columns-repeated="3" {attributes}><text:p>#N/A</text:p></table:table-cell>'
        "</table:table-row></table:table>"
    )
    path = rewritten(
        ods(tmp_path), "content.xml", lambda xml: xml.replace(b"</table:table>", row.encode())
    )
    assert read(path).rows[2:] == [["#N/A"] * 3] * 2


def test_an_xlsb_file_has_its_errors_and_its_1904_dates(tmp_path):
    def record(kind, content=b""):
        return bytes([kind % 128 + 128, kind // 128] if kind > 127 else [kind]) + (
            bytes([len(content)]) + content
        )

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    day, missing, formula = (5, struct.pack("<d", 40_000)), (3, b"\x2a"), (11, b"\x17" + bytes(10))
    rows = [[(6, wide("entry")), (6, wide("exit"))], [day, missing], [day, formula], [day, day]]
    sheet = record(129) + record(148, struct.pack("<4I", 0, 3, 0, 1)) + record(145)
    for number, cells in enumerate(rows):
        sheet += record(0, struct.pack("<I21x", number))
        for column, (kind, value) in enumerate(cells):
            sheet += record(kind, struct.pack("<I4x", column) + value)
    index = record(153, b"\1" + bytes(11)) + record(156, bytes(8) + wide("r1") + wide("a"))
    with zipfile.ZipFile(path := tmp_path / "book.xlsb", "w") as archive:
        archive.writestr("xl/workbook.bin", index + record(144) + record(132))
        archive.writestr("xl/worksheets/sheet1.bin", sheet + record(146))
        archive.writestr(
            "xl/_rels/workbook.bin.rels",
            '<Relationships><Relationship Id="r1" Target="worksheets/sheet1.bin"/></Relationships>',
        )
    assert [row[1] for row in read(path).rows] == ["#N/A", "#REF!", "40000"]
    assert dates_in(path, 0) == [str(date(1904, 1, 1) + timedelta(40_000))] * 3
