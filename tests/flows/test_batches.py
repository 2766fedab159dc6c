import numpy as np
import pytest
import xarray as xr

from decrement.flows import batches
from decrement.inputs.files.find import InputFile
from tests.records import tabulated


@pytest.fixture
def summed(monkeypatch):
    sizes, sum_spells = [], batches.sum_spells

    def spy(spells, *others):
        sizes.append(len(spells.start))
        return sum_spells(spells, *others)

    monkeypatch.setattr(batches, "sum_spells", spy)
    return sizes


def test_small_files_are_summed_and_kept_as_one_and_keep_their_own_lines(tmp_path, summed):
    header = "id,entry_age,exit_age,status,group"
    rows = [f"{n},{40 + n % 7},{50 + n / 9},{'ADL'[n % 3]},g{n % 40}" for n in range(200)]
    whole, _ = tabulated("\n".join([header, *rows]))
    bad = "999,50,40,D,g1"
    for n in range(20):
        lines = [header, *rows[n::20], *[bad] * (n == 7)]
        (tmp_path / f"{n:02}.csv").write_text("\n".join(lines))
    table, read = tabulated(None, tmp_path, name="*.csv", input={"on_bad_row": "set-aside"})
    xr.testing.assert_allclose(table, whole, rtol=1e-12, atol=1e-9)
    assert [(each.file, each.runs) for each in read.set_aside] == [("07.csv", [(12, 12)])]
    assert summed == [200, 200]
    assert len(list((tmp_path / "cache").iterdir())) == 1


@pytest.mark.parametrize(("groups", "count"), [(1, 20), (5, 4)])
def test_more_groups_make_fewer_and_larger_batches(monkeypatch, summed, groups, count):
    rows = [f"{40 + n % 7},{50 + n % 9},D,g{n % groups}" for n in range(1000)]
    text = "\n".join(["entry_age,exit_age,status,group", *rows])
    whole, _ = tabulated(text)
    monkeypatch.setattr("decrement.inputs.files.text.PART_BYTES", 110)
    monkeypatch.setattr(batches, "_FEWEST_ROWS", 1)
    monkeypatch.setattr(batches, "_ROWS_PER_GROUP", 51)
    xr.testing.assert_allclose(tabulated(text)[0], whole)
    assert len(summed[1:]) == pytest.approx(count, rel=0.25)


def test_a_file_that_grows_changes_no_bundle_but_those_beside_it(monkeypatch):
    sizes = dict(enumerate(np.random.default_rng(0).integers(batches.BUNDLE_BYTES // 5, size=500)))
    monkeypatch.setattr(InputFile, "size", lambda file: sizes[int(file.name)])
    files = [InputFile(str(n), "") for n in sizes]
    before = batches.bundles_of(files)
    sizes[100] = batches.BUNDLE_BYTES
    after = batches.bundles_of(files)
    assert [file for bundle in after for file in bundle] == files
    assert (files[100],) in after
    assert 30 < len(before) < 80
    assert len(set(before) - set(after)) == 1
