import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decrement.models.life_table.rules import RULES, survival_curve

classes = st.lists(
    st.tuples(st.integers(1, 20), st.one_of(st.just(0.0), st.floats(1e-12, 5))), max_size=12
)


def test_uneven_classes_follow_the_closed_form_of_constant_forces():
    table = survival_curve([60, 65, 70], [0.02, 0.04, 0.1])
    e65 = (1 - np.exp(-0.2)) / 0.04 + np.exp(-0.2) * 10
    e60 = (1 - np.exp(-0.1)) / 0.02 + np.exp(-0.1) * e65
    np.testing.assert_allclose(table.ex, [e60, e65, 10], rtol=1e-14)


def test_a_class_without_events_is_lived_in_full():
    table = survival_curve([0, 5], [0, 0.5])
    assert (table.nqx[0], table.nax[0], table.ex[0]) == (0, 2.5, 7)


def test_chiang_gives_a_tenth_only_to_the_first_year_of_life():
    assert list(survival_curve([0, 1, 5], [0.01] * 3, "chiang").nax[:2]) == [0.1, 2]
    assert survival_curve([0, 5], [0.01] * 2, "chiang").nax[0] == 2.5
    assert survival_curve([60, 61], [0.01] * 2, "chiang").nax[0] == 0.5


@pytest.mark.parametrize(
    ("male_share", "rate", "nax"),
    [
        (1, 0.01, 0.1293355),
        (1, 0.05, 0.1913305),
        (1, 0.1, 0.29915),
        (0, 0.01, 0.1284773),
        (0, 0.05, 0.2407145),
        (0, 0.1, 0.31411),
    ],
)
def test_hmd_follows_the_protocols_lines_at_age_0(male_share, rate, nax):
    assert survival_curve([0, 1], [rate, 1], "hmd", male_share).nax[0] == pytest.approx(nax)


@given(classes, st.sampled_from(list(RULES)))
def test_every_rule_gives_a_possible_table_that_has_the_rates_it_was_given(classes, rules):
    age = np.cumsum([0, *(width for width, _ in classes)])
    rate = [*(rate for _, rate in classes), 0.5]
    table = survival_curve(age, rate, rules)
    assert ((table.nqx >= 0) & (table.nqx <= 1)).all()
    np.testing.assert_allclose(table.nqx / table.lived, rate, rtol=1e-9)
    assert (table.lx * table.lived).sum() == pytest.approx(table.ex[0])


@pytest.mark.parametrize(
    ("age", "rate"), [([0, 1], [0.1]), ([1, 0], [1, 1]), ([0, 1], [-1, 1]), ([0, 1], [1, 0])]
)
def test_rates_that_make_no_table_are_refused(age, rate):
    with pytest.raises(ValueError, match="rate"):
        survival_curve(age, rate)
