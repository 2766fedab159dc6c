import numpy as np
import pytest
from scipy.integrate import solve_ivp

from decrement.config.estimate import Estimate
from decrement.datasets.flags import Flag, flagged
from decrement.errors import Refusal
from decrement.transforms.estimate import estimate, review_estimate
from tests.tables import make_table

# l, d, K, S, q, q by mean durations, force of mortality, dependent q. Starred figures are mended.
TABLE_XVIII = """
2556 522 754 0.1765 0.1741 0.1780 0.00467 0.1737
3321 721 -28 0.2216 0.2178 0.2180 0.00483 0.2173
3441 822 -62 0.2480 0.2430 0.2411 0.00532 0.2424*
2794 725 -212 0.2761 0.2697 0.2697 0.00893 0.2685
2069 509 -107 0.2590 0.2533 0.2525 0.01394 0.2515
1646 373 -50 0.2341 0.2294 0.2301 0.02091 0.2270
1223 232 -61 0.1957 0.1923 0.1945 0.02776 0.1897*
869 180 -81 0.2220 0.2173 0.2173* 0.03985 0.2130
638 115 -51 0.1953 0.1915 0.1878 0.04663 0.1871
386 85 -36 0.2375 0.2325 0.2310 0.04650 0.2272
"""
TABLE_XIX = """
829 68 252 0.0688 0.0685 0.0712 0.00907 0.0682
1022 97 -32 0.0975 0.0970 0.0964 0.00700 0.0967
1036 124 -66 0.1225 0.1215 0.1236 0.00980 0.1209
738 99 -46 0.1368 0.1358 0.1385 0.01372 0.1349
584 95 10 0.1586 0.1571 0.1613 0.02810 0.1549
495 82 -14 0.1696 0.1679 0.1680 0.04095 0.1645
444 64 -19* 0.1502 0.1483 0.1473 0.06257 0.1437
355 37 -20 0.1090 0.1078 0.1072 0.06704 0.1043
220 24 -21 0.1168 0.1152 0.1146 0.08161 0.1106
129 12 -17 0.1003 0.0993 0.0996 0.08271 0.0953
"""
AGES = range(15, 65, 5)
both_provinces = pytest.mark.parametrize("text", [TABLE_XVIII, TABLE_XIX], ids=["XVIII", "XIX"])


def columns(text):
    return np.array(text.replace("*", "").split(), float).reshape(10, -1).T


@both_provinces
def test_movements_reproduce_gini_s_quotients_by_mean_durations(text):
    at_start, events, net, _, _, printed, *_ = columns(text)
    table = make_table(AGES, age_width=[5] * 10, events=events, at_start=at_start, net_entries=net)
    table = estimate(table, Estimate(temporary="all", mean_duration=0.08))
    assert table.q_temporary.values.ravel() == pytest.approx(printed, abs=1e-4)
    assert table.rate.values.ravel() == pytest.approx(printed / (1 - 0.08 * printed), abs=1e-4)


@both_provinces
def test_exposures_reproduce_gini_s_dependent_quotients(text):
    _, spells, _, rate, q, _, mortality, printed = columns(text)
    table = make_table(
        AGES,
        causes=["sickness", "death"],
        events=np.c_[spells, mortality * spells / q][:, None],
        exposure=spells / rate,
        time_away=spells / q - spells / rate,
    )
    settings = Estimate(temporary="sickness")
    table = estimate(table, settings)
    assert table.q_temporary_dependent.values.ravel() == pytest.approx(printed, abs=1e-4)
    assert [note.warning for note in review_estimate(table, settings)] == [True]


@pytest.mark.parametrize(("rate", "duration"), [(0.2, 0.05), (3, 0.5), (0.5, 10)])
def test_a_new_group_s_spells_solve_the_two_state_equations(rate, duration):
    def change(_, state):
        return [(1 - state[0]) / duration - rate * state[0], rate * state[0]]

    spells = solve_ivp(change, (0, 1), [1, 0], rtol=1e-10, atol=1e-12).y[1, -1]
    table = make_table([30], events=[100 * rate], exposure=[100])
    table = estimate(table, Estimate(temporary="all", mean_duration=duration))
    assert table.q_temporary_new.item() == pytest.approx(spells)


def test_no_spells_and_no_time_away_give_their_limits():
    table = make_table([30, 31, 32], events=[0, 0, 4], exposure=[10] * 3, time_away=[0, 1, 0])
    table = estimate(table, Estimate(temporary="all"))
    assert table.q_temporary_new.values.ravel() == pytest.approx([0, 0, 0.4])
    assert table.mean_duration.values.ravel() == pytest.approx([np.nan, np.nan, 0], nan_ok=True)


def test_more_time_away_than_was_lived_is_flagged():
    table = make_table([30, 31], events=[50, 1], at_start=[100, 100], net_entries=[0, 0])
    table = estimate(table, Estimate(temporary="all", mean_duration=14))
    assert flagged(table, Flag.AWAY_TOO_LONG).values.ravel().tolist() == [True, False]
    assert table.rate.values.ravel() == pytest.approx([np.nan, 1 / 86], nan_ok=True)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (Estimate(temporary="all"), "needs the time spent away"),
        (Estimate(temporary="sick", mean_duration=1), "not a cause"),
        (Estimate(temporary="all", mean_duration=1, method="DMG"), "one estimator"),
    ],
)
def test_incomplete_settings_are_refused(settings, words):
    with pytest.raises(Refusal, match=words):
        estimate(make_table([30], events=[5], at_start=[100], net_entries=[0]), settings)
