import numpy as np
import pytest

from decrement.models.life_table.concentration import (
    concentration_ratio,
    gini_index,
    lorenz_curve,
    pareto_index,
)


def test_the_ratio_is_half_the_relative_mean_difference():
    values = np.random.default_rng(1).gamma(2, size=50)
    by_pairs = np.abs(values[:, None] - values).mean() / (2 * values.mean())
    assert concentration_ratio(values) == pytest.approx(by_pairs)


def test_weights_count_as_repeated_values():
    np.testing.assert_allclose(lorenz_curve([3, 1], [1, 2]), [[0, 2 / 3, 1], [0, 2 / 5, 1]])


def test_under_paretos_law_ginis_index_is_alpha_over_alpha_less_one():
    values = (1 - (np.arange(100_000) + 0.5) / 100_000) ** (-1 / 3)
    assert pareto_index(values) == pytest.approx(3, rel=1e-3)
    assert gini_index(values) == pytest.approx(1.5, rel=2e-3)


@pytest.mark.parametrize("values", [[], [1, -1], [1, np.nan]])
def test_values_that_have_no_curve_are_refused(values):
    with pytest.raises(ValueError, match="above 0"):
        concentration_ratio(values)
