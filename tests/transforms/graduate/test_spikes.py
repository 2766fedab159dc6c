"""Infancy, limits where there are no events, and extrapolations that fall."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from decrement.datasets.table import described
from tests.tables import make_table
from tests.transforms.graduate.test_graduate import exact, run, said

AGE = np.arange(90)
ADULT = 8e-5 + 2e-5 * 1.1**AGE
LIFE = np.where(AGE == 0, 0.005, ADULT + 2e-4 * np.exp(-AGE / 2))


@pytest.mark.parametrize("method", ["whittaker", "whittaker-2d"])
def test_the_first_year_keeps_its_rate_and_childhood_is_followed(method):
    table = exact(LIFE, AGE, lives=3e4, calendar=(2000, 2001, 2002))
    rate = run(table, method=method)["rate_graduated"][:, 1, 0, 0]
    assert_allclose(rate[0], 0.005)
    assert_allclose(rate[1:30], LIFE[1:30], rtol=0.2)
    assert_allclose(rate[30:], LIFE[30:], rtol=0.03)


def test_the_first_year_has_its_exact_limits_and_errs_by_itself():
    result = run(exact(LIFE, AGE, lives=2000)).squeeze()
    assert_allclose(result["rate_graduated_upper"][0], chi2.ppf(0.975, 22) / 2 / 2000)
    assert_allclose(result["rate_graduated_covariance"][0], np.r_[10 / 2000**2, np.zeros(89)])


@pytest.mark.parametrize("first", [[0, 1], [0]])
def test_a_law_is_fitted_without_the_first_class_of_an_abridged_table(first):
    age = np.r_[first, np.arange(5, 90, 5)]
    width = np.diff(np.r_[age, 90])
    rate = np.where(age == 0, 0.004, 8e-5 + 2e-5 * 1.1 ** (age + width / 2))
    result = run(exact(rate, age, lives=1e5, age_width=width), method="makeham")
    assert_allclose(result["rate_graduated"].squeeze(), rate, rtol=1e-5)


def test_only_a_group_with_an_infant_peak_is_treated_for_it():
    rate = np.stack([2e-5 * 1.1**AGE, LIFE], -1)[:, None, None]
    table = make_table(AGE, groups="ab", events=1e5 * rate, exposure=np.full(90, 1e5))
    result = run(table)
    assert result["spike"][0].squeeze().values.tolist() == [0, 1]
    assert_allclose(result["rate_graduated"][..., 0], rate[..., 0], rtol=1e-6)


def test_duration_0_is_no_infant():
    table = described(exact(LIFE, AGE), kind="exposures", scale="duration")
    assert run(table).equals(run(table, keep_spikes=False))
    assert "age 0" not in said(table, smoothing=1e4)


def test_upper_limits_stay_sensible_where_a_cause_has_no_events():
    events = np.round(3 * np.exp(-(((AGE - 32) / 7) ** 2)))
    table = make_table(AGE, events=events, exposure=np.full(90, 1e5))
    result = run(table, extrapolate_to=110).squeeze()
    upper = result["rate_graduated_upper"].values
    assert (upper[:90][events == 0] <= chi2.ppf(0.975, 2) / 2e5 * (1 + 1e-9)).all()
    assert upper[90:].max() <= upper[:90][events > 0].max()
    assert (upper >= result["rate_graduated"]).all()


def test_an_extrapolation_of_old_age_that_falls_is_warned_of():
    age = np.arange(50, 96)
    dipping = exact(3e-5 * 1.1**age * np.exp(-0.02 * np.maximum(age - 85, 0) ** 2), age)
    assert "falls with age" in said(dipping, extrapolate_to=110)
    assert "falls with age" not in said(dipping)
    assert "falls with age" not in said(dipping, ages=(50, 85), extrapolate_to=110)


@pytest.mark.parametrize(
    "rate", [0.2 * 0.97 ** AGE[20:], 0.1 * np.exp(-(((AGE[20:] - 30) / 15) ** 2))]
)
def test_a_cause_that_honestly_falls_is_not(rate):
    assert "falls with age" not in said(exact(rate, AGE[20:]), extrapolate_to=110)
