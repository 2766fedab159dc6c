from datetime import datetime

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from decrement.errors import Refusal
from decrement.inputs.files import columnar
from tests.inputs.files.reading import dates_in, read, read_frame

FRAME = pd.DataFrame(
    {
        "exit": pd.to_datetime(["2020-01-31", None, "1950-06-01"]),
        "status": pd.Categorical(["dead", "alive", "dead"]),
        "region": ["Zürich", "NA", "01"],
        "amount": [0.0, 1.5, None],
    }
)
ROWS = [
    ["2020-01-31", "dead", "Zürich", "0"],
    ["", "alive", "NA", "1.5"],
    ["1950-06-01", "dead", "01", ""],
]


def test_parquet_stata_and_a_frame_give_the_same_cells(tmp_path, monkeypatch):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 2)
    monkeypatch.setattr(columnar, "PART_ROWS", 2)
    FRAME.to_parquet(tmp_path / "a")
    FRAME.to_stata(tmp_path / "b", write_index=False, version=118, convert_dates={"exit": "td"})
    FRAME.to_stata(tmp_path / "c", write_index=False, version=114)
    for each in (*(read(tmp_path / name) for name in "abc"), read_frame(FRAME)):
        assert (each.table, each.lines) == ([list(FRAME), *ROWS], [1, 2, 3])


@pytest.mark.parametrize(("group_rows", "parts"), [(1, 10), (7, 8), (50, 3)])
def test_row_groups_are_joined_or_split_into_parts(tmp_path, monkeypatch, group_rows, parts):
    monkeypatch.setattr(columnar, "PART_ROWS", 5)
    pq.write_table(pa.table({"id": range(50)}), tmp_path / "a", row_group_size=group_rows)
    only = read(tmp_path / "a")
    assert (only.rows, len(only.sheet.parts)) == ([[str(i)] for i in range(50)], parts)


def test_a_frame_may_have_a_named_index_and_columns_of_mixed_types():
    frame = pd.DataFrame({"age": [0, "1-4"], 2020: [1.0, None]}).set_index("age")
    assert read_frame(frame).table == [["age", "2020"], ["0", "1"], ["1-4", ""]]


def test_files_with_no_rows_have_a_header(tmp_path):
    FRAME[:0].to_parquet(tmp_path / "a")
    assert read(tmp_path / "a").table == read_frame(FRAME[:0]).table == [list(FRAME)]


@pytest.mark.parametrize("write", ["to_parquet", "to_stata"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, write):
    getattr(FRAME.drop(columns="status"), write)(tmp_path / "a")
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:-26])
    with pytest.raises(Refusal, match="damaged"):
        read(tmp_path / "a")


@pytest.mark.parametrize("store_schema", [True, False])
def test_sparks_timestamps_reach_from_the_year_1_to_9999(tmp_path, store_schema):
    times = [datetime(9999, 12, 31), datetime(1, 1, 1), datetime(1975, 3, 4, 13), None]
    options = {"use_deprecated_int96_timestamps": True, "store_schema": store_schema}
    pq.write_table(pa.table({"exit": times}), tmp_path / "a", **options)
    assert dates_in(tmp_path / "a", 0) == ["9999-12-31", "0001-01-01", "1975-03-04", None]


def test_the_periods_and_intervals_of_pandas_are_read_as_it_shows_them(tmp_path):
    years = pd.period_range("2019", periods=2, freq="Y")
    bands = pd.interval_range(60, 70, 2, closed="left")
    pd.DataFrame({"year": years, "age": bands}).to_parquet(tmp_path / "a")
    assert read(tmp_path / "a").rows == [["2019", "[60, 65)"], ["2020", "[65, 70)"]]


def test_a_label_in_single_precision_has_its_own_digits():
    assert read_frame(pa.table({"band": pa.array([1.1, 2], pa.float32())})).rows == [["1.1"], ["2"]]
