import pandas as pd
import pytest

import decrement
from decrement.errors import Refusal

RECORDS = {"kind": "records", "censored": ["A"], "on_bad_row": "set-aside"}
ROWS = "60,61.5,D,F,\n60,61.5,A,F,\n" * 250


def tabulated(tmp_path, row):
    (tmp_path / "a.csv").write_text(f"entry_age,exit_age,status,group,note\n{ROWS}{row}\n{ROWS}")
    return decrement.tabulate(tmp_path / "a.csv", **RECORDS)


def lines_of(size):
    return '"' + ("x" * 99 + "\n") * (size // 100) + '"'


# The longer field reaches past the part in which it starts, and past all that is read ahead.
@pytest.mark.parametrize("size", [1_300_000, 3_000_000])
@pytest.mark.parametrize("row", ["60,61,D,{},", "60,61,D,F,{}"])
def test_a_quoted_field_of_many_short_lines_is_held_to_the_limit(tmp_path, row, size):
    with pytest.raises(Refusal, match="quoted field longer than the limit of 1,048,576 bytes"):
        tabulated(tmp_path, row.format(lines_of(size)))


def test_a_field_and_a_label_within_their_limits_are_read(tmp_path):
    table = tabulated(tmp_path, f"60,61,D,{'M' * 1000},{lines_of(1_040_000)}")
    assert table["events"].sum(["age", "calendar", "cause"]).values.tolist() == [500, 1]


@pytest.mark.parametrize("row", ["60,61,D,{},", "60,61,{},F,"])
def test_a_long_label_of_a_record_is_refused_with_its_line(tmp_path, row):
    with pytest.raises(Refusal, match=r"line 502: .* limit of 1,000 characters") as raised:
        tabulated(tmp_path, row.format("x" * 1001))
    assert len(str(raised.value)) < 500


@pytest.mark.parametrize("role", ["group", "cause"])
def test_a_long_label_of_a_cell_is_refused(role):
    cells = pd.DataFrame({"age": 60, role: ["a", "x" * 1001], "events": 1, "exposure": 10.0})
    with pytest.raises(Refusal, match="limit of 1,000 characters"):
        decrement.tabulate(cells, kind="exposures")
