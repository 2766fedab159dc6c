import re
import weakref

import numpy as np
import pytest
import xarray as xr

from decrement.errors import Refusal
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
    assert set(summed) == {200}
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


def months(folder, changed):
    """Twelve files, and the table, reconciliation or refusal that they give."""
    folder.mkdir()
    for n in range(12):
        rows = [
            f"{n}-{k},1950-0{k}-1{k},2001-0{k}-02,2003-0{k}-03,{'AD'[k % 2]}" for k in range(1, 5)
        ]
        text = "\n".join(["id,birth,entry,exit,status", *rows]) + "\n" * (n % 2)
        (folder / f"{n:02}.csv").write_bytes(changed(text) if n == 7 else text.encode())
    try:
        return tabulated(None, folder, name="*.csv", input={"on_bad_row": "set-aside"})
    except Refusal as refusal:
        return xr.Dataset(), str(refusal)


CHANGES = {
    "none": str.encode,
    "only a header": lambda text: text.split("\n")[0].encode() + b"\n",
    "a copy": lambda text: text.replace("7-", "5-").encode(),
    "a bad row": lambda text: text.replace("2003-02", "1999-02").encode(),
    "an overlap": lambda text: text.replace("7-1,", "3-1,").encode(),
    "another birth": lambda text: text.replace(
        "7-1,1950-01-11,2001-01-02,2003", "3-2,1950-01-11,2005-01-02,2006"
    ).encode(),
    "a footer": lambda text: f"{text}\nExported in 2004\n".encode(),
    "an open quote": lambda text: text.replace("7-4", '"7-4').encode(),
    "other columns": lambda text: text.replace("birth,entry", "entry,birth").encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "days first": lambda text: re.sub(r"(\d{4})-(..)-(..)", r"\3/\2/\1", text).encode(),
}


@pytest.mark.parametrize("change", CHANGES)
def test_small_files_read_as_one_give_what_they_give_apart(tmp_path, monkeypatch, change):
    table, read = months(tmp_path / "one", CHANGES[change])
    runs = len(list(tmp_path.glob("one/cache/*/ids-*")))
    assert (runs == 1) == (change in ("none", "only a header")) or isinstance(read, str)
    monkeypatch.setattr("decrement.inputs.records.small_files.FEWEST_FILES", 100)
    expected, expected_read = months(tmp_path / "apart", CHANGES[change])
    xr.testing.assert_allclose(table, expected)
    assert read == expected_read


def test_only_a_few_bundles_have_their_sums_in_memory_at_once(tmp_path, monkeypatch):
    for n in range(30):
        (tmp_path / f"{n:02}.csv").write_text(f"entry_age,exit_age,status\n40,{41 + n},D")
    monkeypatch.setattr(batches, "BUNDLE_BYTES", 1)
    alive, most, sum_spells = [], [], batches.sum_spells

    def spy(*given):
        sums = sum_spells(*given)
        alive.append(weakref.ref(sums.main.sums["exposure"].base))
        most.append(sum(each() is not None for each in alive))
        return sums

    monkeypatch.setattr(batches, "sum_spells", spy)
    table, _ = tabulated(None, tmp_path, name="*.csv", compute={"workers": 2})
    assert table.exposure.sum() == sum(range(1, 31))
    assert len(most) == 30
    assert 2 <= max(most) <= 6


def test_sums_larger_than_their_files_are_made_again_and_not_kept(tmp_path, monkeypatch, summed):
    monkeypatch.setattr("decrement.flows.records._LEAST_ROOM", 0)
    first, _ = tabulated("entry_age,exit_age,status\n1,99,D", tmp_path)
    (kept,) = tmp_path.glob("cache/*/summary.npz")
    assert kept.stat().st_size < 1000
    xr.testing.assert_identical(tabulated(None, tmp_path)[0], first)
    assert summed == [1, 1]
