import numpy as np
import pandas as pd
import pytest
import xarray as xr

import decrement
from decrement import Refusal
from tests.transforms.standard.book import days_of, policies, tabulated

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")
BOOK = policies(1)


def assert_counted(table, days, axis, length):
    counted = days.groupby([axis, "calendar"])
    for name, expected in (
        ("exposure", counted[length].sum()),
        ("events", counted["death"].sum()),
    ):
        found = table[name].sel(cause="death") if name == "events" else table[name]
        found = found.sum("group").to_series()
        assert found[found > 1e-12].to_dict() == pytest.approx(expected[expected > 0].to_dict())


@pytest.mark.parametrize(("basis", "months"), [("last", 0), ("nearest", 6), ("next", 12)])
def test_age_changes_as_if_the_birth_were_so_many_months_earlier(basis, months):
    days = days_of(BOOK, months)
    assert_counted(tabulated(BOOK, {"age_basis": basis}), days, "age", "of_age")
    table = tabulated(BOOK, {"age_basis": basis, "age_changes": "anniversary"})
    assert_counted(table, days.assign(age=days.entry_age + days.duration), "age", "of_duration")


def test_duration_counts_from_issue_in_years_or_months():
    days = days_of(BOOK)
    assert_counted(tabulated(BOOK, {"scale": "duration"}), days, "duration", "of_duration")
    assert_counted(
        tabulated(BOOK, {"scale": "duration", "step": "month"}), days, "month", "of_month"
    )


def test_an_age_at_issue_stands_in_for_the_birth():
    days = days_of(BOOK)
    book = BOOK.drop(columns="birth").assign(x=days.groupby("life").entry_age.first()).dropna()
    table = tabulated(book, columns={"issue_age": "x"})
    assert_counted(table, days.assign(age=days.entry_age + days.duration), "age", "of_duration")


def test_a_stated_age_at_issue_decides_the_select_table():
    table = tabulated(BOOK.assign(x=58), {"select_period": 2}, {"issue_age": "x"})
    assert table.entry_age.values.tolist() == [58]


def test_entry_is_by_default_the_issue_and_an_unlisted_issue_is_not_used():
    time = {"scale": "duration"}
    from_issue = tabulated(BOOK.drop(columns="entry"), time)
    xr.testing.assert_equal(from_issue, tabulated(BOOK.assign(entry=BOOK.issued), time))
    unlisted = tabulated(BOOK.rename(columns={"issued": "issue"}), time, {"issue": None})
    xr.testing.assert_equal(unlisted, tabulated(BOOK.assign(issued=BOOK.entry), time))


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"issued": pd.Timestamp("2030-01-01").date()}, "is after the spell's start"),
        ({"issued": pd.Timestamp("1940-01-01").date()}, "is before the birth"),
        ({"x": 40.5}, "is not whole"),
    ],
)
def test_an_issue_that_cannot_be_is_a_bad_row(changed, words):
    with pytest.raises(Refusal, match=words):
        tabulated(BOOK.assign(x=55).assign(**changed), columns={"issue_age": "x"})


def test_a_duration_that_would_start_again_is_warned_of_until_issue_is_named():
    rows = pd.DataFrame({"id": 1, "entry": [2000.0, 2001], "exit": [2001.0, 2003], "status": ""})
    keys = {"kind": "records", "censored": [], "time": {"scale": "duration"}}
    assert "starts again" in decrement.tabulate(rows, **keys).attrs["findings"]
    named = decrement.tabulate(rows.assign(on=2000.0), columns={"issue": "on"}, **keys)
    assert named.exposure.values.ravel().sum() == 3
    assert "starts again" not in named.attrs["findings"]
    assert (
        "starts again" not in decrement.tabulate(rows.assign(id=[1, 2]), **keys).attrs["findings"]
    )


@pytest.mark.parametrize(("step", "per_year"), [("quarter", 4), ("month", 12)])
def test_a_life_table_by_steps_has_rates_per_year_and_chances_per_step(step, per_year):
    cells = pd.DataFrame({"age": ["0", "1", "2+"], "events": 20, "exposure": 100})
    table = decrement.tabulate(cells, kind="exposures", time={"scale": "duration", "step": step})
    life = decrement.life_table(decrement.estimate(table)).squeeze()
    assert life.q_total.values == pytest.approx(1 - np.exp(-0.2))
    assert life.nmx.values == pytest.approx(0.2)
    assert life.nqx.values[:2] == pytest.approx(1 - np.exp(-0.2 / per_year))
    assert life.ex.values == pytest.approx(5)
    assert life.exposure.values == pytest.approx(100)
    with pytest.raises(Refusal, match="whole years"):
        decrement.life_table(decrement.estimate(table), rules="chiang")
