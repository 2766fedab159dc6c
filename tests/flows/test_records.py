import os

import fsspec
import pytest
import xarray as xr

from decrement.errors import Refusal
from decrement.flows import batches
from tests.records import tabulated

HEADER = "id,entry_age,exit_age,status,group\n"


@pytest.fixture
def opened(monkeypatch):
    names, open_sheets = [], batches.open_sheets

    def spy(file, source):
        names.append(file.name)
        return open_sheets(file, source)

    monkeypatch.setattr(batches, "open_sheets", spy)
    return names


@pytest.fixture
def months(tmp_path):
    (tmp_path / "01.csv").write_text(HEADER + "2,50,52,D,F\n9,5,4,A,F\n")
    (tmp_path / "02.csv").write_text(HEADER + "2,61,64,L,M\n")
    return lambda: tabulated(None, tmp_path, name="*.csv", input={"on_bad_row": "set-aside"})


def test_only_new_or_changed_large_files_are_read_again(tmp_path, months, opened, monkeypatch):
    monkeypatch.setattr(batches, "BUNDLE_BYTES", 1)
    first, reconciliation = months()
    again, same_intake = months()
    xr.testing.assert_identical(again, first)
    assert same_intake == reconciliation
    assert sorted(opened) == ["01.csv", "02.csv"]

    changed = tmp_path / "02.csv"
    before = changed.stat()
    changed.write_text(HEADER + "2,61,65,L,M\n")
    os.utime(changed, ns=(before.st_atime_ns, before.st_mtime_ns))
    (tmp_path / "03.csv").write_text(HEADER + "3,70,71,A,M\n")
    assert float(months()[0].exposure.sum()) == 7
    assert sorted(opened[2:]) == ["02.csv", "03.csv"]


def test_a_file_taken_away_leaves_the_table_and_the_cache(tmp_path, months):
    months()
    (tmp_path / "02.csv").unlink()
    assert float(months()[0].exposure.sum()) == 2
    assert len(list((tmp_path / "cache").iterdir())) == 1


@pytest.mark.parametrize("pattern", ["summary.npz", "ids-*"])
@pytest.mark.parametrize("harm", ["halve", "scramble", "remove"])
def test_a_damaged_cache_is_noticed_and_made_again(tmp_path, months, opened, pattern, harm):
    expected, _ = months()
    for path in (tmp_path / "cache").glob(f"*/{pattern}"):
        data = path.read_bytes()
        path.write_bytes(data[: len(data) // 2] + b"\x55" * (len(data) // 2) * (harm == "scramble"))
        if harm == "remove":
            path.unlink()
    xr.testing.assert_identical(months()[0], expected)
    assert len(opened) == 4


def test_files_with_different_columns_are_refused(tmp_path, months):
    (tmp_path / "03.csv").write_text("id,entry_age,exit_age,status\n3,70,71,A\n")
    with pytest.raises(Refusal, match=r'01.csv and 03.csv has "group"'):
        months()


def test_the_input_and_the_ids_may_be_in_an_object_store(tmp_path):
    store, folder = fsspec.filesystem("memory"), tmp_path.name
    store.pipe(f"{folder}/a.csv", (HEADER + "1,60,62,D,F\n1,61,63,A,F\n2,60,61,D,F\n").encode())
    table, reconciliation = tabulated(
        None,
        tmp_path,
        name=f"memory://{folder}/*.csv",
        input={"on_bad_row": "set-aside"},
        compute={"scratch": f"memory://{folder}/ids"},
    )
    assert (float(table.exposure.sum()), reconciliation.counts.rows_set_aside) == (1, 2)
    assert store.find(f"{folder}/ids")
    assert not list(tmp_path.rglob("ids-*"))


def test_a_file_that_is_a_copy_of_another_is_warned_of(tmp_path):
    for name in ("a.csv", "a (1).csv"):
        (tmp_path / name).write_text("entry_age,exit_age,status\n60,61,A\n")
    (note,) = tabulated(None, tmp_path, name="*.csv")[1].notes
    assert note.warning
    assert "a.csv is a copy of a (1).csv" in note.text
