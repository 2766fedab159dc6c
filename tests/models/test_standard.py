import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import chi2

from decrement.models.standard import actual_over_expected, full_credibility, standardised_rate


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
    results = standardised_rate(events, exposure, np.arange(3), 7 * exposure)
    assert_allclose(results, np.array([32, chi2.ppf(0.025, 32), chi2.ppf(0.975, 34)]) / 2 / 1600)
