import numpy as np
import pytest

from decrement.models.life_table.incidence import limits


@pytest.mark.parametrize("events", [0.001, 0.04, 0.3])
def test_a_fraction_of_a_fitted_event_has_the_upper_limit_of_one_event(events):
    def upper(events, exposure=200):
        left = np.array([-np.expm1(-events / exposure)])
        return limits(left, (1 - left) ** 2 * events / exposure**2, np.array([exposure]))[1]

    assert upper(events) == pytest.approx(upper(1))
    assert upper(1) == pytest.approx(-np.expm1(-np.exp(1.959964) / 200))
