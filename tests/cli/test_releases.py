import shutil

import pytest

from decrement.flows.runner import run
from decrement.outputs.release.reading import list_releases
from tests.flows.studies import CSV_ONLY, write_cells, write_study


@pytest.fixture(scope="module")
def two_releases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    run(write_study(folder), direct=True)
    write_cells(folder, scale=2)
    run(write_study(folder, f"[life_table]\n{CSV_ONLY}"), direct=True)
    return folder / "out"


@pytest.fixture
def out(two_releases, tmp_path):
    return shutil.copytree(two_releases, tmp_path / "out", symlinks=True)


def words(done):
    assert done.status == 0
    return " ".join(done.out.split())


def test_show_prints_the_chosen_cells(decrement, out):
    said = words(decrement("show", out, "--group", "M", "--ages", "60", "-v", "events,rate"))
    assert said.endswith("group M age events rate 60 200 0.020000")


def test_show_prints_one_group_and_names_the_others(decrement, out):
    assert '--group takes "F", "M"' in words(decrement("show", out))
    assert "group M" not in words(decrement("show", out))
    assert "group M" in words(decrement("show", out, "--all"))


def test_show_can_print_every_variable_that_it_lists(decrement, out):
    names = [line.split()[0] for line in decrement("show", out, "--list").out.splitlines()[2:]]
    assert "ex" in names
    assert set(names) <= set(words(decrement("show", out, "-v", ",".join(names))).split())
    assert "100,000" in words(decrement("show", out, "--life-table"))


@pytest.mark.parametrize(
    ("option", "value", "mend"),
    [
        ("-v", "rates", 'Did you mean "rate"?'),
        ("--group", "m", 'Did you mean "M"?'),
        ("--ages", "5-9", "60 to 79"),
        ("--ages", "old", "60-69"),
        ("--year", "2000", "no dates"),
    ],
)
def test_show_refuses_what_the_release_lacks(decrement, out, option, value, mend):
    done = decrement("show", out, option, value)
    assert (done.status, mend in done.err) == (2, True)


def test_diff_of_one_folder_compares_its_latest_release_with_the_one_before(decrement, out):
    said = words(decrement("diff", out))
    assert said == words(decrement("diff", *list_releases(out)))
    assert "cells.csv: changed" in said
    assert "Nothing changed" in words(decrement("diff", out, out))


def test_a_damaged_release_fails_verify_and_cannot_be_accepted(decrement, out):
    assert decrement("verify", out).status == 0
    (out / "latest" / "decrements.csv").write_text("")
    done = decrement("verify", out)
    assert (done.status, "decrements.csv" in done.err) == (1, True)
    assert decrement("accept", out).status == 2


def test_prune_keeps_the_newest(decrement, out):
    old, new = list_releases(out)
    assert old.name in words(decrement("prune", out, "--keep", 1))
    assert list_releases(out) == [new]


@pytest.mark.parametrize("command", ["show", "diff", "verify", "accept", "prune --keep 1"])
def test_a_folder_with_no_release_is_refused_and_left_alone(decrement, tmp_path, command):
    assert decrement(*command.split(), tmp_path).status == 2
    assert list(tmp_path.iterdir()) == []
