import numpy as np
import pytest
from scipy.integrate import quad

from decrement.models.life_table import within_class

TILTS = [-30.0, -2.0, -0.049, 0.0, 1e-9, 0.049, 0.051, 1.0, 40.0]


def by_integration(tilt, function):
    weight = quad(lambda u: np.exp(-tilt * u), 0, 1)[0]
    return quad(lambda u: function(u) * np.exp(-tilt * u), 0, 1)[0] / weight


@pytest.mark.parametrize("tilt", TILTS)
def test_moments_equal_their_integrals_on_both_sides_of_the_series(tilt):
    t = np.array(tilt)
    mean = by_integration(tilt, lambda u: u)
    left = lambda u: within_class.still_to_leave(t, u)  # noqa: E731
    assert within_class.mean(t) == pytest.approx(mean, abs=1e-12)
    assert within_class.variance(t) == pytest.approx(
        by_integration(tilt, lambda u: (u - mean) ** 2), abs=1e-11
    )
    assert quad(left, 0, 1)[0] == pytest.approx(mean, abs=1e-10)
    assert within_class.mean_difference(t) == pytest.approx(
        2 * quad(lambda u: left(u) * (1 - left(u)), 0, 1)[0], abs=1e-10
    )


def test_the_tilt_is_recovered_from_its_mean():
    tilt = np.array([*TILTS, 4.0, -7.0, within_class.STEEPEST])
    found = within_class.tilt_with_mean(within_class.mean(tilt))
    np.testing.assert_allclose(found, tilt, rtol=1e-9, atol=1e-11)


def test_the_time_is_recovered_from_the_part_still_to_leave():
    tilt = np.array(TILTS)
    part = within_class.still_to_leave(tilt, 0.7)
    np.testing.assert_allclose(within_class.share_when_left(tilt, part), 0.7, atol=1e-8)
