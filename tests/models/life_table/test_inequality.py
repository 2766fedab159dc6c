import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decrement.models.life_table import inequality
from decrement.models.life_table.rules import RULES, survival_curve

EXPONENTIAL = survival_curve([0, 1, 5, 30, 100], [0.02] * 5)
# Deaths spread evenly over 100 years, the last thousandth of a year as the open class.
_EDGES = np.array([10, 30, 60, 100, 109.999])
DE_MOIVRE = survival_curve(_EDGES, 1 / (110 - (_EDGES + np.r_[_EDGES[1:], 110]) / 2), "chiang")


@pytest.mark.parametrize(
    ("measure", "exponential", "de_moivre"),
    [
        (inequality.gini, 1 / 2, 1 / 3),
        (inequality.relative_mean_deviation, 1 / np.e, 1 / 4),
        (inequality.standard_deviation, 50, 100 / np.sqrt(12)),
        (inequality.median, 50 * np.log(2), 50),
        (inequality.disparity, 50, 25),
    ],
)
def test_wide_classes_give_the_closed_forms(measure, exponential, de_moivre):
    np.testing.assert_allclose(measure(EXPONENTIAL), exponential, rtol=1e-10)
    assert measure(DE_MOIVRE)[0] == pytest.approx(de_moivre, rel=1e-6)


def test_lorenz_curves_are_the_closed_forms():
    lives = np.array([0, 0.1, 0.5, 0.95])
    exponential = lives + (1 - lives) * np.log1p(-lives)
    np.testing.assert_allclose(inequality.lorenz(EXPONENTIAL, lives), exponential, atol=1e-12)
    np.testing.assert_allclose(inequality.lorenz(DE_MOIVRE, lives), lives**2, atol=1e-9)
    assert inequality.lorenz(DE_MOIVRE, np.ones(1)) == 1


@given(
    st.lists(st.floats(0, 1, allow_subnormal=False), min_size=4, max_size=4),
    st.sampled_from(list(RULES)),
)
def test_gini_lies_within_pietras_bounds(rates, rules):
    table = survival_curve([0, 1, 5, 20, 25], [*rates, 0.3], rules)
    least, most = inequality.pietra_bounds(inequality.relative_mean_deviation(table))
    gini = inequality.gini(table)
    assert ((least <= gini + 1e-9) & (gini <= most + 1e-9)).all()


def test_the_median_passes_over_a_class_without_events():
    table = survival_curve([0, 10, 20], [0.01, 0, 0.1])
    assert inequality.median(table)[0] == pytest.approx(20 + (np.log(2) - 0.1) / 0.1)
