from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decrement.models import quotients
from decrement.models.quotients import Movements
from tests.gini import conceptions


def column(text):
    return np.array(text.split(), float)


def movements(*counts):
    return Movements(*(np.atleast_1d(np.asarray(count, float)) for count in counts))


def gini_movements(ages=slice(None)):
    table = conceptions().squeeze().isel(age=ages)
    return movements(table.events, table.at_start, table.net_entries)


SMOOTHED_BY_EYE = column("""
    0.6213 0.6110 0.5792 0.5312 0.4711 0.4250 0.3869 0.3521 0.3199 0.2898 0.2699 0.2308 0.2031
    0.1772 0.1547 0.1336 0.1161 0.1012 0.0886 0.0763 0.0651 0.0541 0.0429 0.0319 0.0217 0.0118
    0.0072 0.0049 0.0041""")
SLOPES = -column("""
    1.15822 1.16295 1.08767 0.96405 0.78619 0.67631 0.60182 0.54137 0.48085 0.44376 0.46241
    0.39105 0.35996 0.33106 0.30847 0.27885 0.25556 0.24300 0.24302 0.24597 0.26848 0.31074
    0.37324 0.48562 0.63821 0.49157 0.32407""")


def test_dma_reproduces_table_xiv_column_5():
    printed = column("""
        0.75610 0.71140 0.60392 0.61213 0.45473 0.41391 0.42901 0.36083 0.33333 0.28571 0.24856
        0.24422 0.20386 0.19210 0.15590 0.10849 0.13266 0.08281 0.11041 0.07809 0.06994 0.05417
        0.02325 0.03841 0.01265 0.01324 0.00567 0.00606 0.00333""")
    assert quotients.dma(gini_movements()) == pytest.approx(printed, abs=4e-5)


def test_wittstein_reproduces_table_xiv_column_7():
    printed = column("""
        0.61204 0.61291 0.54433 0.56072 0.42932 0.39991 0.41292 0.35022 0.32631 0.28070 0.24542
        0.24154 0.20205 0.19089 0.15511 0.10821 0.13235 0.08270 0.11031 0.07800 0.06991 0.05416
        0.02325 0.03841 0.01265 0.01324 0.00567 0.00606 0.00333""")
    printed[21 - 18] = 0.56171  # Its correction term is misprinted: 0.05141 for 0.05042.
    assert quotients.wittstein(gini_movements()) == pytest.approx(printed, abs=3e-5)


def test_slopes_reproduce_table_xiv_column_9():
    g = SMOOTHED_BY_EYE
    slopes = quotients.density_slope(g[:-2], g[1:-1], g[2:])
    assert slopes[:23] == pytest.approx(SLOPES[:23], abs=1e-4)
    # From age 42 the smoothed values are printed with too few digits for more.
    assert slopes[23:] == pytest.approx(SLOPES[23:], abs=0.01)


def test_balducci_linear_reproduces_table_xiv_column_12():
    printed = column("""
        0.67023 0.59235 0.60088 0.45421 0.41269 0.42488 0.35868 0.33185 0.28482 0.24818 0.24406
        0.20377 0.19199 0.15598 0.10862 0.13268 0.08288 0.11043 0.07822 0.06997 0.05419 0.02325
        0.03837 0.01266 0.01319 0.00567 0.00605""")
    found = quotients.balducci_linear(gini_movements(slice(1, -1)), SLOPES)
    assert found == pytest.approx(printed, abs=8e-5)


def test_smoothing_keeps_a_straight_line_over_uneven_classes_and_a_gap():
    age = np.array([20.5, 21.5, 24.5, 29.5, 34.5, 39.5])
    q = 0.5 - 0.01 * age
    events = np.where(age == 29.5, np.nan, 1000 * q)
    slope = quotients.smoothed_density_slope(movements(events, [1000] * 6, [0] * 6), age)
    before, after = q + 0.01, q - 0.01
    deaths = [before, (1 - before) * q, (1 - before) * (1 - q) * after]
    assert slope == pytest.approx((deaths[2] - deaths[0]) / (2 * deaths[1]))


def test_one_age_alone_has_a_flat_density():
    assert quotients.smoothed_density_slope(movements(30, 100, 20), np.array([20.5])) == 0


def test_remainders_reproduce_table_xv():
    rate = column("10 5 2 1.5 1 0.9 0.8 0.7 0.6 0.5 0.4 0.3 0.2 0.1 0.05 0.01 0.005 0.001")
    first = column("""0.90005 0.8068 0.6565 0.6205 0.5820 0.5740 0.5660 0.5579 0.5496
        0.5415 0.5332 0.5250 0.5167 0.5083 0.5042 0.5008 0.50042 0.5000833""")
    later = column("""0.8005 0.6348 0.4557 0.4236 0.3922 0.3861 0.3800 0.3739 0.3679
        0.3620 0.3561 0.3503 0.3447 0.3389 0.3361 0.3339 0.33362 0.3333889""")
    later[1] = 0.6351  # Misprinted, as is the last, which the paper gives as 0.3335959.
    found = np.array(quotients.mean_remainders(rate))
    assert found == pytest.approx(np.array([first, later]), abs=1.2e-4)


@pytest.mark.parametrize("rate", [1e-12, 1e-5, 0.0499, 0.0501, 0.3, 40])
def test_remainders_equal_their_formula_in_sixty_digits(rate):
    with localcontext(prec=60):
        s = Decimal(rate)
        first = 1 / (1 - (-s).exp()) - 1 / s
        later = (2 * first - 1) / ((1 - first) * s)
    found = quotients.mean_remainders(np.float64(rate))
    assert found == pytest.approx((float(first), float(later)), rel=1e-11)


def test_dmg_rates_reproduce_table_xvi():
    uniform = column("""
        1.2157 1.1042 0.8652 0.8821 0.5886 0.5219 0.5462 0.4403 0.4000 0.3333 0.2838 0.2782 0.2270
        0.2125 0.1691 0.1147 0.1421 0.0864 0.1169 0.0813 0.0725 0.0557 0.0235 0.0392 0.0127 0.0133
        0.0057 0.0061 0.0033""")
    dmg = column("""
        0.9313 0.9668 0.7702 0.8073 0.5555 0.5074 0.5287 0.4292 0.3937 0.3287 0.2812 0.2761 0.2255
        0.2117 0.1685 0.1145 0.1419 0.0863 0.1169 0.0812 0.0725 0.0557 0.0235 0.0392 0.0127 0.0133
        0.0057 0.0061 0.0033""")
    dmg[19 - 18] = 0.9234  # A misprint.
    year = gini_movements()
    assert year.events / quotients.uniform_exposure(year) == pytest.approx(uniform, abs=1e-4)
    assert year.events / quotients.dmg_exposure(year) == pytest.approx(dmg, abs=1e-4)


@given(st.floats(1e-4, 3), st.floats(-0.3, 50))
def test_the_exact_root_recovers_the_rate_under_its_own_hypotheses(rate, net):
    q = -np.expm1(-rate)
    events = q + net * (1 - rate * np.exp(-rate) / q)
    assert events / quotients.exact_exposure(movements(events, 1, net)) == pytest.approx(rate)


@pytest.mark.parametrize(
    "exposure", [quotients.uniform_exposure, quotients.dmg_exposure, quotients.exact_exposure]
)
def test_empty_eventless_exhausted_and_unreported_years_stay_distinct(exposure):
    year = movements([0, 0, 3, np.nan, 0], [0, 10, 0, 10, 4], [0, 4, 3, 0, -4])
    assert exposure(year) == pytest.approx([0, 12, 0, np.nan, 2], nan_ok=True)
    q = quotients.probability_from_exposure(year.events, exposure(year))
    assert q == pytest.approx([np.nan, 0, 1, np.nan, 0], nan_ok=True)


def test_the_exact_root_is_finite_if_the_last_lives_go_by_exits():
    (exposure,) = quotients.exact_exposure(movements(4, 10, -6))
    rate = 4 / exposure
    assert -np.expm1(-rate) / rate == pytest.approx(0.6)
