import numpy as np
import pytest
from scipy.special import gammainc, pdtr, pdtrc

from decrement.models.poisson import amount_interval, poisson_interval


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
