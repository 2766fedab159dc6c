import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from decrement.errors import Refusal
from tests.inputs.cells.studies import flat, read_study, study_in, warnings
from tests.inputs.files.reading import read_all

REGIONS = ["a/b=c", "Île de France", None, "01"]


@pytest.fixture
def table(tmp_path):
    """A table as Spark leaves it."""
    rows = pa.table({"age": [60, 61, 62, 63], "region": REGIONS, "year": [2020] * 4})
    pq.write_to_dataset(rows, folder := tmp_path / "t", partition_cols=["year", "region"])
    (folder / "_SUCCESS").touch()
    (folder / "year=2020" / ".part-0.parquet.crc").write_bytes(b"crc\0")
    return folder


@pytest.mark.parametrize("path", ["t", "t/**", "t/*/*/*.parquet", "t/year=*"])
def test_columns_are_taken_from_the_names_of_folders(table, path):
    sheets = read_all(table.parent / path)
    assert {tuple(each.sheet.header) for each in sheets} == {("age", "year", "region")}
    expected = [[str(60 + i), "2020", region or ""] for i, region in enumerate(REGIONS)]
    assert sorted(row for each in sheets for row in each.rows) == expected


def test_a_folder_may_be_zipped_and_its_unfinished_files_are_not_read(table):
    archive = shutil.make_archive(table, "zip", table)
    assert ["63", "2020", "01"] in [each.rows[0] for each in read_all(archive, member="*.parquet")]
    shutil.copytree(table / "year=2020", table / "_temporary")
    assert len(read_all(table)) == 4


def test_a_table_with_a_log_of_changes_is_refused(table):
    (table / "_delta_log").mkdir()
    (table / "_delta_log" / "0.json").write_text("{}")
    with pytest.raises(Refusal, match="Delta table"):
        read_all(table)


def test_equal_files_in_two_folders_are_two_groups_and_no_copies(tmp_path):
    for sex in "FM":
        (tmp_path / f"sex={sex}").mkdir()
        (tmp_path / f"sex={sex}" / "a.csv").write_text("entry_age,exit_age,status\n60,60.5,dead\n")
    (tmp_path / "study").mkdir()
    keys = 'censored = []\ncolumns = {group = ["sex"]}'
    found, reconciliation = read_study(
        study_in(tmp_path / "study", keys, "records", '"../*/*.csv"')
    )
    assert (flat(found["group"]), flat(found["exposure"])) == (["F", "M"], [0.5, 0.5])
    assert not warnings(reconciliation)


def test_a_files_own_column_comes_before_its_folders(tmp_path):
    (tmp_path / "age=old").mkdir()
    pq.write_table(pa.table({"age": [90]}), tmp_path / "age=old" / "a")
    assert read_all(tmp_path)[0].table == [["age"], ["90"]]
