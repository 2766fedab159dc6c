import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from decrement.models.graduation.adequacy import TESTS, adequacy, kullback_test, pooled, pools
from decrement.models.graduation.curves import splice
from decrement.models.graduation.whittaker import whittaker
from decrement.models.laws.fit import fit_law
from decrement.models.laws.unbounded import Exponential, Gompertz

AGE = np.arange(35, 95) + 0.5
GOMPERTZ = 3e-5 * 1.1**AGE
RUNS = 1000


def simulate(rate, runs=RUNS, lives=8000):
    exposure = np.tile(lives * np.exp(-(((AGE - 55) / 25) ** 2)), (runs, 1))
    return np.random.default_rng(7).poisson(exposure * rate).astype(float), exposure


def judge(events, exposure, curves):
    return adequacy(events, curves.expected(exposure), curves.covariance)


def test_each_test_rejects_a_true_given_table_at_about_its_level():
    events, exposure = simulate(GOMPERTZ)
    tests = adequacy(events, exposure * GOMPERTZ, np.zeros((RUNS, 60, 60)))
    assert_allclose((tests.p_value < 0.05).mean(0), 0.05, atol=0.022)


@pytest.mark.parametrize("method", ["law", "whittaker"])
def test_each_test_rejects_a_true_fitted_model_at_about_its_level_and_intervals_cover(method):
    events, exposure = simulate(GOMPERTZ)
    if method == "law":
        curves = fit_law(Gompertz, AGE, events, exposure).curves(AGE)
    else:
        curves, _ = whittaker(AGE, events, exposure)
    assert_allclose((judge(events, exposure, curves).p_value < 0.05).mean(0), 0.045, atol=0.025)
    covered = abs(curves.log_rate - np.log(GOMPERTZ)) < 1.96 * np.sqrt(curves.variance)
    assert_allclose(covered.mean(), 0.95, atol=0.015)


def test_the_tests_reject_a_wrong_law():
    events, exposure = simulate(GOMPERTZ, runs=20)
    curves = fit_law(Exponential, AGE, events, exposure).curves(AGE)
    rejected = (judge(events, exposure, curves).p_value < 0.01).all(0)
    assert set(np.array(TESTS)[rejected]) >= set(TESTS) - {"signs"}


def test_statistics_equal_those_worked_by_hand():
    z = np.array([1, 2, -1, -1, 0.5, 1, -2, 1])
    tests = adequacy((100 + 10 * z)[None], np.full((1, 8), 100.0), np.zeros((1, 8, 8)))
    assert_allclose(tests.statistic[0], [13.25, 5, 5, 0.25, -3 / 13.25])
    assert_allclose(tests.p_value[0, 0], stats.chi2.sf(13.25, 8))


def test_thin_cells_are_pooled_until_five_events_are_expected():
    expected = np.array([[1, 1, 3, 9, 0, 4, 2, 1], [0, 1, 0, 1, 0, 0, 0, 0]], float)
    assert pooled(expected, pools(expected))[:, :4].tolist() == [[5, 9, 7, 0], [2, 0, 0, 0]]


def test_contagion_measures_duplicate_policies():
    lives, exposure = simulate(GOMPERTZ, runs=200, lives=50_000)
    events, exposure = 3 * lives, 3 * exposure
    curves = fit_law(Gompertz, AGE, events, exposure).curves(AGE)
    assert_allclose(judge(events, exposure, curves).contagion.mean(), 2, atol=0.1)


def test_covariance_across_a_splice_equals_that_of_simulated_fits():
    events, exposure = simulate(GOMPERTZ)
    shared = exposure * (AGE > 70)
    young, old = (fit_law(Gompertz, AGE, events, e).curves(AGE) for e in (exposure, shared))
    curves = splice(young, old, AGE > 85, shared)
    ages = [45, 55]
    found = curves.covariance.mean(0)[np.ix_(ages, ages)]
    assert_allclose(found, np.cov(curves.log_rate[:, ages].T), rtol=0.15)


def test_kullbacks_coefficient_follows_its_beta_law_whatever_the_variance():
    draws = np.random.default_rng(1).normal(0, 3, (4000, 10))
    draws[:, 0] = np.nan
    _, p_value = kullback_test(draws[:, :4], draws[:, 4:])
    assert stats.kstest(p_value, "uniform").pvalue > 0.01


def test_kullbacks_coefficient_equals_that_worked_by_hand():
    coefficient, _ = kullback_test(np.array([1.0, 3]), np.array([-1.0, 0, -2]))
    assert_allclose(coefficient, 3 * np.sqrt(6 / 15))
