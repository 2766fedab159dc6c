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


@pytest.fixture(scope="module")
def areas(tmp_path_factory):
    """Women and men of two areas, with totals. The north has three times the south's rate."""
    folder = tmp_path_factory.mktemp("areas")
    rows = (
        f"{area},{sex},{age},{events},1000\n"
        for area, events in (("north", 30), ("south", 10))
        for sex in "FM"
        for age in (60, 61)
    )
    (folder / "cells.csv").write_text("area,sex,age,events,exposure\n" + "".join(rows))
    study = {
        "input": {
            "path": str(folder / "cells.csv"),
            "kind": "exposures",
            "columns": {"group": ["area", "sex"]},
        },
        "grid": {"add_totals": ["area", "sex"]},
        "standard": {"own_total": ["area"], "by": ["area", ["area", "sex"]]},
        "publish": {"formats": []},
    }
    return run(study, folder / "out", direct=True).release


def test_show_starts_from_the_widest_total(decrement, areas):
    said = words(decrement("show", areas, "-v", "events"))
    assert "group Total / Total age events 60 80 61 80" in said


def test_a_group_is_found_by_some_of_its_labels_and_one_age_makes_one_table(decrement, areas):
    groups = ["--group", "north", "--group", "F", "--group", "M / south"]
    said = words(decrement("show", areas, "-v", "events", "--ages", 60, *groups))
    assert said.endswith("age group events 60 north / Total 60 60 Total / F 40 60 south / M 10")
    assert 'Did you mean "north"?' in decrement("show", areas, "--group", "nort / F").err


def test_show_prints_one_breakdown_of_actual_over_expected(decrement, areas, out):
    said = words(decrement("show", areas, "--by", "area"))
    assert ("area north 120 80 1.5000" in said, "sex F" in said) == (True, False)
    assert "sex F 20 40 0.5" in words(decrement("show", areas, "--by", "area,sex"))
    assert "by under [standard]" in decrement("show", areas, "--by", "age").err
    assert "Add [standard]" in decrement("show", out, "--by", "age").err


def test_diff_held_looks_from_a_release_to_the_newest(decrement, out):
    old, new = list_releases(out)
    assert decrement("diff", out, "--held").status == 2
    decrement("accept", old)
    assert words(decrement("diff", out, "--held")) == words(decrement("diff", old, new))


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
