"""Present values against a slow walk along each life's path."""

import numpy as np
import pytest

from decrement.models.present_values import present_values


def walked(hazard, successor, cell, interest, payments_per_year, term, deferred, steps_per_year):
    """Every payment and every exit, one at a time."""
    v, m, steps = 1 / (1 + interest), payments_per_year, steps_per_year
    annuity, insurance, alive = 0, 0, 1
    for step in range((deferred + (term or 60)) * steps):
        own, year = hazard[cell, :, :, 0], step // steps
        left = alive * np.exp(-np.cumsum([0, *own.sum(axis=1)]))
        if year >= deferred:
            for payment in range(year * m, (year + 1) * m):
                if payment * steps // m == step:
                    part = payment * steps % m / m
                    present = left[1] + part * (left[2] - left[1]) if part else alive
                    annuity += v ** (payment / m) * present / m
            insurance += v ** (year + 1) * (-np.diff(left) / own.sum(axis=1)) @ own
        alive, cell = left[3], successor[cell]
    return annuity, insurance


@pytest.mark.parametrize("seed", range(16))
def test_the_values_are_the_sums_along_each_path(seed):
    random = np.random.default_rng(seed)
    keys = {
        "interest": random.choice([-0.02, 0, 0.05]),
        "payments_per_year": random.choice([1, 2, 5, 12]),
        "term": [None, 1, 3, 7][seed % 4],
        "deferred": random.choice([0, 1, 3]),
        "steps_per_year": random.choice([1, 4]),
    }
    hazard = random.uniform(0.05, 0.2, (9, 3, 2, 1)) / keys["steps_per_year"]
    successor = np.minimum(np.arange(9) + random.integers(1, 3, 9), 8)
    found = present_values(hazard, successor, np.zeros((9, 1), bool), **keys)
    for cell in (0, 3, 8):
        annuity, insurance = walked(hazard, successor, cell, **keys)
        assert found.annuity[cell, 0] == pytest.approx(annuity)
        assert found.insurance[cell, :, 0] == pytest.approx(insurance)


@pytest.mark.parametrize(("force", "interest"), [(0, 0.05), (0.01, -0.02)])
def test_a_life_that_never_ends_or_a_series_with_no_sum_has_no_value(force, interest):
    hazard = np.array([0, force, 0.0]).reshape(1, 3, 1, 1)
    found = present_values(hazard, np.array([0]), np.zeros((1, 1), bool), interest=interest)
    assert np.isnan(found.annuity).all()
