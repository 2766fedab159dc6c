"""Annuities and insurances against the textbook, closed forms and direct sums."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import decrement
from decrement import Refusal, TableWarning, present_values

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")
V = 1 / 1.05


def estimated(cells, kind="exposures", *, time=None, grid=None, **keys):
    table = decrement.tabulate(pd.DataFrame(cells), kind=kind, time=time, grid=grid)
    return decrement.estimate(table, **keys)


def of_rates(ages, **rates):
    """Cells in which each cause has these rates."""
    return pd.concat(
        pd.DataFrame({"age": ages, "cause": cause, "events": 1e3 * np.array(rate), "exposure": 1e3})
        for cause, rate in rates.items()
    )


def annuity(staying, v=V):
    """The direct sum, from the chance of staying through each year; the last goes on for ever."""
    staying = np.append(staying, [staying[-1]] * 3000)
    return (v ** np.arange(len(staying)) * np.cumprod([1, *staying[:-1]])).sum()


def first(values):
    return values.values.ravel()[0]


@pytest.fixture(scope="module")
def textbook():
    """The Standard Ultimate Life Table of Dickson, Hardy and Waters."""
    age = np.arange(20, 131)
    q = -np.expm1(-0.00022 - 2.7e-6 * 1.124**age * 0.124 / np.log(1.124))
    return estimated({"age": age, "q_independent": [*q[:-1], 1]}, "probabilities")


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, {"annuity_due": 13.5498, "insurance": 0.35477}),
        ({"term": 10}, {"annuity_due": 7.8435, "pure_endowment": 0.55305, "insurance": 0.07344}),
        ({"deferred": 10}, {"annuity_due": 13.5498 - 7.8435, "insurance": 0.35477 - 0.07344}),
        # Their alpha(12) and beta(12) at 5%.
        ({"payments_per_year": 12}, {"annuity_due": 1.000197 * 13.5498 - 0.466508}),
    ],
)
def test_the_values_at_65_are_the_textbooks(textbook, keys, expected):
    found = present_values(textbook, interest=0.05, **keys).sel(age=65)
    assert {name: found[name].item() for name in expected} == pytest.approx(expected, abs=6e-5)


def test_everyone_leaves_within_the_year_of_a_probability_of_one(textbook):
    found = present_values(textbook, interest=0.05).sel(age=130)
    assert (found.annuity_due.item(), found.insurance.item()) == pytest.approx((1, V))
    assert found.annuity_share_beyond.item() == 0


def test_abridged_classes_and_the_open_one_go_on_at_their_forces():
    cells = of_rates(["60-64", "65-69", "70+"], death=[0.01, 0.03, 0.1], lapse=[0.05, 0.02, 0])
    found = present_values(estimated(cells), interest=0.05)
    assert first(found.annuity_due) == pytest.approx(
        annuity(np.exp([-0.06] * 5 + [-0.05] * 5 + [-0.1]))
    )
    xr.testing.assert_allclose(found.insurance.sum("cause"), 1 - (1 - V) * found.annuity_due)
    assert found.insurance.sel(age=70, cause="lapse").item() == 0


def test_a_wide_class_keeps_the_life_tables_rules():
    cells = {"age": ["80-84", "85+"], "events": [100, 250], "exposure": 1000, "ax": [2.5, 4]}
    table = decrement.life_table(estimated(cells))
    # With half the class lived by those who leave, they leave evenly.
    alive = 1 - 0.5 / (1 + 2.5 * 0.1) * np.arange(6) / 5
    expected = annuity([*alive[1:] / alive[:-1], np.exp(-0.25)])
    assert first(present_values(table, interest=0.05).annuity_due) == pytest.approx(expected)


@pytest.mark.parametrize(("timing", "half_way"), [("end", 0.95), ("start", 0.8 * 0.95)])
def test_those_who_lapse_at_renewal_pay_all_of_the_year_or_only_its_first_part(timing, half_way):
    cells = {"age": [0, 0, 1, 1], "cause": ["death", "lapse"] * 2, "q_independent": [0.1, 0.2] * 2}
    table = estimated(cells, "probabilities", timing={"lapse": timing})
    found = present_values(table, interest=0.05, payments_per_year=2, term=2)
    assert first(found.annuity_due) == pytest.approx((1 + V**0.5 * half_way) / 2 * (1 + V * 0.72))
    deaths = 0.1 if timing == "end" else 0.08
    assert first(found.insurance) == pytest.approx(V * deaths * (1 + V * 0.72))


def test_a_table_by_months_pays_on_the_anniversaries_of_each_month():
    rate = np.linspace(0.5, 0.1, 25)
    cells = of_rates([*map(str, range(24)), "24+"], lapse=rate)
    table = estimated(cells, time={"scale": "duration", "step": "month"})
    found = present_values(table, interest=0.05).sel(age=3)
    years = np.append(rate[3:], [0.1] * 14).reshape(3, 12).mean(axis=1)
    assert found.annuity_due.item() == pytest.approx(annuity(np.exp(-years)))
    assert found.insurance.item() == pytest.approx(1 - (1 - V) * annuity(np.exp(-years)))


def test_a_whole_life_value_needs_a_closed_table_and_a_term_does_not():
    table = estimated(of_rates([60, 61, 62], death=[0.1, 0.2, 0]))
    with pytest.warns(TableWarning, match="a whole-life value needs a closed table"):
        assert present_values(table, interest=0.05).annuity_due.isnull().all()
    expected = 1 + V * np.exp(-0.1) + V**2 * np.exp(-0.3)
    assert first(present_values(table, interest=0.05, term=3).annuity_due) == pytest.approx(
        expected
    )


def test_what_is_paid_past_a_table_that_stops_short_is_measured_and_named():
    with pytest.warns(TableWarning, match="ages 60-61.*past the table's last class"):
        found = present_values(estimated(of_rates([60, 61], death=[0.1, 0.1])), interest=0.05)
    assert first(found.annuity_share_beyond) == pytest.approx((V * np.exp(-0.1)) ** 2)


def test_the_standard_stands_in_for_the_causes_compared_and_the_others_stay():
    table = estimated(of_rates(["60", "61", "62+"], death=[0.02] * 3, lapse=[0.08] * 3))
    rates = pd.DataFrame({"age": range(61, 100), "rate": 0.04})
    bases = {"full": {}, "half": {"factor": 0.5}}
    standard = {"table": rates, "causes": ["death"], "bases": bases}
    found = present_values(table, interest=0.05, standard=standard)
    assert "no rate at age 60" in found.attrs["findings"]
    assert found.annuity_due_standard.sel(age=60).isnull().all()
    found, expected = found.sel(age=61).squeeze(), annuity([np.exp(-0.12)])
    assert found.annuity_due_standard.sel(basis="full") == pytest.approx(expected)
    assert found.annuity_ratio.values == pytest.approx([annuity([np.exp(-0.1)]) / expected, 1])
    insurance = found.insurance_standard.sel(basis="full", cause="death")
    assert insurance == pytest.approx((1 - (1 - V) * expected) / 3)


@pytest.fixture(scope="module")
def policies():
    random, count = np.random.default_rng(1), 3000
    issue = 2000 + random.uniform(0, 1, count)
    death, lapse = random.exponential(5, count), random.geometric(0.2, count)
    return pd.DataFrame(
        {
            "birth": issue - random.integers(60, 63, count),
            "issue": issue,
            "entry": issue,
            "exit": issue + np.minimum(death, lapse),
            "status": np.where(death < lapse, "death", "lapse"),
            "amount": np.where(death < 3, 3, 1),
            "group": random.choice(["F", "M"], count),
        }
    )


def test_a_select_life_joins_the_ultimate_table_by_lives_and_by_amounts(policies):
    grid = {"calendar": "pooled", "open_age": 66, "add_totals": "group"}
    table = decrement.tabulate(
        policies,
        kind="records",
        censored=[],
        columns={"issue": "issue", "group": "group"},
        time={"select_period": 2},
        grid=grid,
    )
    standard = {
        "table": pd.DataFrame({"age": range(120), "rate": 0.3}),
        "causes": ["death", "lapse"],
    }
    table = decrement.estimate(table)
    found = present_values(table, interest=0.05, standard=standard)
    for group in range(3):
        own = found.isel(group=group, calendar=0).sel(entry_age=61)
        for by in ("", "_amount"):
            rates = own[f"select_rate{by}"], own[f"rate{by}"].sel(age=slice(63, None))
            staying = np.exp(-np.concatenate([each.sum("cause") for each in rates]))
            assert own[f"select_annuity_due{by}"].values == pytest.approx(
                [annuity(staying), annuity(staying[1:])]
            )
        assert own.select_annuity_due_standard.values == pytest.approx(annuity([np.exp(-0.3)]))
    lazy = present_values(table.chunk(group=1), interest=0.05, standard=standard)
    assert lazy.select_insurance_amount_standard.chunks
    xr.testing.assert_allclose(lazy.compute(), found)


def test_a_standard_by_another_clock_gives_its_rates_through_the_expected_events(policies):
    q = pd.DataFrame({"age": range(120), "q_independent": 0.25})
    standard = {"table": q, "bases": {c: {"causes": [c]} for c in ("death", "lapse")}}
    table = decrement.tabulate(
        policies,
        kind="records",
        censored=[],
        columns={"issue": "issue"},
        time={"scale": "duration"},
        grid={"calendar": "pooled", "open_age": 4},
        timing={"lapse": "end"},
        standard=standard,
    )
    found = present_values(decrement.estimate(table), interest=0.05, standard=standard)
    for by in ("", "_amount"):
        staying = 1 - found[f"q_independent{by}"].isel(group=0, calendar=0)
        assert first(found[f"annuity_due{by}"]) == pytest.approx(
            annuity(staying.prod("cause").values)
        )
        for basis, other in (("death", "lapse"), ("lapse", "death")):
            assert first(found[f"annuity_due{by}_standard"].sel(basis=basis)) == pytest.approx(
                annuity(0.75 * staying.sel(cause=other).values)
            )


def test_a_yearly_basis_for_lapses_at_renewal_acts_there_in_a_table_by_quarters():
    q = [0, 0, 0, 1 - 0.9**4] * 2
    table = estimated(
        {"age": range(8), "cause": "lapse", "q_independent": q},
        "probabilities",
        time={"scale": "duration", "step": "quarter"},
        timing={"lapse": "end"},
    )
    standard = pd.DataFrame({"policy_year": [1, 2], "q_independent": 0.2})
    found = present_values(table, interest=0, payments_per_year=4, term=2, standard=standard)
    assert (first(found.annuity_due), first(found.annuity_due_standard)) == pytest.approx(
        (1.9, 1.8)
    )


@pytest.fixture(scope="module")
def by_year():
    ages = ["60", "61", "62", "63", "64+"]
    rate = np.array([0.1, 0.2, 0.3, 0.4, 0.5])
    years = {2018: 1.5, 2019: 1.2, 2020: 1}
    return estimated(
        pd.concat(of_rates(ages, death=rate * by).assign(calendar=t) for t, by in years.items())
    )


def test_a_cohort_meets_the_later_years_and_then_the_forecast(by_year):
    table = decrement.forecast(by_year, model="scale", improvement=0.1, horizon=5)
    rates = pd.DataFrame({"age": range(60, 65), "rate": [0.1, 0.2, 0.3, 0.4, 0.5]})
    standard = {"table": rates, "improvement": 0.1, "base_year": 2020}
    found = present_values(table, interest=0.05, cohort=True, standard=standard).sel(age=60)
    met = [0.1 * 1.2, 0.2, 0.3 * 0.9, 0.4 * 0.9**2, 0.5 * 0.9**3]
    assert found.annuity_due.sel(calendar=2019).item() == pytest.approx(
        annuity(np.exp(-np.array(met)))
    )
    ahead = rates["rate"].to_numpy() * 0.9 ** np.arange(1, 6)
    assert first(found.forecast_annuity_due) == pytest.approx(annuity(np.exp(-ahead)))
    assert found.annuity_ratio.sel(calendar=2020).item() == pytest.approx(1)
    assert found.annuity_share_beyond.max() == 0


def test_past_the_horizon_the_last_rates_are_held_with_a_warning(by_year):
    table = decrement.forecast(by_year, model="scale", improvement=0.1, horizon=1)
    with pytest.warns(TableWarning, match="paid after 2021.*Lengthen horizon"):
        found = present_values(table, interest=0.05, cohort=True).sel(age=60, calendar=2020)
    expected = annuity(np.exp(-np.array([0.1, 0.18, 0.27, 0.36, 0.45])))
    assert found.annuity_due.item() == pytest.approx(expected)
    within = 1 + V * np.exp(-0.1)
    assert found.annuity_share_beyond.item() == pytest.approx(1 - within / expected)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, 'needs the keyword "interest"'),
        ({"interest": 5}, "0.05 for 5%"),
        ({"interest": 0.05, "term": 0}, "term"),
        ({"interest": 0.05, "payments_per_year": 0.5}, "payments_per_year"),
        ({"interest": 0.05, "cohort": True}, "needs a forecast"),
    ],
)
def test_bad_keys_are_refused(by_year, keys, words):
    with pytest.raises(Refusal, match=words):
        present_values(by_year, **keys)


def test_a_study_publishes_the_values_but_not_those_of_a_table_too_thin(tmp_path):
    cells = of_rates(["60", "61+"], death=[0.1, 0.1]).assign(group="large")
    cells = pd.concat([cells, cells.assign(group="small", events=1, exposure=10)])
    cells.to_csv(tmp_path / "cells.csv", index=False)
    study = {
        "input": {"path": str(tmp_path / "cells.csv"), "kind": "exposures"},
        "values": {"interest": 0.05},
        "publish": {"formats": ["csv", "html"], "min_exposure": 100},
    }
    release = decrement.run(study, tmp_path / "out", direct=True)
    rows = pd.read_csv(release / "annuities.csv").set_index("group")["annuity_due"]
    assert rows["large"].tolist() == pytest.approx([annuity([np.exp(-0.1)])] * 2)
    assert rows["small"].isna().all()
    assert "values are missing" not in (release / "manifest.json").read_text()
    with pytest.raises(Refusal, match=r"add a \[forecast\] section"):
        decrement.run(study | {"values": {"interest": 0.05, "cohort": True}}, direct=True)


def test_lapses_at_renewal_stay_there_along_the_forecast():
    cells = {"age": [0, 0, 1, 1], "cause": ["death", "lapse"] * 2, "q_independent": [0.1, 0.2] * 2}
    table = estimated(cells, "probabilities", timing={"lapse": "end"})
    table = decrement.forecast(table, model="scale", improvement=0.0, base_year=2020, horizon=3)
    found = present_values(table, interest=0, payments_per_year=2, term=2, cohort=True)
    assert first(found.annuity_due) == pytest.approx(1.95 / 2 * 1.72)
    assert first(found.forecast_annuity_due) == pytest.approx(1.95 / 2 * 1.72)
