from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decrement.inputs.files.labels import cell_text, parse_labels
from decrement.inputs.files.values import ValueFormats, parse_dates, parse_numbers


def numbers(cells, decimal="."):
    read = parse_numbers(
        cells if isinstance(cells, pa.Array) else pa.array(cells), ValueFormats(decimal)
    )
    assert (np.isnan(read.values) == read.blank ^ read.unreadable).all()
    return told(read.values.tolist(), read)


def dates(cells, **formats):
    read = parse_dates(
        cells if isinstance(cells, pa.Array) else pa.array(cells), ValueFormats(**formats)
    )
    return told(read.days.astype("datetime64[D]").tolist(), read)


def told(values, read):
    masks = zip(values, read.blank, read.unreadable, strict=True)
    return ["blank" if blank else "bad" if bad else value for value, blank, bad in masks]


@pytest.mark.parametrize(
    ("decimal", "texts"),
    [
        (".", ["1234.5", "1,234.5", "1 234.5", "1'234.50", " +1.2345e3", "$1,234.50"]),
        (",", ["1234,5", "1.234,5", "1\xa0234,5", "1\u202f234,5", "1,2345E+03", "1.234,50 €"]),
        (None, ["1234.5", "1234,5", "1.234,5"]),
    ],
)
def test_thousands_marks_and_decimal_commas_are_read(decimal, texts):
    assert numbers(texts, decimal) == [1234.5] * len(texts)
    assert [numbers([text], decimal)[0] for text in texts] == [1234.5] * len(texts)


def test_a_number_that_could_be_two_is_read_by_the_style_alone():
    assert [numbers(["1.234", "1,234"], mark) for mark in (".", ",", None)] == [
        [1.234, 1234],
        [1234, 1.234],
        ["bad", "bad"],
    ]


@pytest.mark.parametrize("mark", ["", " ", ".", "..", ":", "-", "NA", "nan", "x", "[c]", "<5", "*"])
def test_a_mark_for_missing_is_blank_and_never_zero(mark):
    assert numbers(["0", mark]) == [0, "blank"]


@pytest.mark.parametrize("text", ["1,5", "1,23,4", "0,123", "12 34", "inf", "1e999", "5%", "0x10"])
def test_what_is_no_number_is_unreadable(text):
    assert numbers(["1", text]) == [1, "bad"]


def test_typed_numbers_keep_the_digits_that_were_written():
    assert numbers(pa.array([60.1, None], pa.float32())) == [60.1, "blank"]
    assert numbers([Decimal("0.10")], ",") == [0.1]
    assert numbers([np.inf, np.nan]) == ["bad", "blank"]
    assert numbers(pa.array(["1", "", "3", "4"])[1:3]) == ["blank", 3]


FORMS = [
    ("%Y-%m-%d", None),
    ("%Y/%m/%d", None),
    ("%Y%m%d", None),
    ("%Y-%m-%dT23:59:59.5+01:00", None),
    ("%d%b%Y", None),
    ("%d%b%Y:10:30:00", None),
    ("%d-%b-%Y", None),
    ("%A, %d %B %Y", None),
    ("%b %d, %Y", None),
    ("%d.%m.%Y", "day-first"),
    ("%d%m%Y", "day-first"),
    ("%d/%m/%Y 23:59", "day-first"),
    ("%m/%d/%Y", "month-first"),
    ("%m-%d-%Y 1:05:00 PM", "month-first"),
]


@given(st.lists(st.dates(date(1800, 1, 1), date(2199, 12, 31)), min_size=1), st.sampled_from(FORMS))
def test_dates_come_back_as_python_wrote_them(days, form):
    texts = [day.strftime(form[0]) for day in days]
    assert dates([*texts, ""], date_order=form[1]) == [*days, "blank"]
    assert dates([*texts, "soon"], date_order=form[1]) == [*days, "bad"]


@pytest.mark.parametrize(
    "text", ["3. März 1960", "3rd March 1960", "3 de marzo de 1960", "3 mrt. 1960", "3/3/1960"]
)
def test_month_names_are_known_in_several_languages(text):
    assert dates([text]) == [date(1960, 3, 3)]


@pytest.mark.parametrize(
    "text",
    [
        "2021-02-29",
        "31/04/2020",
        "05/13/2020",
        "01x02x2020",
        "1 jui 2020",
        "2020",
        "2020-05",
        "1/2/20",
    ],
)
def test_what_is_no_date_in_the_style_is_unreadable(text):
    assert dates([text], date_order="day-first") == ["bad"]


def test_with_no_order_only_a_date_that_needs_none_is_read():
    assert dates(["05/10/1960", "25/10/1960"]) == ["bad", date(1960, 10, 25)]


def test_two_digit_years_fall_in_the_century_up_to_the_key():
    assert dates(["01-JAN-30", "1/1/31"], two_digit_years_until=2030) == [
        date(2030, 1, 1),
        date(1931, 1, 1),
    ]
    assert dates(["601005"], two_digit_years_until=2030, date_order="year-first") == [
        date(1960, 10, 5)
    ]


def test_excels_serials_are_read_but_not_its_zero_or_a_year_and_month():
    assert dates([43831.75, 2958465, 0, 202001, None], date_numbers="excel") == [
        date(2020, 1, 1),
        date(9999, 12, 31),
        "bad",
        "bad",
        "blank",
    ]


def test_far_future_dates_are_dates_and_programs_nulls_are_blank():
    texts = ["31.12.9999", "99991231", "NULL", "0000-00-00", "unknown"]
    assert dates(texts) == [date(9999, 12, 31)] * 2 + ["blank", "blank", "bad"]


def test_a_timestamp_gives_the_day_of_its_own_zone():
    evening = datetime(1959, 12, 31, 23, 30, tzinfo=UTC)
    assert dates(pa.array([evening], pa.timestamp("us", "+01:00"))) == [date(1960, 1, 1)]
    assert dates([evening.replace(tzinfo=None), None]) == [date(1959, 12, 31), "blank"]


def test_labels_stay_text_and_differ_only_by_what_can_be_seen():
    labels = parse_labels(pa.array(["NA", "01", "1", " 1\xa0", None, "e\u0301", "é"]))
    assert labels.texts == ["NA", "01", "1", "", "é"]
    assert labels.codes.tolist() == [0, 1, 2, 2, 3, 4, 4]
    assert parse_labels(pa.array([1.0, 2.5, np.nan])).tolist() == ["1", "2.5", ""]


def test_a_quoted_cell_cannot_steer_a_terminal():
    assert cell_text(pa.array(["a\x1b[2J\nb" + "c" * 99]), 0) == "a [2J b" + "c" * 53 + "..."
