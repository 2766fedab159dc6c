from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from decrement.config.graduate import LawName
from decrement.models.graduation.curves import FitStatus
from decrement.models.laws import LAWS
from decrement.models.laws.bounded import Achard, DeMoivre, Quadratic
from decrement.models.laws.fit import best_curves, fit_law, ranks
from decrement.models.laws.law import MeanForce, Mixture
from decrement.models.laws.unbounded import (
    Exponential,
    Gompertz,
    HeligmanPollard,
    Kannisto,
    Makeham,
    Siler,
    Weibull,
)
from tests.models.graduation.denmark import danish_women

EXAMPLES = [
    Exponential(0.2),
    Gompertz(3e-4, 1.07),
    Makeham(7e-4, 3e-5, 1.1),
    DeMoivre(110),
    Achard(120, 2.5),
    Quadratic(115, -0.8),
    Quadratic(105, 0.6),
    Kannisto(2e-6, 0.135),
    Weibull(1e-11, 5.1),
    Siler(0.02, 1.2, 4e-4, 3e-5, 0.1),
    HeligmanPollard(5e-4, 0.02, 0.1, 8e-4, 10, 21, 4e-5, 1.1),
]
COMBINED = [kind((EXAMPLES[1], EXAMPLES[3]), (1, 3)) for kind in (Mixture, MeanForce)]
AGE = np.arange(100) + 0.5


def name_of(law):
    return type(law).__name__


def test_the_study_file_names_every_law_and_each_has_an_example():
    assert set(get_args(LawName)) == set(LAWS)
    assert {type(law) for law in EXAMPLES} == set(LAWS.values())


@pytest.mark.parametrize("law", EXAMPLES + COMBINED, ids=name_of)
def test_survival_is_the_exponential_of_the_integrated_force(law):
    total = quad(law.force, 17.25, 47.75, points=np.arange(18, 48), limit=100)[0]
    assert_allclose(law.survival(30.5, 17.25), np.exp(-total))
    assert_allclose(law.q(17.25, 30.5), 1 - np.exp(-total))


@pytest.mark.parametrize("law", EXAMPLES + COMBINED, ids=name_of)
def test_moments_and_quantiles_equal_sums_over_the_density(law):
    step, age = 1 / 500, 40
    years = np.arange(step / 2, 160, step)
    mass = law.density(years, age) * step
    mean = mass @ years
    assert_allclose(mass.sum(), 1, rtol=1e-4)
    assert_allclose(law.expectation(age), mean, rtol=2e-4)
    assert_allclose(law.variance(age), mass @ (years - mean) ** 2, rtol=2e-4)
    assert_allclose(law.curtate_expectation(age), mass @ np.floor(years), rtol=2e-4)
    shares = np.array([0.01, 0.5, 0.99])
    assert_allclose(law.quantile(shares, age), years[mass.cumsum().searchsorted(shares)], atol=0.02)


def test_bellinis_example_has_his_expectations_and_ten_times_his_printed_variances():
    law, ages = Achard(120, 1 / 6), np.array([20, 50, 90])
    assert_allclose(law.force(ages), 1 / (6 * (120 - ages)))
    assert_allclose(law.expectation(ages), [85.71, 60.00, 25.71], atol=0.005)
    assert_allclose(law.variance(ages), [565.15, 276.92, 50.86], atol=0.005)


def test_bellinis_gompertz_survival_follows_his_formula():
    exponent = 0.0003 * 1.07**50 / np.log(1.07) * (1 - 1.07**20)
    assert_allclose(Gompertz(0.0003, 1.07).survival(20, 50), np.exp(exponent))


def test_heligman_pollard_gives_the_published_odds_at_whole_ages():
    q = EXAMPLES[-1].q(25)
    odds = 5e-4 ** (25.02**0.1) + 8e-4 * np.exp(-10 * np.log(25 / 21) ** 2) + 4e-5 * 1.1**25
    assert_allclose(q / (1 - q), odds)


def test_a_force_that_dies_away_gives_an_infinite_expectation():
    law = Gompertz(0.01, 0.9)
    assert law.expectation() == law.variance() == law.quantile(0.5) == np.inf


def test_nobody_outlives_the_highest_age():
    for law in (DeMoivre(100), Quadratic(100, 1)):
        assert law.survival(101) == law.density(101) == 0
        assert law.q(99.5) == 1
        assert np.isnan(law.expectation(100))


def test_a_parameter_outside_its_range_is_refused():
    with pytest.raises(ValueError, match=r"k = 1\.5"):
        Quadratic(100, 1.5)


@pytest.mark.parametrize("law", EXAMPLES, ids=name_of)
def test_events_that_follow_a_law_return_its_parameters(law):
    exposure = np.full((1, 100), 1e6)
    fit = fit_law(type(law), AGE, exposure * law.class_rate(AGE), exposure)
    assert_allclose(fit.parameters[0], [getattr(law, name) for name in law.RANGES], rtol=1e-4)


def test_gompertz_and_weibull_agree_with_glm_in_r():
    data = danish_women((20, 79), (1990, 1990))
    gompertz, weibull = fit_law(Gompertz, *data), fit_law(Weibull, *data)
    assert_allclose(np.log(gompertz.parameters[0]), [-10.08413063, 0.09002214569])
    relative = gompertz.standard_errors[0] / gompertz.parameters[0]
    assert_allclose(relative, [0.04896938757, 0.0007176425577], rtol=1e-6)
    assert_allclose(weibull.parameters[0], [np.exp(-25.43219842), 5.105447918], rtol=1e-5)
    assert_allclose(weibull.standard_errors[0, 1], 0.04543888272, rtol=1e-6)
    assert_allclose([gompertz.aic[0], weibull.aic[0]], np.array([96.00296765, 305.2193764]) + 4)


def test_a_parameter_on_its_bound_has_no_standard_error():
    exposure = np.full((1, 60), 1e5)
    fit = fit_law(Makeham, AGE[40:], exposure * (3e-5 * 1.1 ** AGE[40:] - 5e-4), exposure)
    assert fit.parameters[0, 0] == 0
    assert np.isnan(fit.standard_errors[0]).tolist() == [True, False, False]


def test_a_likelihood_with_no_maximum_fails_and_changes_no_other_series():
    exposure = np.full((3, 100), 1e5)
    rates = [0.1 * 0.97**AGE, 2.5 / (120 - AGE), 0 * AGE]
    fit = fit_law(Achard, AGE, exposure * rates, exposure)
    assert fit.outcome.tolist() == [FitStatus.FAILED, FitStatus.FITTED, FitStatus.TOO_FEW]
    assert np.isnan(fit.curves(AGE).log_rate[[0, 2]]).all()
    assert_allclose(fit.parameters[1], [120, 2.5], rtol=1e-6)


def test_aic_picks_the_true_law_and_the_simpler_of_two_that_fit():
    exposure = np.full((2, 100), 1e5)
    rates = np.array([EXAMPLES[1].force(AGE), EXAMPLES[2].force(AGE)])
    fits = [fit_law(law, AGE, exposure * rates, exposure) for law in (Makeham, Weibull, Gompertz)]
    assert ranks(fits).T.tolist() == [[2, 3, 1], [1, 3, 2]]
    assert_allclose(best_curves(fits, AGE).rate, rates, rtol=1e-5)
