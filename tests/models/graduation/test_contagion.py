import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from decrement.models.graduation.contagion import (
    Contagion,
    local_criterion,
    sample_cumulants,
    total_criteria,
    urn,
)

# Linder's first example: Swiss years, 1877 to 1933, by their deaths from stings and bites.
STINGS = [1, 3, 4, 9, 9, 8, 7, 4, 3, 3, 1, 0, 2, 1, 0, 2]


def test_linders_years_with_up_to_six_events_give_his_constants():
    scheme = Contagion.from_frequencies([4, 8, 5, 3, 4, 0, 1])
    assert_allclose([scheme.m, scheme.c], [1.96, 0.25], atol=0.005)


def test_linders_stings_give_his_frequencies_and_criteria():
    # In this example he divides the variance by n, not by n - 1.
    mean, variance, _, _ = sample_cumulants(STINGS)
    scheme = Contagion(mean, variance * 56 / 57 / mean - 1)
    assert_allclose([scheme.m, scheme.c], [5.47, 1.01], atol=0.005)
    printed = [1.3, 3.5, 5.7, 7.1, 7.5, 7.1, 6.2, 5.0, 3.9, 2.9, 2.1, 1.5, 1.0, 0.7, 0.4, 0.3]
    assert_allclose(57 * scheme.probabilities(15), printed, atol=0.1)
    local = local_criterion(STINGS, 5.47, 10.99)
    assert_allclose(local[:8], [1.1, 0.8, 2.1, 0.9, 0.9, 1.0, 0.4, 0.9], atol=0.1)
    assert np.isnan(local[11])
    assert_allclose(total_criteria(5.47, 10.99, 39.28, 325.24)[0], 1.2, atol=0.05)


@pytest.mark.parametrize(
    ("scheme", "law"),
    [
        (Contagion(3, 0), stats.poisson(3)),
        (Contagion(3, 0.5), stats.nbinom(6, 1 / 1.5)),
        (Contagion(3, -0.25), stats.binom(12, 0.25)),
        (Contagion(2000, 1), stats.nbinom(2000, 0.5)),
    ],
)
def test_the_scheme_is_poissons_pascals_or_bernoullis_law(scheme, law):
    assert_allclose(scheme.probabilities(2500), law.pmf(np.arange(2501)), atol=1e-12)
    mean, variance, skew, kurtosis = law.stats("mvsk")
    assert_allclose(
        scheme.cumulants, [mean, variance, skew * variance**1.5, kurtosis * variance**2]
    )


def test_the_criteria_are_one_for_the_scheme_itself():
    scheme = Contagion(4, 0.7)
    assert_allclose(local_criterion(scheme.probabilities(12), *scheme.cumulants[:2]), 1)
    assert_allclose(total_criteria(*scheme.cumulants), 1)


@pytest.mark.parametrize(
    ("added", "law"),
    [(0, stats.binom(8, 0.3)), (-1, stats.hypergeom(10, 3, 8)), (2, stats.betabinom(8, 1.5, 3.5))],
)
def test_the_urn_covers_the_binomial_and_hypergeometric_laws(added, law):
    assert_allclose(urn(8, 3, 7, added), law.pmf(np.arange(9)), atol=1e-14)


def test_sample_cumulants_are_fishers_k_statistics():
    sample = np.repeat(np.arange(16), STINGS)
    assert_allclose(sample_cumulants(STINGS), [stats.kstat(sample, n) for n in (1, 2, 3, 4)])
