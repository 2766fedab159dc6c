"""Compiled code reads what Arrow reads, or leaves the rows to it."""

import random
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pytest

from decrement.inputs.files.delimited import (
    WORTH_COMPILING,
    ByteRange,
    RowSplitter,
    worth_compiling,
)
from decrement.inputs.files.dialect import Dialect
from decrement.inputs.files.labels import as_text
from decrement.inputs.files.sheet import Sheet
from decrement.inputs.files.values import ValueFormats, parse_dates, parse_numbers

CELLS = {
    "date": ["2020-02-29", "1900-02-28", "0001-01-01", "9999-12-31", "1969-12-31", ""],
    "whole": ["0", "7", "120", "20200131", "9" * 18, str(2**53 + 1), ""],
    "text": ["A", "in force", "é", "1.5", "", "NA", '5 ft 2"', "2020-01-31 12:00"],
}
ODD = [
    *["2021-02-29", "1900-02-29", "0000-01-01", "2020-13-01", "2020-00-10", "2020-04-31"],
    *["2020-01-00", "2020/01/01", "2020-01-1", "2020-01-011", "202a-01-01", " 2020-01-01"],
    *["007", "00", "-1", "+1", "1 ", "0x1F", "1e3", "9" * 19, "9" * 25, "٣", "---", "a", "b", "1"],
    *['"', '""', '"a""b"', '"a"b', '"a\nb"', '"a,b;"', ' "a"', ",", ";", "\n", "\r", "\0"],
    *["\ufeff", '\ufeff"a"', "\udcff"],
]


def split(text, width=1, separator=","):
    from decrement.inputs.files.scanning import split_compiled

    return split_compiled(text.encode(), separator, width, range(width), range(width))


def random_block(rng):
    kinds = rng.choices(list(CELLS), k=rng.randrange(1, 5))
    header = rng.choice(["abcd"] * 4 + [["a", "1", "c", "2020-02-29"]])[: len(kinds)]
    separator, end = rng.choice(",,;\t"), rng.choice(["\n", "\n", "\r\n"])
    quoted = [rng.random() < 0.2 for _ in kinds]
    rows = [[rng.choice(CELLS[kind]) for kind in kinds] for _ in range(rng.randrange(1, 7))]
    for _ in range(rng.choice([0, 0, 1, 1, 2])):
        rng.choice(rows)[rng.randrange(len(kinds))] = rng.choice(ODD)
    if rng.random() < 0.2:
        other = rng.choice([list(header), list(header)[::-1], [""] * len(kinds)])
        rows.insert(rng.randrange(len(rows) + 1), other)
    closing = [rng.choice(["", "", "", "", "7"])] * (rng.random() < 0.1)
    lines = (
        separator.join(
            [*(f'"{c}"' if q else c for c, q in zip(row, quoted, strict=True)), *closing]
        )
        for row in rows
    )
    data = (end.join(lines) + rng.choice([end, ""])).encode(errors="surrogateescape")
    dialect = Dialect("utf-8", separator, tuple(header), len(kinds) + len(closing))
    return dialect, data, rng.sample(range(len(kinds)), rng.randrange(1, len(kinds) + 1))


def meaning(rows, formats):
    """All that any reader can make of the rows."""
    columns = [
        [as_text(c).to_pylist(), vars(parse_numbers(c, formats)), vars(parse_dates(c, formats))]
        for c in rows.columns
    ]
    return [columns, rows.lines, rows.line_count, [vars(fault) for fault in rows.faults]]


def compare_with_arrow(rng):
    """Read a block in both ways, and say whether a column came with a type."""
    dialect, data, columns = random_block(rng)
    formats = ValueFormats(rng.choice([".", ",", None]), None, None, rng.choice(["excel", None]))
    ours, arrows = (
        RowSplitter("f", dialect, data, 3).rows(columns, each) for each in (True, False)
    )
    typed = any(column.type != pa.string() for column in ours.columns)
    if typed or ours.columns != arrows.columns or ours.faults or arrows.faults:
        np.testing.assert_equal(meaning(ours, formats), meaning(arrows, formats), repr(data))
    np.testing.assert_equal([ours.lines, ours.line_count], [arrows.lines, arrows.line_count])
    return typed


def test_any_rows_mean_what_they_mean_when_arrow_splits_them():
    rng = random.Random(1)
    assert 60 < sum(compare_with_arrow(rng) for _ in range(250)) < 200


def test_every_day_of_the_calendar_is_the_one_that_python_counts():
    days = [date(1599, 1, 1) + timedelta(n) for n in range(403 * 366)]
    days += [date(year, 3, 1) for year in range(1, 10_000)]
    assert split("\n".join(map(str, days)))[0].equals(pa.array(days))


@pytest.mark.parametrize("cell", ODD[:23])
def test_one_cell_of_another_kind_leaves_its_column_as_it_was_written(cell):
    columns = split(f"2020-01-31,5,2020-01-31,5\n{cell},{cell},,\n", width=4)
    assert [column.to_pylist() for column in columns.values()] == [
        [b"2020-01-31", cell.encode()],
        [b"5", cell.encode()],
        [date(2020, 1, 31), None],
        [5, None],
    ]


def test_quotes_and_windows_line_ends_are_plain():
    columns = split('"2020-01-31";"a;b";"7"\r\n"";"";8\r\n', width=3, separator=";")
    assert [column.to_pylist() for column in columns.values()] == [
        [date(2020, 1, 31), None],
        [b"a;b", b""],
        [7, 8],
    ]


@pytest.mark.parametrize(
    "rows", ["1,2\n3", "1,2,3", "1,2\n\n3,4", '1,"2\n3"', '1,"a""b"', "1,2\r3,4"]
)
def test_rows_that_are_not_plain_are_left_to_arrow(rows):
    assert split(rows, width=2) is None


def test_code_is_compiled_only_for_enough_text_for_each_worker():
    sheet = Sheet("f", [], [ByteRange(None, None, range(0), 0, WORTH_COMPILING)])
    assert worth_compiling([sheet, sheet], workers=2)
    assert not worth_compiling([sheet, sheet], workers=3)
