import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from decrement.models.life_table.rules import survival_curve
from decrement.models.population import Maternity, entrants, factor_by_series, stable_shares

FORCE = 0.02
TABLE = survival_curve([0, 1, 5, 30, 100], [FORCE] * 5)
ZWINGGI = np.array([25.0555, -4.9965, 1.0215, -0.2150])


def maternity(daughters):
    return Maternity.of(TABLE, np.r_[np.zeros(20), np.full(20, daughters)])


def births(force):
    """The integral of exp(-force x) from 20 to 40."""
    return quad(lambda x: np.exp(-force * x), 20, 40)[0]


@pytest.mark.parametrize("daughters", [0.06, 0.08, 0.4])
def test_every_figure_is_its_closed_form(daughters):
    found = maternity(daughters)
    level = brentq(lambda force: daughters * births(force) - 1, -1, 1, xtol=1e-14)
    nrr = daughters * births(FORCE)
    assert found.gross_rate == pytest.approx(20 * daughters)
    assert found.net_rate == pytest.approx(nrr, rel=1e-12)
    assert found.growth_rate == pytest.approx(level - FORCE, abs=1e-12)
    assert found.generation_length == pytest.approx(np.log(nrr) / (level - FORCE))
    assert found.mortality_reduction() == pytest.approx(1 - level / FORCE, abs=1e-10)
    assert found.fertility_factor(0.3) == pytest.approx(1 / (daughters * births(0.7 * FORCE)))


def test_at_replacement_a_generation_is_the_mothers_mean_age():
    mean_age = quad(lambda x: x * np.exp(-FORCE * x), 20, 40)[0] / births(FORCE)
    assert maternity(1 / births(FORCE)).generation_length == pytest.approx(mean_age)


def test_no_fall_in_mortality_makes_up_for_less_than_one_daughter():
    assert np.isnan(maternity(0.04).mortality_reduction())


def test_without_births_nothing_is_solved():
    barren = maternity(0)
    assert barren.net_rate == 0
    assert np.isnan([barren.growth_rate, barren.fertility_factor(), barren.generation_length]).all()


def test_without_deaths_no_multiple_of_them_gives_replacement():
    immortal = Maternity.of(survival_curve([0, 50], [0, 0.1]), np.r_[np.zeros(20), [0.1] * 20])
    assert np.isnan(immortal.mortality_reduction())


@pytest.mark.parametrize("reduction", [-0.5, 0.1, 0.9])
def test_the_trade_runs_both_ways(reduction):
    found = maternity(0.08)
    factor = found.fertility_factor(reduction)
    assert found.mortality_reduction(factor) == pytest.approx(reduction)


def test_the_series_gives_zwinggis_table():
    found = [factor_by_series(ZWINGGI, beta) for beta in (0.05, 0.1, 0.2, 0.3, 0.4, 0.5)]
    printed = [0.9900, 0.9800, 0.9601, 0.9401, 0.9201, 0.9001]
    np.testing.assert_allclose(found, printed, atol=1e-4)


def test_the_series_converges_to_the_exact_trade():
    found = maternity(1 / births(FORCE))
    exact = births(FORCE) / births(FORCE / 2)
    assert factor_by_series(found.series_terms(12), 0.5) == pytest.approx(exact, rel=1e-12)


def test_stable_shares_are_exponential_unless_they_diverge():
    beyond = np.exp(-(FORCE + 0.01) * TABLE.age)
    np.testing.assert_allclose(stable_shares(TABLE, np.array(0.01)), -np.diff(beyond, append=0))
    assert np.isnan(stable_shares(TABLE, np.array(-0.03))).all()


def test_entrants_are_the_members_over_their_mean_stay():
    assert entrants(TABLE, 1000, 25, None) == pytest.approx(20)
    assert entrants(TABLE, 1000, 25, 65) == pytest.approx(20 / (1 - np.exp(-0.8)))
