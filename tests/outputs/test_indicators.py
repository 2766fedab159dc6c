"""A release of indicators has the chosen figures, and nothing else that the counts decide."""

import json
import shutil
from typing import get_args
from xml.etree import ElementTree

import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import decrement
from decrement.cli import app
from decrement.config.publish import Format
from decrement.datasets.flags import Flag, flagged
from decrement.flows.runner import run
from decrement.outputs.release.reading import read_manifest, verify_release
from tests.transforms.test_disclosure import EVERY_STAGE, STANDARD, cells, contents

KEYS = {"kind": "exposures", "columns": {"group": ["sex", "area"]}}
EX = ["ex", "ex_lower", "ex_upper"]


def released(folder, rows, sections=None, **publish):
    rows.to_csv(folder / "input.csv", index=False)
    study = {"life_table": {}, **(sections or {}), "publish": {"formats": []} | publish}
    study["input"] = {"path": folder / "input.csv"} | KEYS
    return run(study, folder / "out", direct=True)


def command(*words):
    done = CliRunner().invoke(app, list(map(str, words)))
    assert done.exit_code == 0, done.output
    return done.output


def test_every_file_has_only_the_chosen_figures_which_are_those_of_the_true_counts(tmp_path):
    sections = EVERY_STAGE | {"grid": {"add_totals": "area"}}
    whole = released(tmp_path, cells(1, years=[2020]), sections).table
    chosen = {"variables": [*EX, "rate_standardised"], "at_ages": [65, 0]}
    outcome = released(
        tmp_path, cells(1, years=[2020]), sections, formats=get_args(Format), **chosen
    )
    table = decrement.open_release(outcome).compute()
    assert set(table) == {*chosen["variables"], "flag"}
    xr.testing.assert_equal(table.drop_vars("flag"), whole[chosen["variables"]].sel(age=[0, 65]))
    assert "decrements.csv" not in read_manifest(outcome)["outputs"]
    rows = pd.read_csv(outcome.release / "life_table.csv")
    assert set(rows.age) == {0, 65}
    assert list(rows)[-4:] == [*EX, "flag"]
    last = next((outcome.release / "hmd").iterdir()).read_text().splitlines()[-1].split()
    assert last[1:-1] == ["65-69", *"......."]
    report = (outcome.release / "report.html").read_text()
    assert f"{whole.ex.sel(age=65).values.flat[0]:.2f}" in report
    assert any('"xtbml" can hold none' in note.text for note in outcome.notes)
    assert verify_release(outcome.release) == []
    assert "ex_upper" in command("show", outcome.release)
    assert "variables removed" in command("diff", outcome.out)


def test_inputs_that_give_the_same_indicators_give_the_same_release(tmp_path):
    """Life expectancy at 65 owes nothing to the young."""
    chosen = {"variables": EX, "at_ages": 65, "formats": get_args(Format)}
    rows = cells(2, years=[2020])
    young = rows.age.isin(["5-9", "30-34"])
    found = []
    for events in (rows.events, rows.events.mask(young, rows.events + 7)):
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        sections = {"grid": {"age": list(range(65, 90, 5))}}
        found.append(
            contents(released(tmp_path, rows.assign(events=events), sections, **chosen).release)
        )
    assert found[0] == found[1]
    manifest = json.loads((tmp_path / "out/latest/manifest.json").read_text())
    assert set(manifest["counts"].values()) == {None}
    assert set(manifest["inputs"].values()) == {"withheld"}


def test_flags_say_why_an_indicator_is_missing_but_not_which_counts_are_small(tmp_path):
    rows = cells(3, years=[2020])
    rows.loc[(rows.age == "30-34") & (rows.sex == "F"), ["events", "exposure"]] = 0
    outcome = released(tmp_path, rows, variables="ex", at_ages=0, suppress_below=5)
    table = outcome.table.squeeze()
    assert list(table.ex.isnull()) == list(flagged(table, Flag.GAP_IN_AGES)) == [1, 1, 0, 0]
    assert not flagged(table, Flag.SUPPRESSED).any()
    assert Flag.SUPPRESSED.warning not in json.dumps(read_manifest(outcome))


def test_ages_alone_cut_every_figure_that_has_an_age(tmp_path):
    standard = {"table": STANDARD, "factors": ["age", "sex"], "by": ["age", "sex", ["sex", "age"]]}
    sections = {"standard": standard, "life_table": {"abridged": [0, 15, 65]}}
    rows = cells(4, years=[2020])
    outcome = released(tmp_path, rows, sections, at_ages=[1, 65], formats=["xtbml", "html"])
    table = outcome.table
    assert (list(table.age), list(table.abridged_age)) == ([1, 65], [65])
    assert list(table.segment) == ["all", "sex F", "sex M"]
    assert list(table.level) == ["base", "sex F", "sex M"]
    values = ElementTree.parse(next((outcome.release / "xtbml").iterdir())).iter("Y")
    assert [int(y.get("t")) for y in values if y.text] == [1, 2, 3, 4, 65, 66, 67, 68, 69]


def test_the_events_of_one_age_are_not_given_as_those_of_all(tmp_path):
    outcome = released(tmp_path, cells(4, years=[2020]), at_ages=65, formats=["csv"])
    assert set(pd.read_csv(outcome.release / "summary.csv").figure) == {"ex"}


def test_gates_compare_what_is_not_published(tmp_path):
    sections = {"gates": {"max_rate_change": 0.2, "max_row_drop": 0.1, "max_ex_change": 30}}
    rows = cells(5)
    released(tmp_path, rows, sections, variables="ex")
    released(tmp_path, rows.assign(exposure=rows.exposure * 1.1), sections, variables="ex")
    fewer = rows.query("calendar > 2019").assign(exposure=lambda rows: rows.exposure * 2)
    with pytest.raises(decrement.Held, match=r"(?s)fell from 228 to 152.*cells moved further"):
        released(tmp_path, fewer, sections, variables="ex")
    assert len(list((tmp_path / "out/checkpoints/unpublished").iterdir())) == 2
    shutil.rmtree(tmp_path / "out/checkpoints")
    with pytest.raises(decrement.Held, match=r"(?s)rows is withheld.*has no rate"):
        released(tmp_path, rows, sections, variables="ex")


@pytest.mark.parametrize(
    ("publish", "words"),
    [
        ({"variables": "ex_lowr"}, 'Did you mean "ex_lower"'),
        ({"variables": "smr"}, "comes from the standard stage"),
        ({"variables": []}, "names no figure"),
        ({"at_ages": [0, 67]}, "names 67.* nearest class is 65-69"),
        ({"at_ages": []}, "names no age"),
    ],
)
def test_a_choice_that_the_table_lacks_is_refused(tmp_path, publish, words):
    with pytest.raises(decrement.Refusal, match=words):
        released(tmp_path, cells(6, years=[2020]), **publish)
    assert not list(tmp_path.glob("out/releases/*"))
