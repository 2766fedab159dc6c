from dataclasses import replace

import pytest

from decrement.errors import Refusal
from decrement.inputs.files import inference, text
from decrement.inputs.files.inference import infer_formats
from tests.inputs.files.reading import read_text


@pytest.fixture
def style_of(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "PART_BYTES", 400)

    def formats(role, *columns, separator=";", parts=None, **keys):
        rows = [["id", *"abc"[: len(columns)]], *zip(["x"] * 999, *columns, strict=False)]
        read = read_text(tmp_path, "\n".join(map(separator.join, rows)), **keys)
        sheet = replace(read.sheet, parts=parts(read.sheet.parts)) if parts else read.sheet
        return infer_formats(sheet, read.source, **{role: range(1, len(columns) + 1)})

    return formats


@pytest.mark.parametrize(("last", "order"), [("13/01/2020", "day"), ("01/13/2020", "month")])
def test_the_last_date_of_a_file_can_settle_the_order(style_of, last, order):
    formats = style_of("times", ["01/02/2020"] * 200 + [last])
    assert (formats.dated, formats.detected) == ({1}, {"date_order": f"{order}-first"})


def test_no_later_part_is_read_once_the_first_has_settled_it(style_of, monkeypatch):
    monkeypatch.setattr(inference, "_FIRST_ROWS", 10)
    formats = style_of("times", ["13/02/2020"] * 200, parts=lambda parts: [parts[0], None])
    assert formats.date_order == "day-first"


def test_the_rows_of_a_short_first_part_do_not_settle_it_alone(style_of):
    formats = style_of("times", ["2020-01-31"] * 40 + ["13/02/2020"] * 40)
    assert formats.date_order == "day-first"


def test_an_order_that_nothing_settles_asks_for_the_key(style_of):
    dates = ["01/01/2020"] + ["01/02/2020"] * 200
    with pytest.raises(Refusal, match=r'line 3: a "01/02/2020".*date_order'):
        style_of("times", dates)
    assert style_of("times", dates, date_order="month-first").date_order == "month-first"


def test_a_slip_is_outvoted_but_a_mixed_file_is_refused(style_of):
    assert style_of("times", ["1/13/2020"] + ["13/1/2020"] * 20).date_order == "day-first"
    with pytest.raises(
        Refusal, match=r'"day-first", but line 2: b "1/13/2020" needs "month-first"'
    ):
        style_of("times", ["13/1/2020"] * 5, ["1/13/2020"] * 5)


def test_years_of_two_digits_ask_for_the_key(style_of):
    with pytest.raises(Refusal, match="two_digit_years_until"):
        style_of("times", ["10-MAY-60"])
    assert style_of("times", ["10-MAY-60"], two_digit_years_until=2030).dated == {1}


@pytest.mark.parametrize(
    ("entry", "exit_", "dated", "detected"),
    [
        ("2020-01-31", "", {1, 2}, {}),
        ("20200131", "99991231", {1, 2}, {}),
        ("43831", "2958465", {1, 2}, {"date_numbers": "excel"}),
        ("2020,085", "9999", set(), {"decimal": ","}),
        ("2020", "", set(), {}),
        ("2020", "2021-01-31", {2}, {}),
    ],
)
def test_dates_are_told_from_decimal_years(style_of, entry, exit_, dated, detected):
    formats = style_of("times", [entry], [exit_])
    assert (formats.dated, formats.detected) == (dated, detected)


def test_the_key_says_what_a_number_is_in_a_column_of_times(style_of):
    assert style_of("times", ["2000"], date_numbers="sas").dated == {1}
    assert style_of("times", ["2000"], date_numbers="excel").dated == {1}
    assert style_of("times", ["43831"], date_numbers="years").dated == set()


@pytest.mark.parametrize(("last", "mark"), [("0,5", ","), ("1.234.567", ","), ("12.5", ".")])
def test_the_last_number_of_a_file_can_settle_the_decimal_mark(style_of, last, mark):
    assert style_of("numbers", ["1.234"] * 300 + [last]).detected == {"decimal": mark}


def test_a_decimal_mark_that_nothing_settles_asks_for_the_key(style_of):
    with pytest.raises(Refusal, match=r'line 3: a "1.234".*decimal = ","'):
        style_of("numbers", ["12", "1.234"])
    with pytest.raises(Refusal, match="decimal"):
        style_of("numbers", ["1,234"], separator="   ")
    assert style_of("numbers", ["12", "1.234"], decimal=",").decimal == ","


def test_between_commas_the_mark_is_a_point_unless_a_number_says_otherwise(style_of):
    assert style_of("numbers", ["1.234", '"1,234"'], separator=",").detected == {"decimal": "."}
    assert style_of("numbers", ['"1,234"', '"0,5"'], separator=",").decimal == ","
