import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from decrement.models.competition import ASSUMPTIONS, CONVERSIONS, Competition

each_assumption = pytest.mark.parametrize("assumption", ASSUMPTIONS)
probability = st.just(0.0) | st.floats(1e-15, 0.85)
timed_causes = st.lists(st.tuples(probability, st.sampled_from("s-e")), min_size=1, max_size=6)


def year(timing, assumption="constant-force", conversion=None):
    """A letter a cause: s acts at the start, e at the end, and - throughout."""
    moments = np.array(list(timing))
    rule = CONVERSIONS[conversion] if conversion else ASSUMPTIONS[assumption].central
    return Competition(
        ASSUMPTIONS[assumption], rule, moments == "s", moments == "e", ~np.isin(moments, ["s", "e"])
    )


def test_gini_table_xvii_is_reproduced():
    rate = np.array([0.6275, 0.3413, 0.1715, 0.0829, 0.0195, 0.1894])
    total = np.array([0.6399, 0.3557, 0.1904, 0.1062, 0.0401, 0.2092])
    independent, dependent = year("--").probabilities(np.c_[rate, total - rate])
    printed = [
        [0.4635, 0.2872, 0.1562, 0.0786, 0.0191, 0.1709],
        [0.4661, 0.2892, 0.1576, 0.0796, 0.0193, 0.1725],
        [0.4727, 0.2993, 0.1734, 0.1007, 0.0393, 0.1888],
    ]
    found = np.array([dependent[:, 0], independent[:, 0], dependent.sum(axis=1)])
    assert found == pytest.approx(np.array(printed), abs=1e-4)


@pytest.mark.parametrize("causes", [1, 2, 3, 8, 21])
def test_uniform_single_equals_its_integrals(causes):
    q = np.random.default_rng(causes).uniform(0, 0.6, causes)
    model = year("-" * causes, "uniform-single")
    first = q[0] * quad(lambda t: np.prod(1 - t * q[1:]), 0, 1)[0]
    lived = quad(lambda t: np.prod(1 - t * q), 0, 1)[0]
    assert model.dependent(q)[0] == pytest.approx(first, rel=1e-12)
    assert model.rates(q)[0] == pytest.approx(first / lived, rel=1e-12)


def test_uniform_multiple_rates_are_over_the_lives_at_mid_year():
    model = year("--", "uniform-multiple")
    rates = model.rates(model.independent(np.array([0.02, 0.18])))
    assert rates == pytest.approx([0.02 / 0.9, 0.18 / 0.9])


@each_assumption
@given(timed_causes)
def test_dependent_probabilities_sum_to_the_total_and_lead_back(assumption, causes):
    q, timing = zip(*causes, strict=True)
    q, model = np.array(q), year(timing, assumption)
    dependent = model.dependent(q)
    assert dependent.sum() == pytest.approx(-np.expm1(np.log1p(-q).sum()), rel=1e-12, abs=0)
    assert model.independent(dependent) == pytest.approx(q, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("assumption", "conversion"),
    [*((name, None) for name in ASSUMPTIONS), *(("constant-force", name) for name in CONVERSIONS)],
)
@settings(max_examples=20)
@given(timed_causes)
def test_rates_lead_back_to_their_probabilities(assumption, conversion, causes):
    q, timing = zip(*causes, strict=True)
    q, model = np.array(q), year(timing, assumption, conversion)
    independent, dependent = model.probabilities(model.rates(q))
    assert independent == pytest.approx(q, rel=1e-9, abs=0)
    assert dependent == pytest.approx(model.dependent(q), rel=1e-9, abs=0)


@each_assumption
def test_causes_at_the_start_and_end_take_their_turns(assumption):
    dependent = year("e-s", assumption).dependent(np.array([0.5, 0.1, 0.2]))
    assert dependent == pytest.approx([0.8 * 0.9 * 0.5, 0.8 * 0.1, 0.2])


def test_timed_rates_are_events_over_the_years_lived():
    # Of 1000, 200 retire at once, 80 die at a constant force, and half of the rest lapse.
    lived = 80 / -np.log(0.9)
    independent, _ = year("s-e").probabilities(np.array([200, 80, 360]) / lived)
    assert independent == pytest.approx([0.2, 0.1, 0.5])


def test_a_certain_cause_takes_all_under_constant_force_and_several_share():
    dependent = year("---").dependent(np.array([[1, 0.3, 0], [1, 1, 0.5], [1, np.nan, 0]]))
    expected = np.array([[1, 0, 0], [0.5, 0.5, 0], [np.nan] * 3])
    assert dependent == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("q", [[1, 0.3, 0], [1, 1, 0.2], [1, 1, 1], [0, 0, 0], [0.999, 0.999, 0.9]])
def test_uniform_single_leads_back_from_certainty(q):
    model = year("---", "uniform-single")
    assert model.independent(model.dependent(np.array(q, float))) == pytest.approx(q, abs=1e-4)


@each_assumption
def test_a_cause_that_takes_nobody_stays_zero_when_all_leave(assumption):
    assert year("--", assumption).independent(np.array([1.0, 0])) == pytest.approx([1, 0])


def test_very_large_rates_keep_their_proportions():
    assert year("--").probabilities(np.array([365.0, 730]))[1] == pytest.approx([1 / 3, 2 / 3])


@each_assumption
def test_an_impossible_cell_is_missing_and_spares_its_neighbour(assumption):
    model = year("--", assumption)
    for convert in (model.dependent, model.independent):
        found = convert(np.array([[1.2, 0.1], [0.25, 0]]))
        assert found == pytest.approx(np.array([[np.nan, np.nan], [0.25, 0]]), nan_ok=True)
