"""Each area against the whole, and the standard populations that have a name."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import decrement
from decrement.datasets import table as tables
from decrement.outputs.summary import headline_figures
from tests.transforms.standard.book import figures, policies, tabulated

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")

AGES = [*(f"{age}-{age + 4}" for age in range(0, 85, 5)), "85+"]
Z = 1.959964


def cells(scale=1, **more):
    random = np.random.default_rng(3)
    axes = {"age": AGES, "sex": [*"FM"], "area": [*"abc"], **more}
    rows = figures(lambda rows: random.integers(500, 3000, len(rows)), "exposure", **axes)
    rows["exposure"] *= scale * np.where(rows.area == "a", 8.0, 1)
    rows["lower"] = rows.age.str.extract(r"(\d+)")[0].astype(int)
    return rows.assign(events=random.poisson(rows.exposure * 3e-4 * 1.07**rows.lower))


def crude(rows, **grid):
    keys = {"kind": "exposures", "columns": {"group": ["sex", "area"]}, "grid": grid}
    return decrement.estimate(decrement.tabulate(rows.drop(columns="lower"), **keys))


def at_total_rates(rows, by, events="events", exposure="exposure"):
    total = rows.groupby(by)[[events, exposure]].transform("sum")
    return rows[exposure] * total[events] / total[exposure]


@pytest.mark.parametrize(
    ("name", "under_15", "from_65"),
    [
        ("esp-2013", 0.16, 0.195),
        ("who-2000", 0.2614, 0.0823),
        ("us-2000", 0.2147, 0.1264),
        ("segi", 0.31, 0.07),
    ],
)
def test_a_named_population_has_its_shares_of_young_and_old(name, under_15, from_65):
    rows = pd.DataFrame({"age": ["0-14", "15-64", "65+"], "young": [1, 0, 0], "old": [0, 0, 1]})
    rows = rows.melt("age", var_name="cause", value_name="events").assign(exposure=1)
    table = decrement.tabulate(rows, kind="exposures", standard={"population": name})
    found = table.rate_standardised.sel(cause=["young", "old"]).values.ravel()
    assert_allclose(found, [under_15, from_65], atol=1e-4)


def test_a_file_comes_before_a_name_and_a_wrong_name_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "segi").write_text("age,population\n0,1\n1,3\n")
    rows = pd.DataFrame({"age": [0, 1], "events": [4, 8], "exposure": 100})
    table = decrement.tabulate(rows, kind="exposures", standard={"population": "segi"})
    assert table.rate_standardised.item() == pytest.approx(0.07)
    with pytest.raises(decrement.Refusal, match=r'"esp2013" is no file.*esp-2013'):
        decrement.tabulate(rows, kind="exposures", standard={"population": "esp2013"})


def test_each_cause_and_rolling_period_is_expected_at_the_rates_of_all_areas():
    rows = cells(calendar=[2019, 2020, 2021])
    rows = pd.concat([rows.assign(cause="x"), rows.assign(cause="y", events=rows.events // 3)])
    table = crude(rows, add_totals=["sex", "area"], rolling=2)
    table = decrement.compare_with_standard(table, own_total="area")
    by = ["cause", "sex", "lower"]
    period = rows.query("calendar > 2019").groupby([*by, "area"])[["events", "exposure"]].sum()
    wanted = at_total_rates(period, by).xs(("y", "b"), level=("cause", "area"))
    found = table.expected_events.sel(calendar=2020, cause="y")
    assert_allclose(found.sel(group="M / b"), wanted["M"])
    assert_allclose(found.sel(group="Total / b"), wanted["M"] + wanted["F"])
    whole = table.sel(segment="cause y")
    assert_allclose([whole.smr_actual, whole.smr_expected], rows.events[rows.cause == "y"].sum())


def test_an_unreported_cell_is_no_part_of_the_total():
    rows = cells()
    rows["events"] = rows.events.mask((rows.area == "a") & (rows.lower == 60))
    table = decrement.compare_with_standard(crude(rows), own_total="area")
    rest = rows.query("lower == 60 and sex == 'F' and area != 'a'")
    found = table.expected_events.sel(age=60, group=["F / b", "F / c"]).values.ravel()
    assert_allclose(found, at_total_rates(rest, "sex"))


def test_records_with_amounts_timing_and_a_select_period_are_set_against_their_own_cells(tmp_path):
    random, lives = np.random.default_rng(2), 1500
    status = random.choice([*"DLA"], lives)
    stay = np.where(status == "L", random.integers(1, 5, lives), random.uniform(0, 5, lives))
    rows = pd.DataFrame({"entry": 2010.0, "exit": 2010 + stay, "status": status})
    rows = rows.assign(
        entry_age=random.integers(60, 63, lives), area=random.choice([*"aab"], lives)
    )
    rows["amount"] = random.integers(1, 9, lives)
    study = {
        "input": {"path": rows, "kind": "records", "censored": "A", "columns": {"group": "area"}},
        "time": {"select_period": 2},
        "grid": {"calendar": "pooled", "add_totals": "area"},
        "estimate": {"timing": {"L": "end"}},
        "graduate": {"method": "standard"},
        "standard": {"own_total": "area"},
        "publish": {"formats": []},
    }
    table = decrement.open_release(decrement.run(study, tmp_path, direct=True)).compute()
    own, total = table.sel(group="b"), table.sel(group="Total")
    for cause, exposed in (("D", "select_exposure"), ("L", "select_at_risk_end")):
        wanted = own[exposed] * total.select_events.sel(cause=cause) / total[exposed]
        assert_allclose(own.select_expected_events.sel(cause=cause), wanted)
    assert_allclose(table.smr_amount.sel(segment=["cause D", "cause L"]), 1)
    name = "select_q_independent"
    assert_allclose(total[f"{name}_graduated"], total[name], rtol=0.01)


def test_a_small_area_borrows_the_shape_of_the_whole_even_where_that_has_no_events():
    rows = cells()
    rows["events"] = rows.events.mask(rows.lower == 10, 0).astype(float)
    rest = rows.query("area != 'c' and sex == 'F'").groupby("lower")[["events", "exposure"]].sum()
    small = (rows.area == "c") & (rows.sex == "F")
    rows.loc[small, "exposure"] = 0.01 * rest.exposure.values
    rows.loc[small, "events"] = 0.007 * rest.events.values
    table = decrement.graduate(crude(rows), method="standard", standard={"own_total": "area"})
    rest.loc[[10, 15]] = rest.loc[[10, 15]].sum().values
    found = table.rate_graduated.sel(group="F / c").values.ravel()
    assert_allclose(found[:-1], (0.7 * rest.events / rest.exposure)[:-1], rtol=1e-3)


def test_an_area_that_borrows_a_shape_which_is_mostly_its_own_is_warned_of():
    with pytest.warns(decrement.TableWarning, match='exposure is in "F / a", "M / a", so'):
        decrement.graduate(crude(cells()), method="standard", standard={"own_total": "area"})


def differences(table):
    table = decrement.compare_with_standard(table, own_total="area", population="segi")
    return decrement.life_table(table)


@pytest.mark.parametrize("name", ["ex", "rate_standardised_total"])
def test_the_limits_of_a_difference_are_those_that_moving_each_count_gives(name):
    """The women's counts are copied once for each cell, with one more event in that cell."""
    rows = cells(scale=300).query("sex == 'F'").reset_index(drop=True)
    moved = [rows.assign(sex=f"{n:02}", events=rows.events + (rows.index == n)) for n in rows.index]
    table = differences(crude(pd.concat([rows, *moved]), add_totals="area")).sel(age=40).squeeze()
    for area in "ab":
        own, total = (table[name].values[table.area == each] for each in (area, "Total"))
        *after, before = own - total
        margin = Z * np.sqrt(((after - before) ** 2 * rows.events).sum())
        found = table.sel(group=f"F / {area}")
        assert found[f"{name}_difference"] == pytest.approx(before)
        limits = [found[f"{name}_difference_{end}"] - before for end in ("lower", "upper")]
        assert_allclose(limits, [-margin, margin], rtol=0.02)
    assert table[f"{name}_difference"].sel(group="F / Total").isnull()


def test_chunks_change_nothing(monkeypatch):
    def through_all(table):
        table = decrement.graduate(table, method="standard", standard={"own_total": "area"})
        return differences(table).compute()

    table = crude(cells(), add_totals=["sex", "area"])
    whole = through_all(table)
    monkeypatch.setattr(tables, "CELLS_PER_CHUNK", 100)
    xr.testing.assert_allclose(through_all(table.chunk(group=5)), whole)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"own_total": "aera"}, r'own_total names "aera".*area'),
        ({"own_total": "area", "table": "x.csv"}, "two standards"),
        ({"own_total": "area", "factor": 0.9}, "factor is about a standard table"),
    ],
)
def test_what_an_own_total_cannot_mean_is_refused(keys, message):
    with pytest.raises(decrement.Refusal, match=message):
        decrement.compare_with_standard(crude(cells()), **keys)


def test_a_total_that_sums_nothing_is_warned_of():
    rows = cells().query("sex == 'F'").assign(sex=lambda rows: rows.area)
    with pytest.warns(decrement.TableWarning, match="each group against itself"):
        decrement.compare_with_standard(crude(rows), own_total="area")


def test_the_whole_against_itself_is_no_headline_figure():
    table = decrement.compare_with_standard(crude(cells()), own_total="area")
    assert table.smr.sel(segment="all") == pytest.approx(1)
    assert "smr" not in {figure.name for figure in headline_figures(table)}


def test_rolling_periods_leave_the_ratios_of_a_timed_cause_as_they_are():
    keys = {"timing": {"lapse": "end"}, "time": {"scale": "duration"}}
    single, rolled = (
        decrement.compare_with_standard(
            decrement.estimate(tabulated(policies(1, 300), grid=grid, **keys)), own_total="sex"
        )
        for grid in ({}, {"rolling": 2})
    )
    segments = ["cause lapse, group F", "cause lapse, group M"]
    assert_allclose(
        rolled.smr_expected.sel(segment=segments), single.smr_expected.sel(segment=segments)
    )
