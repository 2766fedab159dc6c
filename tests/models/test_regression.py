import numpy as np
import pytest
from numpy import nan
from scipy.optimize import minimize

from decrement.models.regression import relativities

SEX, BAND = np.indices((2, 3)).reshape(2, -1)


def test_one_factor_gives_ratios_of_ratios_with_their_known_errors():
    value, lower, upper = relativities(
        np.array([20.0, 90]), np.array([10.0, 30]), [np.arange(2)], [2]
    )
    assert value == pytest.approx([2, 1, 1.5])
    margin = 1.959964 * np.sqrt([1 / 20, 0, 1 / 20 + 1 / 90])
    assert (lower, upper) == (
        pytest.approx(value / np.exp(margin)),
        pytest.approx(value * np.exp(margin)),
    )


@pytest.mark.parametrize("seed", range(3))
def test_several_factors_maximise_the_likelihood_as_a_general_optimiser_does(seed):
    random = np.random.default_rng(seed)
    expected = random.uniform(5, 50, 6)
    actual = random.poisson(expected * 8**SEX).astype(float)
    design = np.column_stack([np.ones(6), SEX, BAND == 1, BAND == 2])
    best = minimize(lambda b: expected @ np.exp(design @ b) - actual @ design @ b, np.zeros(4)).x
    value, _, _ = relativities(actual, expected, [SEX, BAND], [2, 3])
    assert value[[0, 2, 4, 5]] == pytest.approx(np.exp(best), rel=1e-4)


def test_a_level_with_no_events_is_0_and_one_with_no_exposure_is_missing():
    value, _, upper = relativities(
        np.array([0.0, 4, 8, 0]), np.array([2.0, 2, 2, 0]), [np.arange(4)], [4]
    )
    assert value == pytest.approx([2, 0, 1, 2, nan], nan_ok=True)
    assert np.isnan(upper[1])


def test_levels_that_fix_one_another_are_missing_and_the_others_are_not():
    region, actual = (BAND == 2).astype(int), 10.0 * 2**SEX * (1 + BAND)
    value, _, _ = relativities(actual, np.full(6, 10.0), [SEX, BAND, region], [2, 3, 2])
    assert value == pytest.approx([1, 1, 2, 1, 2, nan, 1, nan], nan_ok=True)
