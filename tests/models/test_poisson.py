import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammainc, pdtr, pdtrc
from scipy.stats import chi2, gamma

from decrement.models.poisson import (
    actual_over_expected,
    amount_interval,
    full_credibility,
    poisson_interval,
    standardised_rate,
)


def test_limits_match_the_standard_table():
    lower, upper = poisson_interval(np.array([0, 1, 10, 100]))
    assert lower == pytest.approx([0, 0.0253, 4.7954, 81.3640], abs=1e-4)
    assert upper == pytest.approx([3.6889, 5.5716, 18.3904, 121.6268], abs=1e-4)


def test_each_limit_leaves_its_tail_whatever_the_order_and_size_of_the_counts():
    events = np.random.default_rng(0).permutation([*range(1, 40)] * 2 + [5e5, 3e6]).reshape(8, 10)
    lower, upper = poisson_interval(events, level=0.9)
    assert pdtrc(events - 1, lower) == pytest.approx(np.full((8, 10), 0.05))
    assert pdtr(events, upper) == pytest.approx(np.full((8, 10), 0.05))


def test_fractional_and_missing_counts_sit_among_whole_ones():
    events = np.array([2.5, np.nan, 2, 0.5, np.nan])
    lower, upper = poisson_interval(events)
    assert gammainc(events, lower) == pytest.approx(0.025 + 0 * events, nan_ok=True)
    assert gammainc(events + 1, upper) == pytest.approx(0.975 + 0 * events, nan_ok=True)


def test_equal_amounts_give_the_exact_limits():
    events, amount = np.arange(6.0), np.float64(2500)
    by_amounts = amount_interval(events * amount, events * amount**2, amount)
    assert np.array(by_amounts) == pytest.approx(np.array(poisson_interval(events)) * amount)


@pytest.mark.parametrize("expected_events", [2, 20, 200])
def test_limits_by_amounts_cover_a_skewed_portfolio(expected_events):
    random = np.random.default_rng(1)
    cell = np.repeat(np.arange(4000), random.poisson(expected_events, 4000))
    amounts = random.lognormal(0, 1, len(cell))
    total, squares = (np.bincount(cell, amounts**power, 4000) for power in (1, 2))
    lower, upper = amount_interval(total, squares, np.exp(1.5))
    truth = expected_events * np.exp(0.5)
    assert np.mean(truth < lower) < 0.03
    assert np.mean(truth > upper) < 0.03
    assert np.mean((truth < lower) | (truth > upper)) > 0.002


def test_the_usual_standard_of_full_credibility_is_1082_events():
    assert round(full_credibility(0.9, 0.05)) == 1082


def test_limits_by_lives_are_those_of_poisson_test_in_r():
    ratio, lower, upper, credibility, blend = actual_over_expected(23, 23, 17.83, 17.83, 92)
    assert_allclose([ratio, lower, upper], [23 / 17.83, 0.8177244552, 1.935574475])
    assert_allclose([credibility, blend], [0.5, (1 + 23 / 17.83) / 2])


def test_equal_amounts_give_the_results_by_lives():
    by_amounts = actual_over_expected(23e3, 23e6, 17.83e3, 17.83e6, 1082)
    assert_allclose(by_amounts, actual_over_expected(23, 23, 17.83, 17.83, 1082))


def test_limits_by_amounts_cover_the_true_ratio():
    amount, mean = np.array([1.0, 5, 20]), np.array([60.0, 20, 8])
    events = np.random.default_rng(3).poisson(0.8 * mean, (3000, 3))
    sums = events @ amount, events @ amount**2, mean @ amount, mean @ amount**2
    _, lower, upper, _, _ = actual_over_expected(*sums, 1082)
    assert 0.94 < ((lower < 0.8) & (upper > 0.8)).mean() < 0.98


def test_standardising_to_the_own_population_gives_the_crude_rate_and_exact_limits():
    events, exposure = np.array([2.0, 5, 9]), np.array([1000.0, 500, 100])
    results = standardised_rate(events, events, exposure, np.arange(3), 7 * exposure)
    assert_allclose(results, np.array([32, chi2.ppf(0.025, 32), chi2.ppf(0.975, 34)]) / 2 / 1600)


def test_a_standardised_rate_has_the_gamma_limits_of_fay_and_feuer():
    events, exposure = np.array([40.0, 1.0]), np.array([1000.0, 10.0])
    found = standardised_rate(events, events, exposure, np.arange(2), np.array([1.0, 1.0]))
    mean, variance, most = 0.07, 40 * 0.0005**2 + 0.05**2, 0.05
    lower = gamma.ppf(0.025, mean**2 / variance, scale=variance / mean)
    mean_up, variance_up = mean + most, variance + most**2
    upper = gamma.ppf(0.975, mean_up**2 / variance_up, scale=variance_up / mean_up)
    assert found == pytest.approx((mean, lower, upper))


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_limits_by_amounts_are_the_quantiles_of_scipys_gamma_laws(level):
    shape = np.r_[0.01, 0.9, 1, np.exp(np.random.default_rng(0).uniform(0, 13, 2000))]
    lower, upper = amount_interval(7 * shape, 49 * shape, np.full_like(shape, 7), level)
    np.testing.assert_allclose(lower, gamma.ppf((1 - level) / 2, shape, scale=7), rtol=1e-11)
    np.testing.assert_allclose(upper, gamma.ppf((1 + level) / 2, shape + 1, scale=7), rtol=1e-11)
