import numpy as np
import pytest
from scipy.stats import poisson

from decrement.models.stand_ins import Factor, stand_ins, truncated_poisson


@pytest.mark.parametrize("limit", [2, 3, 10, 500])
def test_the_moments_are_those_of_the_counts_below_the_limit(limit):
    means, counts = np.array([1e-5, 0.3, 4, 25]), np.arange(1, limit)[:, None]
    chance = poisson.pmf(counts, means) / poisson.pmf(counts, means).sum(axis=0)
    first = (counts * chance).sum(axis=0)
    mean, variance = truncated_poisson(means, limit)
    assert mean == pytest.approx(first)
    assert variance == pytest.approx(((counts - first) ** 2 * chance).sum(axis=0), abs=1e-9)


def test_stand_ins_are_nearly_as_good_as_those_from_the_true_means():
    random = np.random.default_rng(1)
    exposure = random.uniform(200, 900, (60, 1, 30))
    true = exposure * 2e-4 * 1.1 ** np.arange(60)[:, None, None] * random.uniform(0.6, 1.5, 30)
    counts = random.poisson(true).astype(float)
    small = (counts > 0) & (counts < 10)
    groups = [Factor(np.arange(30).reshape(1, 1, -1), 2)]
    found, _ = stand_ins(np.where(small, np.nan, counts), small, exposure, np.ones(60), groups, 10)
    error, best = (
        (each - counts[small]) for each in (found[small], truncated_poisson(true[small], 10)[0])
    )
    assert abs(error.mean()) < 0.1
    assert error.std() < 1.03 * best.std()
    assert (found[~small] == counts[~small]).all()
