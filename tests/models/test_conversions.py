import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decrement.models.competition import CONVERSIONS

# At S = 5 the paper prints 0.9993 for 0.9933.
TABLE_I = """
10 1.66667 0.99995 0.90909
5 1.4286 0.9933 0.8333
2 1.0000 0.8647 0.6667
1.5 0.8571 0.7769 0.6000
1 0.6667 0.6321 0.5000
0.9 0.6207 0.5934 0.4737
0.8 0.5714 0.5507 0.4444
0.7 0.5185 0.5034 0.4118
0.6 0.4615 0.4512 0.3750
0.5 0.4000 0.3935 0.3333
0.4 0.3333 0.3297 0.2857
0.3 0.2609 0.2592 0.2308
0.2 0.1818 0.1813 0.1667
0.1 0.09524 0.09516 0.0909
0.05 0.0487805 0.0487706 0.0476190
0.01 0.00995025 0.00995017 0.00990099
0.005 0.00498753 0.00498752 0.00497512
0.001 0.0009995002 0.00099950017 0.0009990010
"""


@pytest.mark.parametrize("row", TABLE_I.strip().splitlines())
def test_gini_table_i_is_reproduced_to_its_last_digit(row):
    rate, *printed = row.split()
    for name, text in zip(("uniform", "constant-force", "at-start"), printed, strict=True):
        q = CONVERSIONS[name].probability(np.float64(rate))
        assert f"{q:.{len(text) - 2}f}" == text


@given(st.sampled_from(list(CONVERSIONS)), st.floats(0, 10, allow_subnormal=False))
def test_each_conversion_round_trips(name, rate):
    conversion = CONVERSIONS[name]
    back = conversion.rate(conversion.probability(np.float64(rate)))
    assert back == pytest.approx(rate, rel=1e-11, abs=0)


def test_certainty_has_a_rate_only_if_events_are_spread_evenly():
    rates = {name: each.rate(np.float64(1)) for name, each in CONVERSIONS.items()}
    expected = {"constant-force": np.nan, "uniform": 2, "at-start": np.nan}
    assert rates == pytest.approx(expected, nan_ok=True)
