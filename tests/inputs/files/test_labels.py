"""Cells that are no labels, and digits that are not ASCII."""

import pytest

from decrement.config.input import Episodes
from decrement.inputs.files.find import find_files
from decrement.inputs.records.episodes import read_episodes
from tests.inputs.cells.studies import flat, read, refused

HEADER = "id,birth,entry,exit,status,group"
ROW = ["7", "1950-01-01", "2010-01-01", "2011-01-01", "dead", "F"]
KEYS = 'censored = ["alive"]\n{}\n[time]\nend = 2011-12-31'


def records(*changes):
    rows = [[change.get(i, cell) for i, cell in enumerate(ROW)] for change in changes]
    return " | ".join([HEADER, *map(",".join, rows)])


@pytest.mark.parametrize("place", range(6))
def test_an_error_in_any_used_column_of_records_makes_a_bad_row(tmp_path, place):
    rows = records({0: "1"}, {4: "alive", place: "#N/A"})
    assert f'line 3: {HEADER.split(",")[place]} "#N/A"' in refused(
        tmp_path, rows, KEYS.format(""), "records"
    )
    table, found = read(tmp_path, rows, KEYS.format('on_bad_row = "set-aside"'), "records")
    assert (flat(table["group"]), flat(table["cause"])) == (["F"], ["dead"])
    assert (float(table["exposure"].sum()), found.counts.rows_set_aside) == (
        pytest.approx(1, abs=0.01),
        1,
    )


@pytest.mark.parametrize(
    "error", ["#REF!", "#DIV/0!", "#NAME?", "#NV", "#WERT!", "#¡VALOR!", "#Н/Д", "Err:502", "####"]
)
def test_an_error_in_any_language_is_no_label_of_a_cell(tmp_path, error):
    message = refused(tmp_path, f"age,group,events,exposure | 60,F,1,9 | 60,{error},1,9")
    assert f'line 3: group "{error}" is a spreadsheet\'s error' in message


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        ("age,events,exposure | 60,1,9 | 61,#N/A,9", ""),
        ("age,events,exposure | 60,1,9 | #N/A,#N/A,#N/A", ""),
        ("age,events,exposure | #N/A,#N/A,#N/A | 60,1,9", ""),
        ("age,sex,events,exposure | 60,F,1,9 | 61,#N/A,1,9", 'only = {sex = "F"}'),
        (
            "age,e 2020,2020,#N/A | 60,9,1,2",
            'columns={events="{calendar}",exposure="e {calendar}"}',
        ),
    ],
)
def test_an_error_is_not_missing_nor_a_note_nor_passed_over(tmp_path, rows, keys):
    assert '"#N/A"' in refused(tmp_path, rows, keys)


def test_unused_columns_may_hold_anything_and_a_label_may_start_with_a_hash(tmp_path):
    rows = "note,age,group,events,exposure | #N/A,60,#1,1,9 | \x01a\x02,61,#1,2,9 | \0,62,#1,3,9"
    table, _ = read(tmp_path, rows)
    assert (flat(table["group"]), flat(table["events"])) == (["#1"], [1, 2, 3])


def test_a_control_byte_does_not_make_a_new_cause(tmp_path):
    message = refused(tmp_path, records({4: "alive\x01"}), KEYS.format(""), "records")
    assert "line 2" in message
    assert "control character" in message


def test_full_width_digits_are_digits_but_a_footnotes_mark_is_none(tmp_path):
    row = "６０－６４,２０２０,１２,１，２３４．５"
    table, _ = read(tmp_path, f"age,calendar,events,exposure | {row}")
    found = [flat(table[name]) for name in ("age", "age_width", "calendar", "events", "exposure")]
    assert found == [[60], [5], [2020], [12], [1234.5]]
    rows = records({2: "２０１０／０７／０２", 3: "２０１０年１２月３１日"})
    table, _ = read(tmp_path, rows, KEYS.format(""), "records")
    assert float(table["exposure"].sum()) == pytest.approx(0.5, abs=0.005)
    assert "no number" in refused(tmp_path, "age,events,exposure | 60,12¹,900")


@pytest.mark.parametrize("end", ["unknown", "#N/A"])
def test_an_episodes_end_that_is_not_known_is_not_one_that_never_came(tmp_path, end):
    (tmp_path / "e.csv").write_text(f"id,start,end\n1,60.1,60.2\n1,60.5,{end}\n")
    source = Episodes(path=str(tmp_path / "e.csv"), cause="sick")
    (fault,) = read_episodes(find_files(source), source, dated=False).faults
    assert f'line 3: end "{end}" is not a number' in str(fault)
