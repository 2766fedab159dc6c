import bz2
import gzip
import lzma
import zipfile

import pytest

from decrement.errors import Refusal
from decrement.inputs.files import limits
from tests.inputs.files.reading import read, read_all, read_text

CONTENT = b"age,events\n60,1\n61,2\n"
ROWS = [["60", "1"], ["61", "2"]]


def zipped(folder, members):
    with zipfile.ZipFile(folder / "input.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return folder / "input.zip"


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_file_is_known_by_its_content(tmp_path, module):
    assert read_text(tmp_path, module.compress(CONTENT)).rows == ROWS


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_file_that_is_cut_short_is_refused(tmp_path, module):
    with pytest.raises(Refusal, match="cut short"):
        read_text(tmp_path, module.compress(CONTENT * 50)[:-9])


def test_a_changed_file_is_unpacked_again(tmp_path):
    read_text(tmp_path, gzip.compress(CONTENT))
    assert len(read_text(tmp_path, gzip.compress(CONTENT + b"62,3\n")).rows) == 3


def test_the_only_data_file_of_a_zip_is_read(tmp_path):
    only = read(zipped(tmp_path, {"x/a.csv": CONTENT, "README.txt": "hi", "__MACOSX/._a": "x"}))
    assert (only.rows, only.sheet.name) == (ROWS, "input.zip/x/a.csv")
    assert only.sheet.detected["member"] == "x/a.csv"


def test_one_of_several_files_is_never_guessed(tmp_path):
    path = zipped(tmp_path, {"a.csv": CONTENT, "b.csv": CONTENT, "c.txt": CONTENT})
    with pytest.raises(Refusal, match=r"several files.*member"):
        read(path)
    with pytest.raises(Refusal, match="listed twice"):
        read(path, member=["a.csv", "*.csv"])
    assert [each.sheet.name[-5:] for each in read_all(path, member="*.csv")] == ["a.csv", "b.csv"]


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_FREELY", 10_000)
    with pytest.raises(Refusal, match="unpacks to more than the limit"):
        read_text(tmp_path, gzip.compress(CONTENT * 50_000))
    with pytest.raises(Refusal, match="unpacks to more than the limit"):
        read(zipped(tmp_path, {"a.csv": CONTENT * 50_000}))
