"""What the report opens with, and what it makes of a table that lacks variables or is large."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import decrement
from decrement.datasets.table import described
from decrement.outputs.formats.html import render_report
from decrement.outputs.report import explorer
from tests.outputs.report.publications import (
    EVERY_STAGE,
    Page,
    experience,
    page_of,
    publication_of,
    text,
)
from tests.tables import make_table, with_variables


def released(out, events, **publish):
    cells = pd.DataFrame({"age": [60, 61], "events": events, "exposure": 1000})
    study = {
        "input": {"path": cells, "kind": "exposures"},
        "standard": {"table": pd.DataFrame({"age": [60, 61], "rate": 0.05})},
        "publish": {"formats": ["html"], **publish},
    }
    return Page((decrement.run(study, out, direct=True) / "report.html").read_text("utf-8"))


@pytest.mark.filterwarnings("ignore::decrement.TableWarning")
def test_the_change_is_given_unless_the_last_release_withheld_less(tmp_path):
    assert "last release" not in released(tmp_path, [40, 50]).text
    page = released(tmp_path, [3, 90])
    assert page.sections[0] == "Actual against expected"
    label, figures = next(iter(page.headlines.items()))
    assert label == "A/E by lives"
    assert figures.endswith("+3.0 points since the last release (90.0%)")
    assert "last release" not in released(tmp_path, [3, 90], suppress_below=5).text


def test_life_expectancy_has_its_trend_at_the_age_of_the_findings():
    # One group in six lacks the first age, and every rate is the same at all ages.
    exposure = np.full((2, 2, 6), 1000.0)
    exposure[0, :, 0] = 0
    events = (exposure * np.array([0.025, 0.02])[:, None])[:, :, None]
    table = make_table(
        [0, 1],
        age_width=[1, np.inf],
        calendar=(2019, 2020),
        groups="abcdef",
        events=events,
        exposure=exposure,
    )
    page = page_of(table, life_table={})
    assert "Life expectancy at 1 in 2020" in page.text
    assert page.headlines["Life expectancy at 1, b"].count("+10.00 since 2019") == 1
    assert "Life expectancy at 0" not in page.text
    assert "Deaths in the life table" in page.text


def test_a_study_by_duration_opens_with_survival_and_incidence():
    table = make_table(
        range(10),
        causes=("death", "relapse"),
        groups="abc",
        events=[100] * 10,
        exposure=[1000] * 10,
    )
    page = page_of(described(table, kind="exposures", scale="duration"), life_table={})
    assert page.sections[0] == "Survival and incidence"
    assert page.headlines["Survival at 10 years, a"].startswith(f"{np.exp(-2):.1%}")
    incidence = page.headlines["Cumulative incidence at 10 years, relapse, c"]
    assert incidence.startswith(f"{(1 - np.exp(-2)) / 2:.1%}")
    assert np.ravel(page.drawn("Survival", "line c0")) == pytest.approx([1, np.exp(-0.2)], abs=0.01)


def test_a_select_study_draws_all_of_its_exposure():
    table = with_variables(
        make_table([60, 61], events=[5, 6], exposure=[100, 100]).assign_coords(
            entry_age=[58, 59], duration=[0, 1]
        ),
        select_events=np.reshape([1.0, 2, 3, 4], (2, 2, 1, 1)),
        select_exposure=np.full((2, 2, 1), 200.0),
    )
    page = page_of(table)
    ages, rates = page.drawn("The whole experience by age", "dots")
    assert ages == pytest.approx([58, 59, 60, 61], abs=0.02)
    assert rates == pytest.approx([1 / 200, 5 / 400, 9 / 300, 6 / 100], rel=0.02)
    assert "it has 20.0% of the exposure" in page.text


def test_titles_and_panels_are_of_what_is_drawn():
    table = experience(groups="FM")
    table["exposure"][..., 1] = table["events"][..., 1] = np.nan
    page = page_of(table, graduate={"method": "gompertz", "min_events": 10**6})
    rates = page.block("Crude rates")
    assert [text(title) for title in rates.iter("h4")] == ["death · F"]
    assert "nothing to draw for death · M" in text(rates)
    assert "graduated" not in text(rates)


@pytest.fixture(scope="module")
def full():
    table = experience(range(80, 88), (2018, 2019, 2020), ("death", "lapse"), "abcde")
    return publication_of(table, **EVERY_STAGE)


@pytest.mark.parametrize("seed", range(4))
def test_any_variables_may_be_absent(full, seed):
    names = np.random.default_rng(0).permutation(list(full.table))
    kept = names[seed::3] if seed < 3 else ["ex"]
    page = Page(
        render_report(
            replace(full, table=full.table[list(kept)].assign_coords(cause=full.table.cause))
        )
    )
    assert not {"nan", "nan%", "None"} & set(page.text.replace(",", " ").split())
    assert ("Life expectancy" in page.sections) >= ("ex" in kept)
    assert ("Exposure" in page.sections) == ("exposure" in kept)
    assert all(
        chart.find(".//path") is not None for chart in page.body.findall(".//div[@class='chart']")
    )


def test_a_release_of_some_ages_has_the_answer_and_no_curve_through_the_gaps():
    table = experience(calendar=(2019, 2020), groups="abcde")
    page = page_of(table, life_table={}, publish={"variables": ["ex", "rate"], "at_ages": [60, 65]})
    assert page.sections == [
        "Life expectancy",
        "Groups ranked",
        "The figures released",
        "Provenance",
    ]
    assert list(page.headlines) == ["Life expectancy at 60, a", "Life expectancy at 65, a"]
    assert "Age, years" not in page.html


def test_past_its_size_the_page_keeps_the_latest_periods_and_says_so(full, monkeypatch):
    def carried(page):
        return json.loads(page.body.find("script[@id='figures']").text)["variables"]

    whole = carried(Page(render_report(full)))
    size = sum(len(each["bytes"]) for each in whole.values() if each["places"])
    monkeypatch.setattr(explorer, "MOST_BYTES", int(0.9 * size))
    page = Page(render_report(full))
    assert carried(page)["rate"]["places"] == {"calendar": [1, 2]}
    assert "figures by age for 2 of the 3 periods" in page.text


def test_a_release_of_a_forecast_lists_only_the_ages_forecast_and_has_nothing_to_explore():
    table = experience(range(60, 70), calendar=range(2010, 2020), groups="a")
    forecast = {"ages": [65, 69], "horizon": 2}
    page = page_of(table, forecast=forecast, publish={"variables": ["forecast_rate"]})
    rows = page.body.findall(".//figure[h3='Forecast rates']//tbody/tr")
    ages = [text(row[-2]) for row in rows]
    assert ages == ["65", "66", "67", "68", "69"] * 2
    assert "Rows with no figure are left out." in page.text
    assert "Dots" not in page.text
    assert not [each for each in page.body.iter() if "scripted" in each.get("class", "")]
