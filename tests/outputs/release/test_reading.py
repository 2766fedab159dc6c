import json
import math
import shutil
from pathlib import Path

import pytest
import xarray as xr

from decrement.errors import Refusal
from decrement.outputs.release.reading import open_release, read_manifest, verify_release
from tests.outputs.release.publications import make_counts, make_publication, publish
from tests.tables import with_variables

FORMAT_1 = Path(__file__).with_name("format-1")


@pytest.fixture
def release(tmp_path):
    return Path(shutil.copytree(FORMAT_1, tmp_path / "release"))


def edit_manifest(release, **changes):
    path = release / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_every_path_to_a_release_opens_the_table_that_was_published(tmp_path):
    release = publish(tmp_path)
    xr.testing.assert_equal(open_release(str(tmp_path)).compute(), make_publication().table)
    for path in (tmp_path / "latest", release, release / "table.nc"):
        assert open_release(path).attrs["release"] == release.name


def test_an_open_table_stays_that_of_its_release_when_latest_moves(tmp_path):
    publish(tmp_path)
    table = open_release(tmp_path / "latest" / "table.nc")
    publish(tmp_path, key="two", table=with_variables(make_counts(), events=table.events * 2))
    xr.testing.assert_equal(table.events, make_counts().events)


def test_a_release_in_format_1_still_opens_and_verifies():
    cell = open_release(FORMAT_1).sel(age=60, calendar=2020, cause="death", group="all")
    assert (cell.events, cell.exposure) == (10, 1000)
    assert float(cell.q_independent) == pytest.approx(1 - math.exp(-0.01))
    assert read_manifest(FORMAT_1)["counts"]["rows_read"] == 6
    assert verify_release(FORMAT_1) == []


@pytest.mark.parametrize("read", [open_release, read_manifest, verify_release])
def test_a_newer_format_is_refused_with_the_mend(release, read):
    (release / "manifest.json").write_text('{"format_version": 2}')
    with pytest.raises(Refusal, match=r"format 2.*newer.*Upgrade decrement"):
        read(release)


def test_a_table_away_from_its_manifest_opens_unless_it_is_newer_or_foreign(tmp_path):
    table = xr.load_dataset(FORMAT_1 / "table.nc")
    table.to_netcdf(tmp_path / "mailed.nc")
    table.assign_attrs(format_version=2).to_netcdf(tmp_path / "newer.nc")
    table.drop_attrs().to_netcdf(tmp_path / "foreign.nc")
    xr.testing.assert_equal(open_release(tmp_path / "mailed.nc"), table)
    with pytest.raises(Refusal, match="format 2"):
        open_release(tmp_path / "newer.nc")
    with pytest.raises(Refusal, match="not the table of a release"):
        open_release(tmp_path / "foreign.nc")


def test_what_is_no_release_is_refused(tmp_path, release):
    (release / "table.nc").write_bytes(b"not netCDF")
    for path, words in {
        tmp_path: "no release at",
        tmp_path / "absent": "does not exist",
        release: "decrement verify",
    }.items():
        with pytest.raises(Refusal, match=words):
            open_release(path)


def test_verify_names_each_changed_missing_and_added_file(release):
    with open(release / "decrements.csv", "a") as file:
        file.write("\n")
    (release / "table.nc").unlink()
    (release / "extra.csv").touch()
    (release / ".DS_Store").touch()
    assert verify_release(release) == [
        "decrements.csv has changed since it was published.",
        "table.nc is missing.",
        "extra.csv is not in the manifest.",
    ]


def test_verify_finds_an_edited_manifest(release):
    edit_manifest(release)
    assert verify_release(release) == []
    edit_manifest(release, title="Another title")
    assert verify_release(release) == ["manifest.json has changed since it was published."]


@pytest.mark.parametrize("text", [None, "", "[]", '{"format_version": 1}', "\udcff"])
def test_verify_reports_a_manifest_that_cannot_be_read(release, text):
    (release / "manifest.json").unlink()
    if text is not None:
        (release / "manifest.json").write_text(text, errors="surrogateescape")
    [fault] = verify_release(release)
    assert "manifest.json" in fault
