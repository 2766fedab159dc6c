import errno
import hashlib
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path
from pkgutil import iter_modules
from typing import get_args

import pytest
import xarray as xr

from decrement.config.publish import Format
from decrement.errors import Refusal
from decrement.outputs import formats
from decrement.outputs.release.reading import (
    find_release,
    latest_release,
    list_releases,
    open_release,
    verify_release,
)
from decrement.outputs.release.writing import promote, prune_releases, write_release
from decrement.transforms.estimate.variables import VARIABLES
from tests.outputs.release.publications import make_publication, publish


@pytest.fixture
def no_links(monkeypatch):
    def refuse(*args, **kwargs):
        raise OSError(errno.EPERM, "links are not allowed here")

    monkeypatch.setattr(Path, "symlink_to", refuse)


def test_every_format_of_the_study_file_has_a_writer():
    assert {module.name for module in iter_modules(formats.__path__)} == set(get_args(Format))


def test_the_manifest_has_the_checksum_of_every_other_file(tmp_path):
    release = publish(tmp_path, "csv", "xtbml")
    manifest = json.loads((release / "manifest.json").read_text())
    files = {p for p in release.rglob("*") if p.is_file() and p.name != "manifest.json"}
    assert manifest["outputs"] == {
        p.relative_to(release).as_posix(): hashlib.sha256(p.read_bytes()).hexdigest() for p in files
    }
    assert {"table.nc", "decrements.csv", "datapackage.json"} < set(manifest["outputs"])
    assert (manifest["format_version"], manifest["counts"]["rows_read"]) == (1, 32)
    assert manifest["study"]["time"]["year"] == "anniversary"


def test_an_output_folder_still_works_after_it_is_moved(tmp_path):
    publish(tmp_path / "here")
    (tmp_path / "here").rename(tmp_path / "there")
    assert (tmp_path / "there" / "latest" / "table.nc").is_file()


def test_a_variable_that_is_not_published_is_in_no_file(tmp_path, monkeypatch):
    monkeypatch.setitem(VARIABLES, "rate_upper", replace(VARIABLES["rate_upper"], file=None))
    release = publish(tmp_path, "csv")
    assert "rate_upper" not in open_release(release)
    assert "rate_upper" not in (release / "decrements.csv").read_text()


def test_latest_moves_only_when_asked(tmp_path):
    first = publish(tmp_path)
    second = write_release(make_publication(key="two"), tmp_path)
    assert latest_release(tmp_path) == first
    promote(second, tmp_path)
    assert latest_release(tmp_path) == second


def test_releases_sort_in_the_order_of_their_making_within_one_second(tmp_path):
    made = [publish(tmp_path, key=key) for key in "abcd"]
    assert list_releases(tmp_path) == made


def test_a_full_disk_leaves_the_last_release_and_nothing_else(tmp_path, monkeypatch):
    first = publish(tmp_path)

    def fill_the_disk(publication, folder):
        (folder / "decrements.csv").write_text("half")
        assert list((tmp_path / "releases").iterdir()) == [first]
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("decrement.outputs.formats.csv.write", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        publish(tmp_path, "csv", key="two")
    assert sorted(os.listdir(tmp_path)) == ["latest", "releases"]
    assert list_releases(tmp_path) == [first] == [latest_release(tmp_path)]


def test_the_leftovers_of_a_killed_run_are_cleared(tmp_path):
    first = publish(tmp_path)
    (tmp_path / ".unfinished-1" / "xtbml").mkdir(parents=True)
    (tmp_path / ".unfinished-2").symlink_to(first)
    publish(tmp_path, key="two")
    assert sorted(os.listdir(tmp_path)) == ["latest", "releases"]
    assert verify_release(first) == []


def test_only_a_whole_release_is_found_by_its_key(tmp_path):
    release, key = publish(tmp_path, "csv"), make_publication().key
    assert find_release(tmp_path, key) == release
    assert find_release(tmp_path, make_publication(key="two").key) is None
    (release / "decrements.csv").unlink()
    assert find_release(tmp_path, key) is None
    assert publish(tmp_path, "csv") == find_release(tmp_path, key) != release


@pytest.mark.usefixtures("no_links")
def test_without_links_latest_is_a_copy(tmp_path):
    publish(tmp_path)
    second = publish(tmp_path, key="two")
    assert latest_release(tmp_path) == second
    assert xr.load_dataset(tmp_path / "latest" / "table.nc").attrs["release"] == second.name
    assert sorted(os.listdir(tmp_path)) == ["latest", "releases"]


@pytest.mark.usefixtures("no_links")
def test_a_kill_between_the_two_renames_of_a_copy_loses_nothing(tmp_path, monkeypatch):
    first, rename = publish(tmp_path), Path.rename

    def killed(path, target):
        if target.name == "latest":
            raise KeyboardInterrupt
        return rename(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", killed)
        with pytest.raises(KeyboardInterrupt):
            publish(tmp_path, key="two")
    assert open_release(tmp_path / "latest").attrs["release"] == first.name
    assert publish(tmp_path, key="three") == latest_release(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["latest", "releases"]


@pytest.mark.usefixtures("no_links")
def test_damage_to_the_copy_is_found(tmp_path):
    publish(tmp_path, "csv")
    (tmp_path / "latest" / "decrements.csv").write_text("edited")
    for path in (tmp_path, tmp_path / "latest"):
        assert verify_release(path) == ["decrements.csv has changed since it was published."]


def test_a_folder_copied_without_its_links_takes_new_releases(tmp_path):
    publish(tmp_path / "a")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    assert publish(tmp_path / "b", key="two") == latest_release(tmp_path / "b")


def test_a_users_own_folder_called_latest_is_left_alone(tmp_path):
    (tmp_path / "latest").mkdir()
    (tmp_path / "latest" / "manifest.json").write_text('{"name": "my app"}')
    with pytest.raises(Refusal, match="in the way"):
        publish(tmp_path)
    assert os.listdir(tmp_path / "latest") == ["manifest.json"]


def test_pruning_keeps_the_newest_the_latest_and_what_is_no_release(tmp_path):
    first, second, third = (publish(tmp_path, key=key) for key in "abc")
    promote(first, tmp_path)
    (tmp_path / "releases" / "notes").mkdir()
    assert prune_releases(tmp_path, keep=1) == [second]
    assert sorted(os.listdir(tmp_path / "releases")) == [first.name, third.name, "notes"]
    with pytest.raises(Refusal, match="at least 1"):
        prune_releases(tmp_path, keep=0)
