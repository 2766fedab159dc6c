"""The commands on releases that version 0.1.0 wrote, whose tables state no time scale or kind."""

import shutil
from pathlib import Path

import pytest

from decrement.datasets.reconciliation import Reconciliation
from decrement.datasets.table import kind_of, scale_of
from decrement.flows.outcome import Outcome
from decrement.outputs.release.reading import read_manifest
from decrement.outputs.release.writing import promote

STORED = Path(__file__).parents[1] / "outputs" / "release"
RELEASES = {"age": STORED / "format-1", "duration": STORED / "format-1-duration"}
# The first class of each has 10 deaths in 1,000 years.
FIRST_CLASS = {"age": 60, "duration": 0}

each_scale = pytest.mark.parametrize("scale", RELEASES)


def run_after(decrement, stored, *, scale, first_class, deaths):
    """Run a study of one class, with a gate, into a folder whose latest release is `stored`."""
    release = Path("out", "releases", read_manifest(stored)["release"])
    promote(shutil.copytree(stored, release), Path("out"))
    Path("cells.csv").write_text(
        f"age,calendar,cause,events,exposure\n{first_class},2020,death,{deaths},1000\n"
    )
    Path("study.toml").write_text(
        f'[input]\npath = "cells.csv"\nkind = "exposures"\n[time]\nscale = "{scale}"\n'
        "[gates]\nmax_rate_change = 0.15\nmin_events = 1\n[publish]\nformats = []\n"
    )
    return decrement("run", "study.toml", "--direct")


@each_scale
def test_show_and_verify(decrement, scale):
    shown = " ".join(decrement("show", RELEASES[scale], "-v", "rate").out.split())
    assert f"{scale} rate {FIRST_CLASS[scale]} 0.010000" in shown
    assert decrement("verify", RELEASES[scale]).status == 0


@each_scale
def test_the_table_of_an_outcome_states_its_scale_and_kind(scale):
    table = Outcome(STORED, RELEASES[scale], False, True, Reconciliation(), [], []).table
    assert (scale_of(table), kind_of(table)) == (scale, "exposures")


@each_scale
@pytest.mark.parametrize(("deaths", "status"), [(11, 0), (12, 1)])
def test_gates_and_diff_compare_a_new_release_with_it(decrement, scale, deaths, status):
    first, stored = FIRST_CLASS[scale], RELEASES[scale]
    done = run_after(decrement, stored, scale=scale, first_class=first, deaths=deaths)
    change = f'rate at {scale} {first}, year 2020, cause "death": 0.01 -> 0.0{deaths}'
    assert (done.status, change in done.err) == (status, bool(status))
    assert change in decrement("diff", stored, max(Path("out", "releases").iterdir())).out


def test_an_age_is_never_compared_with_a_duration(decrement):
    stored = RELEASES["duration"]
    done = run_after(decrement, stored, scale="age", first_class=0, deaths=11)
    assert (done.status, "cannot be checked" in done.err) == (1, True)
    said = decrement("diff", stored, max(Path("out", "releases").iterdir())).out
    assert "time scale: duration -> age" in said
    assert "rate at" not in said
