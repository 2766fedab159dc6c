"""Figures that rest on too little are withheld, with all that would give them back."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from decrement.datasets import table as tables
from decrement.datasets.flags import Flag, flagged
from decrement.flows.runner import run
from tests.transforms.test_disclosure import FERTILITY, STANDARD

# Years of exposure at each of 50 ages, in each of two years. Every rate is 0.05.
SIZES = {"city": 2000, "isle": 60, "town": 100}
ROWS = pd.DataFrame(
    {"age": age, "calendar": year, "area": area, "events": size / 20, "exposure": size}
    for age in range(50)
    for year in (2020, 2021)
    for area, size in SIZES.items()
)


def released(folder, publish, rows=ROWS, **sections):
    rows.to_csv(folder / "input.csv", index=False)
    keys = {"path": folder / "input.csv", "kind": "exposures", "columns": {"group": "area"}}
    study = {"input": keys, "life_table": {}, "publish": {"formats": []} | publish, **sections}
    return run(study, folder / "out", direct=True)


def warnings_of(outcome):
    return {note.text for note in outcome.notes if note.warning}


@pytest.mark.parametrize(
    ("floor", "flag"),
    [
        ({"min_exposure": 5000}, Flag.TOO_LITTLE_EXPOSURE),
        ({"min_events": 250}, Flag.TOO_FEW_EVENTS),
    ],
)
def test_a_table_under_a_floor_is_withheld_and_one_that_just_reaches_it_is_not(
    tmp_path, floor, flag
):
    sections = {
        "standard": {"population": STANDARD.assign(population=1)},
        "life_table": {"abridged": True, "cohorts": True},
        "stationary": {"fertility": FERTILITY},
        "grid": {"add_totals": "area"},
    }
    whole = released(tmp_path, {"min_exposure": 0}, **sections)
    outcome = released(tmp_path, floor | {"formats": ["html"]}, **sections)
    table, others = outcome.table, {"group": ["Total", "city", "town"]}
    xr.testing.assert_equal(table.sel(others), whole.table.sel(others))
    isle = table.sel(group="isle")
    assert flagged(isle, flag).all()
    for name in ("ex_upper", "Tx", "nLx", "rate_standardised", "birth_rate", "cohort_ex_observed"):
        assert isle[name].isnull().all(), name
    # Under a constant force of 0.05, life expectancy is 20 at every age.
    assert whole.table.ex.values == pytest.approx(20)
    assert [name for name in isle if np.isclose(isle[name], 20).any()] == []
    assert isle.rate.notnull().all()
    assert isle.lx.notnull().all()
    (new,) = warnings_of(outcome) - warnings_of(whole)
    assert '"isle"' in new
    assert not any("does not close" in note.text for note in outcome.notes)


def test_a_rolling_period_is_judged_on_all_its_years(tmp_path):
    table = released(tmp_path, {"min_exposure": 6000}, grid={"rolling": 2}).table
    assert table.ex.values == pytest.approx(20)


def test_a_gap_to_a_thin_table_is_withheld_in_chunks_too(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "CELLS_PER_CHUNK", 200)
    gap = {"gap": {"group": "isle"}}
    table = released(tmp_path, {"min_exposure": 5000}, life_table=gap).table.compute()
    assert table.ex_gap.isnull().all()
    assert flagged(table.sel(group=["city", "town"]), Flag.COMPARED_WITH_THIN).all()


def test_a_report_can_be_made_when_every_table_is_thin(tmp_path):
    outcome = released(tmp_path, {"min_events": 1e6, "formats": ["html", "csv"]})
    assert set(pd.read_csv(outcome.release / "life_table.csv").flag.str.contains("few_events")) == {
        True
    }
    assert "20.00" not in (outcome.release / "report.html").read_text()


def test_whether_min_events_is_reached_says_nothing_of_a_small_count(tmp_path):
    keys, isle = {"min_events": 100, "suppress_below": 5}, ROWS.area == "isle"
    first = released(tmp_path, keys, ROWS.assign(events=ROWS.events.mask(isle, 1)))
    second = released(tmp_path, keys, ROWS.assign(events=ROWS.events.mask(isle, 4)))
    assert second.release == first.release


@pytest.mark.parametrize(
    ("publish", "first_age", "is_warned"),
    [
        ({}, 0, True),
        ({"variables": "ex"}, 0, True),
        ({"min_exposure": 0}, 0, False),
        ({}, 1, False),
    ],
)
def test_with_no_floor_a_thin_table_from_birth_is_warned_of(
    tmp_path, publish, first_age, is_warned
):
    outcome = released(tmp_path, publish, ROWS[ROWS.age >= first_age])
    manifest = (outcome.release / "manifest.json").read_text()
    assert ('group \\"isle\\"), which is too little' in manifest) == is_warned
    assert ("Set min_exposure" in manifest) == is_warned


def test_a_forecast_from_a_thin_period_has_no_life_expectancy(tmp_path):
    scale = pd.DataFrame({"age": range(50), "improvement": 0.01})
    forecast = {"model": "scale", "improvement": scale, "horizon": 2}
    outcome = released(tmp_path, {"min_exposure": 5000}, forecast=forecast)
    known = outcome.table.forecast_ex.notnull().any(["age", "forecast_year"])
    assert list(known.group[~known]) == ["isle"]
    assert not any("has no forecast" in note.text for note in outcome.notes)


def test_the_values_along_a_forecast_are_withheld_with_its_life_expectancy(tmp_path):
    forecast = {"model": "scale", "improvement": 0.0, "horizon": 2}
    values = {"interest": 0.0, "cohort": True}
    table = released(tmp_path, {"min_exposure": 5000}, forecast=forecast, values=values).table
    assert table.forecast_annuity_due.sel(group="isle").isnull().all()
    assert table.forecast_annuity_due.sel(group="town").notnull().all()
