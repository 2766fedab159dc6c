import numpy as np
import pytest

from decrement.models.life_table import precision
from decrement.models.life_table.rules import survival_curve

AGE = [40, 41, 45, 60, 80]
RATE = np.array([0.01, 0.002, 0.01, 0.04, 0.2])


@pytest.mark.parametrize("rules", ["constant-force", "chiang"])
@pytest.mark.parametrize("first", [0, 2])
def test_the_variance_is_that_of_a_numerical_gradient(rules, first):
    def ex(rate):
        return survival_curve(AGE, rate, rules).ex

    gradient = np.array([ex(RATE + step) - ex(RATE - step) for step in 1e-7 * np.eye(5)]) / 2e-7
    root = np.random.default_rng(1).normal(size=(5 - first, 5 - first)) * 1e-3
    covariance = root @ root.T
    table = survival_curve(AGE, RATE, rules)
    slope = precision.slopes(table, np.full(5, rules == "constant-force"))
    np.testing.assert_allclose(
        precision.variance_from_covariance(table, slope, covariance),
        np.diag(gradient[first:].T @ covariance @ gradient[first:]),
        rtol=1e-6,
    )
    np.testing.assert_allclose(
        precision.variance_from_cells(table, slope, RATE), RATE @ gradient**2, rtol=1e-6
    )
