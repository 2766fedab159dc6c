from datetime import date

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from decrement.errors import Refusal
from decrement.inputs.files import columnar
from decrement.inputs.files.inference import infer_formats
from decrement.inputs.files.sheet import read_whole
from decrement.inputs.files.values import parse_dates
from tests.inputs.files.reading import read, read_frame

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


def test_a_sas_transport_file_has_true_zeros_and_counts_days_from_1960(tmp_path):
    frame = FRAME.assign(exit=[21945, None, -3501], status=FRAME.status.astype(str))
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", file_format_version=5)
    only = read(tmp_path / "a.xpt")
    assert [row[1:4] for row in only.rows] == [row[1:] for row in ROWS]
    formats = infer_formats(only.sheet, only.source, times=[0])
    days = parse_dates(read_whole(only.sheet, [0]).columns[0], formats).days[[0, 2]]
    assert days.astype("datetime64[D]").tolist() == [date(2020, 1, 31), date(1950, 6, 1)]


def test_a_sas_transport_file_keeps_last_rows_with_blank_text(tmp_path):
    frame = pd.DataFrame({"age": [60.0, 61, 62, 63], "status": ["deceased", "", "", ""]})
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", file_format_version=5)
    assert [row[0] for row in read(tmp_path / "a.xpt").rows] == ["60", "61", "62", "63"]


def test_statas_codes_are_read_if_two_share_a_label(tmp_path):
    labels = {"status": {1: "dead", 2: "dead"}}
    frame = pd.DataFrame({"status": [1, 2]})
    frame.to_stata(tmp_path / "a", write_index=False, value_labels=labels)
    assert read(tmp_path / "a").rows == [["1"], ["2"]]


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
