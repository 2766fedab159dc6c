"""Every published probability against the truth, where a cause acts on anniversaries.

Death has a constant force, so each true probability has a closed form.
"""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import decrement
from decrement.models.cohort import LOG_AMOUNT_SD, Portfolio, TrueChances, TrueForce, draw_cohort

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")

WINDOW = date(2015, 1, 1), date(2024, 12, 31)
FORCE = 0.03
SHOCK_LAPSES = np.array([0.1, 0.1, 0.6, *[0.2] * 12])
RETIREMENTS = np.array([{60: 0.5, 65: 0.8}.get(age, 0.05) for age in range(101)])
MOST_DEVIATIONS = 4
WIDER_BY_AMOUNTS = np.exp(LOG_AMOUNT_SD**2 / 2)


def published(folder, law, timing, basis, lives, **sections):
    """The release of a study of lives that die or else leave by this law."""
    portfolio = Portfolio({"death": TrueForce(FORCE), "leaving": law}, years_before=5)
    cohort = draw_cohort(portfolio, lives, WINDOW, np.random.default_rng(1))
    days = {name: getattr(cohort.lives, name) for name in ("birth", "issue", "entry")}
    dates = {name: x.astype("datetime64[D]") for name, x in (days | {"exit": cohort.exit}).items()}
    status = np.take(["A", *portfolio.laws], cohort.cause)
    records = pd.DataFrame(dates | {"status": status, "amount": cohort.amount})
    records.to_parquet(folder / "lives.parquet")
    basis.to_csv(folder / "basis.csv", index=False)
    study = {
        "input": {
            "path": str(folder / "lives.parquet"),
            "kind": "records",
            "censored": ["A"],
            "columns": {"issue": "issue"},
        },
        "time": {"start": WINDOW[0], "end": WINDOW[1], **sections.pop("time", {})},
        "grid": {"calendar": "pooled"},
        "estimate": {"timing": {"leaving": timing}},
        "graduate": {"causes": {"death": {"method": "exponential"}}},
        "standard": {"table": str(folder / "basis.csv"), "by": ["age", "duration", "calendar"]},
    }
    release = decrement.run(study | sections, folder / "out", direct=True)
    return decrement.open_release(release).squeeze(["calendar", "group"], drop=True).load()


def basis_of(clock, chances):
    both = {"death": np.full(len(chances), -np.expm1(-FORCE)), "leaving": chances}
    wide = pd.DataFrame(both).rename_axis(clock).reset_index()
    return wide.melt(clock, var_name="cause", value_name="q_independent")


def true_probabilities(chances, timing, along="age"):
    leaving = xr.DataArray(chances, {along: np.arange(len(chances))})
    death = xr.full_like(leaving, -np.expm1(-FORCE))
    first = (death, leaving * (1 - death)) if timing == "end" else (death * (1 - leaving), leaving)
    cause = pd.Index(["death", "leaving"], name="cause")
    return {
        "q_independent": xr.concat([death, leaving], cause),
        "q_dependent": xr.concat(first, cause),
        "q_total": 1 - (1 - death) * (1 - leaving),
    }


def assert_near(found, truth, lives, name):
    """Within binomial error in every cell."""
    error = np.sqrt(truth * (1 - truth) / lives) * (WIDER_BY_AMOUNTS if "amount" in name else 1)
    deviation = (found - truth) / error
    assert deviation.size == found.size
    assert abs(deviation).max(skipna=False) < MOST_DEVIATIONS, name


def assert_probabilities(table, truth, lives, prefix="", mean_over=()):
    for kind, true in truth.items():
        for ending in ("", "_amount", "_graduated", "_amount_graduated"):
            name = f"{prefix}{kind}{ending}"
            assert_near(table[name].mean(mean_over), true, lives, name)


def assert_life_table(table, truth, lives):
    assert_near(table.nqx, truth["q_total"], lives, "nqx")
    assert_near(table.ndx_cause / table.lx, truth["q_dependent"], lives, "ndx_cause")
    staying = 1 - truth["q_total"].sel(age=table.age)
    greenwood = np.sqrt(((1 - staying) / staying / lives).cumsum("age").shift(age=1, fill_value=0))
    ratio = table.lx / table.lx[0] / (staying.cumprod("age") / staying)
    assert (abs(ratio - 1) <= MOST_DEVIATIONS * greenwood + 1e-12).all()


def assert_actual_is_expected(table):
    expected = table.smr_expected.where(table.smr_expected > 50)
    assert expected.count() > 30
    for name, wider in (("smr", 1), ("smr_amount", WIDER_BY_AMOUNTS)):
        assert abs((table[name] - 1) * np.sqrt(expected)).max() < MOST_DEVIATIONS * wider, name


def shock_lapse(folder, **sections):
    law, basis = TrueChances(tuple(SHOCK_LAPSES)), basis_of("duration", SHOCK_LAPSES)
    return published(folder, law, "end", basis, 100_000, **sections)


def test_a_shock_lapse_by_policy_year(tmp_path):
    table = shock_lapse(tmp_path, time={"scale": "duration"}, life_table={})
    assert_actual_is_expected(table)
    table, truth = table.sel(age=slice(0, 11)), true_probabilities(SHOCK_LAPSES, "end")
    lives = np.minimum(table.exposure, table.at_risk_end)
    assert_probabilities(table, truth, lives)
    assert_life_table(table, truth, lives)
    survival = (1 - truth["q_total"]).cumprod("age")
    incidence = (survival.shift(age=1, fill_value=1) * truth["q_dependent"]).cumsum("age")
    for name, true in (("survival", survival), ("cumulative_incidence", incidence)):
        error = (table[f"{name}_upper"] - table[f"{name}_lower"]) / (2 * 1.96)
        assert error.max() < 0.005
        assert (abs(table[name] - true) < MOST_DEVIATIONS * error).all(), name


def test_a_shock_lapse_in_a_select_table(tmp_path):
    table = shock_lapse(tmp_path, time={"select_period": 3})
    assert_actual_is_expected(table)
    truth = true_probabilities(SHOCK_LAPSES, "end", "duration")
    lives = table.select_at_risk_end.sum("entry_age")
    assert_probabilities(table, truth, lives, "select_", mean_over="entry_age")
    ultimate = table.sel(age=slice(30, 85))
    truth = {name: each.sel(duration=3, drop=True) for name, each in truth.items()}
    assert_probabilities(ultimate, truth, ultimate.at_risk_end)


def test_retirement_at_exact_ages(tmp_path):
    law, basis = TrueChances(tuple(RETIREMENTS[1:]), of="birth"), basis_of("age", RETIREMENTS)
    table = published(tmp_path, law, "start", basis, 200_000, life_table={})
    assert_actual_is_expected(table)
    table, truth = table.sel(age=slice(50, 70)), true_probabilities(RETIREMENTS, "start")
    assert_probabilities(table, truth, table.exposure)
    assert_life_table(table, truth, table.exposure)
