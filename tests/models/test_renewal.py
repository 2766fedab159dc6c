import numpy as np
import pytest

from decrement.models.life_table.rules import survival_curve
from decrement.models.population import Maternity, Renewal

AGE = np.arange(86)
TABLE = survival_curve(AGE, 0.002 + 5e-5 * np.exp(0.09 * AGE))
FERTILITY = np.r_[np.zeros(18), np.full(25, 0.06)]
RENEWAL = Renewal.of(TABLE, FERTILITY, 87)
YOUNG = RENEWAL.spread(np.array([500.0, 300, 50]), np.array([0, 20, 60]))


def test_a_stationary_population_stays_as_it_is():
    stationary = RENEWAL.spread(np.array([1000.0]), np.array([0]))
    sizes, births = RENEWAL.at_replacement().project(stationary, 50)
    np.testing.assert_allclose(sizes, 1000)
    np.testing.assert_allclose(births, 1000 / TABLE.ex[0])
    assert RENEWAL.momentum(stationary) == pytest.approx(1)


def test_under_the_solved_fertility_a_projection_levels_off_at_its_momentum():
    factor = Maternity.of(TABLE, FERTILITY).fertility_factor()
    sizes, _ = Renewal.of(TABLE, factor * FERTILITY, 87).project(YOUNG, 800)
    assert sizes[0] == pytest.approx(850)
    np.testing.assert_allclose(sizes[-50:], 850 * RENEWAL.momentum(YOUNG), rtol=1e-8)
    assert RENEWAL.momentum(YOUNG) > 1.2


def test_a_projection_comes_to_grow_at_lotkas_rate():
    sizes, _ = RENEWAL.project(YOUNG, 600)
    lotka = Maternity.of(TABLE, FERTILITY).growth_rate
    assert np.log(sizes[-1] / sizes[-2]) == pytest.approx(lotka, abs=1e-6)


def test_without_births_the_starting_population_dies_at_its_force():
    barren = Renewal.of(survival_curve([0, 10], [0.1, 0.1]), np.zeros(1), 12)
    sizes, _ = barren.project(np.ones(12), 30)
    np.testing.assert_allclose(sizes, 12 * np.exp(-0.1 * np.arange(31)))
