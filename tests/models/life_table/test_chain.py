import numpy as np
import pytest
from scipy import stats

from decrement.models.life_table import chain
from decrement.models.life_table.rules import survival_curve


@pytest.mark.parametrize("lives", [1, 2, 7, 64, 1000, 10**8])
@pytest.mark.parametrize("level", [0.025, 0.975])
def test_quantiles_are_the_binomials(lives, level):
    chance = np.array([1e-9, 0.001, 0.3, 0.9, 0.9999])
    expected = stats.binom.ppf(level, lives, chance)
    np.testing.assert_array_equal(chain.quantile(level, lives, chance), expected)


def test_certain_and_unknown_outcomes_have_no_band():
    found = chain.quantile(0.025, 10, np.array([0, 1, np.nan]))
    np.testing.assert_array_equal(found, [0, 10, np.nan])


def test_probabilities_are_binomial_and_multinomial():
    counts = np.arange(21.0)
    np.testing.assert_allclose(
        chain.probability(counts, 20, np.array(0.3)), stats.binom.pmf(counts, 20, 0.3)
    )
    deaths, chances = np.array([2.0, 0, 5]), np.array([0.2, 0.1, 0.7])
    assert chain.joint_probability(deaths, chances) == pytest.approx(
        stats.multinomial.pmf(deaths, 7, chances)
    )


def test_extinction_keeps_its_precision_in_a_large_group():
    assert chain.extinct(10**10, np.array(1e-18)) == pytest.approx(1 - 1e-8, abs=1e-15)


@pytest.mark.parametrize("lives", [1, 10, 100_000])
def test_the_last_of_exponential_lives_leaves_at_the_harmonic_number(lives):
    table = survival_curve([20, 21, 50], [0.1] * 3)
    harmonic = (1 / np.arange(1, lives + 1)).sum()
    assert chain.mean_extinction_age(table, lives) == pytest.approx(20 + 10 * harmonic, abs=1e-4)
