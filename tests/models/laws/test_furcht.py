import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from decrement.models.laws import furcht
from decrement.models.laws.bounded import DeMoivre, Quadratic
from decrement.models.laws.law import MeanForce, Mixture

NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)
WEIGHTS = WEIGHTS / 2
ages, shapes = st.floats(0.2, 0.8), st.floats(-0.7, 0.7)


def survivors(y, k):
    return (1 - y) * (1 - k * y)


def gini(values):
    return abs(values[:, None] - values).mean() / (2 * values.mean())


def test_furchts_figures_for_the_whole_family():
    assert_allclose(furcht.survival_variance(0.5, 0, 0.5, 1), 17 / 180)
    assert_allclose(WEIGHTS @ furcht.survival_variance((1 + NODES) / 2, 0, dk=1), 1 / 90)
    assert_allclose(WEIGHTS @ furcht.survival_variance(0.5, NODES, dy=0.5), 23 / 270)


def test_furchts_figures_for_the_extreme_shapes():
    k = np.array([1, 0, -1])
    assert_allclose(furcht.mean_survival(0.5, k, 0.5), [1 / 3, 1 / 2, 2 / 3])
    assert_allclose(Quadratic(1.0, k).expectation(), [1 / 3, 1 / 2, 2 / 3])
    assert_allclose(furcht.probable_life(0, k), [1 - 0.5**0.5, 0.5, 0.5**0.5])
    assert_allclose(furcht.concentration(k), 1 / (3 + k))
    assert_allclose(furcht.life_space_ratio(0.5, k, 0.5), (3 - k) / (3 + k))


@given(ages, shapes)
def test_interval_means_and_variances_equal_their_integrals(y, k):
    ys, ks = y + 0.15 * NODES, k + 0.25 * NODES
    alive = survivors(ys[:, None], ks)
    mean = WEIGHTS @ alive @ WEIGHTS
    deaths = Quadratic(1.0, k).density(ys)
    assert_allclose(furcht.mean_survival(y, k, 0.15), mean)
    assert_allclose(
        furcht.survival_variance(y, k, 0.15, 0.25), WEIGHTS @ (alive - mean) ** 2 @ WEIGHTS
    )
    assert_allclose(furcht.mean_deaths(y, k), WEIGHTS @ deaths)
    spread = WEIGHTS @ (deaths - WEIGHTS @ deaths) ** 2
    assert_allclose(furcht.deaths_variance(k, 0.15), spread, atol=1e-14)
    assert_allclose(furcht.mean_force(y, k, 0.25), WEIGHTS @ Quadratic(1.0, ks).force(y), rtol=1e-6)


@given(ages, shapes)
def test_measures_meet_their_definitions(y, k):
    alive, even = survivors(y, k), np.linspace(-0.995, 0.995, 200)
    assert_allclose(survivors(y + furcht.probable_life(y, k, 0.3), k), 0.3 * alive)
    assert_allclose(furcht.resistance(y, k), (alive / (1 - y)) / ((1 - alive) / y))
    along_age, along_shape = 1 - survivors(y + 0.2 * even, k), 1 - survivors(y, even)
    assert_allclose(furcht.concentration(k, y, 0.2), gini(along_age), rtol=1e-3)
    assert_allclose(furcht.concentration_along_shape(y), gini(along_shape), rtol=1e-3)
    assert_allclose(Quadratic(1, k).survival(y) + Quadratic(1, -k).survival(1 - y), 1)


@given(ages, shapes)
def test_mirror_laws_mix_to_de_moivre_and_their_mean_force_gives_the_geometric_mean(y, k):
    laws = (Quadratic(1, k), Quadratic(1, -k))
    assert_allclose(Mixture(laws, (1, 1)).force(y), DeMoivre(1).force(y))
    assert_allclose(MeanForce(laws, (1, 1)).survival(y), (1 - y) * np.sqrt(1 - (k * y) ** 2))
