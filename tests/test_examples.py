"""Follows the tutorials of the simulated examples, and holds their releases against the true laws.

The laws are written out here as each example's CREDIT.md states them.
"""

import numpy as np
import pandas as pd
import pytest

from decrement import open_release
from tests.pages import ROOT, follow

TUTORIALS = ACTUARY, DEMOGRAPHER = [
    ROOT / "docs" / "tutorials" / f"{user}.md" for user in ("actuary", "demographer")
]


def errors(table, name, truth):
    """How far each figure is from the truth, in the standard errors that its limits imply."""
    return (table[name] - truth) / (table[f"{name}_upper"] - table[f"{name}_lower"]) * 3.92


def true_annuity(b, factor):
    """1 a year in advance from exact age 65, at 4%."""
    years = np.arange(60)
    hazard = 0.0005 * years + b * 1.1**65 * (1.1**years - 1) / np.log(1.1)
    return (np.exp(-factor * hazard) / 1.04**years).sum()


def test_the_actuary_finds_the_insurers_true_laws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(ACTUARY)

    table = open_release("out").load()
    book = pd.read_csv("inforce-2025-01-01.csv", parse_dates=["issue_date"])
    chances = pd.read_csv("lapse_basis.csv", index_col="policy_year").q_independent
    renewing = book.issue_date[(book.issue_date.dt.month <= 3) & (book.issue_date.dt.year < 2025)]
    basis = chances[2025 - renewing.dt.year].mean()
    truths = {
        ("mortality", "smoker N"): 1,
        ("mortality", "smoker Y"): 1.8,
        ("lapses", "year 2024"): 1,
        ("lapses", "year 2025"): (basis + 0.05 * (1 - basis)) / basis,
    }
    for (name, segment), truth in truths.items():
        for ratio in ("smr", "smr_amount"):
            assert abs(errors(table.sel(basis=name, segment=segment), ratio, truth)) < 3
    assert abs(errors(table.sel(basis="mortality", level="smoker Y"), "relativity", 1.8)) < 3

    annuities = open_release("mortality-out").sel(age=65).squeeze()
    for sex, b in (("F", 1.8e-5), ("M", 3e-5)):
        on_basis = annuities.annuity_due_standard.sel(group=f"{sex} / N")
        # A basis by age at issue has the lives half a year older than exact age 65.
        assert true_annuity(b * 1.1, 1) < on_basis < true_annuity(b, 1)
        for smoker, factor in (("N", 1), ("Y", 1.8)):
            found = float(annuities.annuity_due.sel(group=f"{sex} / {smoker}"))
            assert found == pytest.approx(true_annuity(b * 1.1**0.5, factor), rel=0.05)


def true_expectancy(age, level, sex, year):
    years = np.arange(0, 125 - age, 0.05)
    b = {"F": 1.2e-5, "M": 2e-5}[sex]
    hazard = 0.0002 * years + b * 1.107**age * (1.107**years - 1) / np.log(1.107)
    survivors = np.exp(-level * 0.985 ** (year - 2010) * hazard)
    return np.trapezoid(survivors, years) * (0.997 if age == 0 else 1)


def test_the_demographer_finds_the_areas_true_laws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(DEMOGRAPHER)

    table = open_release("out")
    levels = pd.read_csv("true_levels.csv", index_col="area").level
    assert not ((table.events > 0) & (table.events < 5)).any()

    # Periods that share no year, so that the errors are independent.
    births = table[["ex", "ex_lower", "ex_upper"]].sel(age=0, calendar=np.arange(2010, 2023, 3))
    rows = births.to_dataframe().query("is_total == 0").dropna().reset_index()
    truth = [true_expectancy(0, levels[r.area], r.sex, r.calendar + 1) for r in rows.itertuples()]
    assert len(rows) > 400
    assert 0.92 < (errors(rows, "ex", truth).abs() < 1.96).mean() < 0.99
    assert abs((rows.ex - truth).mean()) < 0.25

    ratios = table.sel(segment=[f"area {area}" for area in levels.index])
    country = np.average(levels, weights=ratios.smr_expected)
    assert np.abs(errors(ratios, "smr", levels.to_numpy() / country)).max() < 3.5

    forecast = open_release("forecast-out").sel(age=65, forecast_year=2044)
    for sex in "FM":
        found = float(forecast.forecast_ex.sel(group=f"Country / {sex}"))
        assert found == pytest.approx(true_expectancy(65, country, sex, 2044), abs=0.5)
    assert "events" not in forecast
