import pytest

from decrement.errors import Refusal
from decrement.inputs.files import limits
from tests.inputs.files.reading import read_text

TABLE = [
    ["region", "age", "events", "exposure"],
    ["Zürich", "0", "5", "1000.5"],
    ["Sankt Gallen", "1-4", "2", "3000"],
    ["Genève", "85 and over", "70", "512.25"],
]


def written(separator=",", end="\n", rows=TABLE):
    return "".join(separator.join(row) + end for row in rows)


@pytest.mark.parametrize(
    ("encoding", "detected"),
    [
        ("utf-8", "utf-8"),
        ("utf-8-sig", "utf-8"),
        ("utf-16", "utf-16-le"),
        ("utf-16-le", "utf-16-le"),
        ("utf-16-be", "utf-16-be"),
        ("utf-32", "utf-32-le"),
        ("cp1252", "cp1252"),
    ],
)
def test_the_encoding_is_detected(tmp_path, encoding, detected):
    read = read_text(tmp_path, written().encode(encoding))
    assert read.table == TABLE
    assert read.sheet.detected == {"encoding": detected, "separator": ","}


def test_a_code_page_is_told_from_enough_words(tmp_path):
    names = "Москва Новосибирская область Краснодарский край мужчины женщины население".split()  # noqa: SIM905
    read = read_text(tmp_path, "".join(["a;b\n", *(f"{n};1\n" for n in names)]).encode("cp1251"))
    assert [row[0] for row in read.rows] == names


def test_an_unclear_code_page_asks_for_the_key_and_the_key_settles_it(tmp_path):
    content = "region,age\nA,1\n北京市,2\n".encode("gbk")
    (fault,) = read_text(tmp_path, content).faults
    assert "line 3" in str(fault)
    assert "Set encoding" in str(fault)
    assert read_text(tmp_path, content, encoding="gbk").rows == [["A", "1"], ["北京市", "2"]]


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", ", ", " | ", "   "])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_separators_and_line_ends_are_detected(tmp_path, separator, end):
    read = read_text(tmp_path, written(separator, end))
    assert (read.table, read.lines) == (TABLE, [2, 3, 4])


@pytest.mark.parametrize(
    "content",
    [
        "age;rate\n0;0,5\n1;0,25\n",
        "age   rate\n  0    0,5\n  1   0,25\n",
        'age,rate\n0,"0,5"\n1,"0,25"\n',
        'age, rate\n0, "0,5"\n1, "0,25"\n',
        '"age" "rate"\n0 "0,5"\n1 "0,25"\n',
        "sep=:\nage:rate\n0:0,5\n1:0,25\n",
        "age;rate;\n0;0,5;\n1;0,25;\n",
        "age;rate\n0;0,5;\n1;0,25;\n",
        "age;rate;\n0;0,5\n1;0,25\n\x1a",
    ],
)
def test_a_decimal_comma_is_no_separator(tmp_path, content):
    assert read_text(tmp_path, content).table == [["age", "rate"], ["0", "0,5"], ["1", "0,25"]]


@pytest.mark.parametrize(
    "title",
    [
        "Deaths\n",
        "Deaths, by age, sex, and region\n\n",
        "Bestand 2021,,,\n,,,\n",
        "Exported,2024-01-31\nRows,3\nUser:,me\n\n",
        '"A title\nof two lines"\n',
        "# a comment\n# age in years\n",
        "Place,Person,Counts,Counts\n",
    ],
)
def test_title_rows_are_skipped_and_counted(tmp_path, title):
    read = read_text(tmp_path, title + written())
    count = title.count("\n")
    assert (read.table, read.lines[0]) == (TABLE, count + 2)
    assert read.sheet.detected["title_rows"] == str(count)


@pytest.mark.parametrize(
    "footer",
    [
        "Source: an office, 2020\n",
        "\nCounts are rounded, and may not add up\n",
        '"---"\n"Dataset: deaths"\n"2020."\n',
        "1) Provisional,,,\n",
        "1,The figures for this year are provisional,,\n",
        "Counted by the office in May, 2020\n",
        "Total,,77,4512.75\n",
        "(3 rows affected)\n",
        "Exported,2024-01-31,,\n",
    ],
)
def test_a_footer_is_taken_off_and_counted(tmp_path, footer):
    read = read_text(tmp_path, written() + footer + "\n,,,\n")
    assert (read.table, read.faults) == (TABLE, [])
    assert read.sheet.detected["footer_rows"] == str(footer.count("\n"))


@pytest.mark.parametrize(
    "cut", ["Bern,5", "Bern,5,1", "Sankt Ga", "1960-05-1", "P0012", "Bern,", "La Tour de Peilz,1-"]
)
def test_a_last_row_cut_short_is_a_fault_and_no_footer(tmp_path, cut):
    read = read_text(tmp_path, written() + cut)
    assert (read.table, read.bad_lines) == (TABLE, [5])


def test_a_last_row_with_no_figures_is_kept(tmp_path):
    read = read_text(tmp_path, "age,events,exposure\n0,1,2\n1 to 84,1,2\n85 years and over,,\n")
    assert read.rows[-1] == ["85 years and over", "", ""]


@pytest.mark.parametrize("last", ["x,,,D", "#1,61,,", "Other: rare,61,..,..", "over 85,,,"])
def test_a_last_row_that_is_odd_is_no_footer(tmp_path, last):
    assert read_text(tmp_path, written() + last + "\n").rows[-1] == last.split(",")


@pytest.mark.parametrize("separator", [" ", "\t"])
def test_the_row_numbers_that_r_writes_shift_no_column(tmp_path, separator):
    content = '"age" "sex"\n"1" 60 "f"\n"2" 61 "m"\n'.replace(" ", separator)
    table = [["", "age", "sex"], ["1", "60", "f"], ["2", "61", "m"]]
    assert read_text(tmp_path, content).table == table


def test_the_last_row_of_a_group_called_total_is_kept(tmp_path):
    assert len(read_text(tmp_path, "sex,age,events\nTotal,0,1\nTotal,1,\n").rows) == 2


def test_blank_rows_and_repeated_headers_are_passed_over(tmp_path):
    head, *rows = written(";").splitlines(keepends=True)
    lines = [head, "---;---;---;---\n", rows[0], "\n", ";;;\n", "\ufeff" + head.upper(), rows[1]]
    read = read_text(tmp_path, "".join([*lines, "  \n", " ; ; ; \n", head, rows[2]]))
    assert (read.table, read.lines, read.faults) == (TABLE, [3, 7, 11], [])


def test_a_row_that_is_blank_only_in_the_wanted_columns_is_kept(tmp_path):
    sheet = read_text(tmp_path, "id,age,events\n1,60,1\n2,,\n3,61,1\n").sheet
    assert sheet.parts[0].read([1, 2]).lines.tolist() == [2, 3, 4]


def test_ragged_rows_are_faults_with_their_lines(tmp_path):
    read = read_text(tmp_path, 'a,b,c\n1,"x\ny",3\n4,5\n\n6,7,8,\n9,10,11\n')
    assert (read.lines, read.bad_lines) == ([2, 7], [4, 6])
    assert str(read.faults[0]).startswith("input.csv, line 4: 2 fields where there should be 3")


def test_a_value_under_no_name_is_a_fault(tmp_path):
    read = read_text(tmp_path, "a,b,\n" + "1,2,\n" * 20 + "1,2,5\n1,2,\n")
    assert (read.sheet.header, read.bad_lines) == (["a", "b"], [22])


@pytest.mark.parametrize(
    ("rows", "bad"),
    [('1,"x\n2,y\n3,z"\n4,w\n', [3, 4, 5]), ('1,x\n2,"y\n3,z\n', [4, 5]), ('1,x\n2,"y', [4])],
)
def test_a_stray_quote_swallows_no_rows_in_silence(tmp_path, rows, bad):
    assert read_text(tmp_path, "a,b\n0,v\n" + rows).bad_lines == bad


def test_aligned_columns_may_have_sentences_around_them_and_blanks_within(tmp_path):
    read = read_text(
        tmp_path,
        "Somewhere, Deaths (period 1x1), \tLast modified: 17 Mar 2021\n"
        "\n"
        "Birth date  Exit        Status\n"
        "----------  ----------  --------\n"
        "1960-01-01  2020-03-04  dead\n"
        "1961-01-01              in force\n"
        "1962-01-01  2021-03-04  dead\n"
        "\n"
        "These figures are provisional until the end of 2022.\n",
    )
    assert read.sheet.header == ["Birth date", "Exit", "Status"]
    assert (read.rows[1], read.lines) == (["1961-01-01", "", "in force"], [5, 6, 7])
    assert read.sheet.title[0][0].startswith("Somewhere, Deaths (period")
    assert read.sheet.footer == ["These figures are provisional until the end of 2022."]


def test_a_header_may_hold_years(tmp_path):
    read = read_text(tmp_path, "Deaths,by,year\nage,2019,2020\n0,5,6\n1,2,3\n")
    assert read.sheet.header == ["age", "2019", "2020"]


def test_the_upper_row_of_a_two_row_header_goes_to_the_title(tmp_path):
    read = read_text(tmp_path, "age,events,,exposure,\n,f,m,f,m\n0,5,6,70,80\n")
    assert read.sheet.title == [["age", "events", "", "exposure", ""]]
    assert read.table == [["", "f", "m", "f", "m"], ["0", "5", "6", "70", "80"]]


def test_a_file_with_no_header_needs_all_its_columns_named(tmp_path):
    content = " 0  479  41\n 1  189   7\n"
    with pytest.raises(Refusal, match="column_names"):
        read_text(tmp_path, content)
    with pytest.raises(Refusal, match="has 3 columns, but column_names lists 2"):
        read_text(tmp_path, content, column_names=["age", "events"])
    read = read_text(tmp_path, content, column_names=["age", "exposure", "events"])
    assert (read.rows, read.lines) == ([["0", "479", "41"], ["1", "189", "7"]], [1, 2])


def test_keys_override_what_would_be_detected(tmp_path):
    content = "a~b\n1~2\nc~d\n3~4\n5~6\n"
    read = read_text(tmp_path, content, separator="~", title_rows=2, footer_rows=1)
    assert (read.table, read.sheet.detected) == ([["c", "d"], ["3", "4"]], {"encoding": "utf-8"})
    assert read_text(tmp_path, written() + "Note\n", footer_rows=0).bad_lines == [5]


def test_a_column_is_found_in_any_case_or_spacing_but_never_chosen_from_two(tmp_path):
    sheet = read_text(tmp_path, " Entry  Age ,x,x\n1,2,3\n").sheet
    assert (sheet.find("entry_age"), sheet.find("exit")) == (0, None)
    with pytest.raises(Refusal, match="columns 2 and 3"):
        sheet.find("x")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01\x02", "is not text"),
        (b"<!DOCTYPE html><table>", "web page"),
        ("a,b\n1,2\n".encode("utf-16")[:-1], "cut short"),
        (b"a,b\n1," + b"x" * limits.LINE_BYTES + b"\n", "longer than the limit"),
        (b"a," * limits.COLUMNS + b"b\n", "more columns than the limit"),
    ],
    ids=range(6),
)
def test_what_is_no_table_is_refused(tmp_path, content, message):
    with pytest.raises(Refusal, match=message):
        read_text(tmp_path, content)
