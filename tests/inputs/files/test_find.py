import hashlib
import pickle

import fsspec
import pandas as pd
import pytest

from decrement.config.source import Source
from decrement.errors import Refusal
from decrement.inputs.files.find import find_files
from tests.inputs.files.reading import read_all


def found(folder, path):
    return find_files(Source.model_validate({"path": path}, context={"folder": folder}))


@pytest.fixture
def folder(tmp_path):
    for name in ("b.csv", "a.csv", "q[1].csv", "q1.csv", "~$a.csv", "old/a.csv"):
        (tmp_path / "data [x]" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "data [x]" / name).write_text(name)
    return tmp_path / "data [x]"


def test_a_glob_gives_its_files_in_order_without_excels_lock_file(folder):
    assert [file.name for file in found(folder, "*.csv")] == [
        "a.csv",
        "b.csv",
        "q1.csv",
        "q[1].csv",
    ]


def test_a_name_with_brackets_is_taken_as_it_is(folder):
    (file,) = found(folder, "q[1].csv")
    assert pickle.loads(pickle.dumps(file)).sha256() == hashlib.sha256(b"q[1].csv").hexdigest()


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (["a.csv", "old/../a.csv"], "listed twice"),
        (["*.csv", "b.csv"], "b.csv is listed twice"),
        ("*.txt", "No file matches"),
        ("aa.csv", 'Did you mean "a.csv"'),
        ("old", "is a folder"),
        ([], "No file is named"),
        ("nothing://a.csv", "cannot be read"),
    ],
)
def test_a_path_that_gives_no_file_or_one_twice_is_refused(folder, path, message):
    with pytest.raises(Refusal, match=message):
        found(folder, path)


def test_a_name_tells_files_apart_without_this_machines_path(folder):
    paths = [str(folder / name) for name in ("a.csv", "old/a.csv", "b.csv")]
    assert [file.name for file in found(folder / "study", paths)] == ["a.csv", "old/a.csv", "b.csv"]


def test_the_stamp_changes_with_the_file(folder):
    (file,) = found(folder, "a.csv")
    before = file.stamp()
    (folder / "a.csv").write_text("something longer")
    assert file.stamp() != before


def test_a_glob_is_read_through_fsspec():
    for year in (2020, 2021):
        fsspec.filesystem("memory").pipe(f"/find/{year}.csv", f"age,year\n1,{year}\n".encode())
    assert [each.rows for each in read_all("memory://find/*.csv")] == [
        [["1", "2020"]],
        [["1", "2021"]],
    ]


def test_a_frame_is_hashed_by_its_values_and_names():
    frame = pd.DataFrame({"age": [1, 2], "sex": ["f", "m"]})
    frames = [frame, frame.copy(), frame.assign(age=[1, 3]), frame.rename(columns={"age": "x"})]
    hashes = [find_files(Source(path=each))[0].sha256() for each in frames]
    assert hashes[0] == hashes[1]
    assert len(set(hashes)) == 3


@pytest.mark.parametrize("path", ["out", "out/latest"])
def test_the_folder_of_a_release_stands_for_its_table(tmp_path, path):
    (tmp_path / "out/latest").mkdir(parents=True)
    for name in ("table.nc", "manifest.json"):
        (tmp_path / "out/latest" / name).touch()
    assert [file.name for file in found(tmp_path, path)] == ["out/latest/table.nc"]
