import threading

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError

from decrement.config.estimate import Estimate
from decrement.config.graduate import Graduate
from decrement.datasets.flags import Flag, flagged
from decrement.datasets.table import chunked, with_assumptions
from decrement.errors import Refusal
from decrement.models.laws.unbounded import Gompertz, Kannisto
from decrement.transforms.graduate import STAGE, batches, graduate, review_graduate
from decrement.transforms.processes import _Worker
from tests.tables import make_table, nothing_computed, with_variables

AGE = np.arange(50, 90)
DEATH = Gompertz(3e-5, 1.1)
OPEN = np.r_[np.ones(39), np.inf]


@pytest.fixture(scope="module")
def worker():
    yield (started := _Worker())
    started.stop()


def exact(rate=None, age=AGE, lives=1e4, **axes):
    """A table whose events are exactly those expected."""
    rate = DEATH.force(age + 0.5) if rate is None else rate
    return make_table(age, events=lives * rate, exposure=np.full(len(age), lives), **axes)


def sampled(years=3, groups="ab", levels=1.0):
    rate = np.column_stack([DEATH.force(AGE + 0.5), np.full(40, 0.05)])[:, None, :, None]
    mean = np.broadcast_to(5000 * rate * levels, (40, years, 2, len(groups)))
    return make_table(
        AGE,
        calendar=2000 + np.arange(years),
        causes=("death", "lapse"),
        groups=list(groups),
        events=np.random.default_rng(0).poisson(mean),
        exposure=np.full(40, 5000),
    )


def with_select(table, period):
    entry_age, duration = np.arange(40, 55), np.arange(period)
    rate = DEATH.force(entry_age)[:, None] * 1.2**duration
    shape = (*rate.shape, table.sizes["cause"], table.sizes["group"])
    table = with_variables(
        table.assign_coords(entry_age=entry_age, duration=duration),
        select_events=1e4 * rate[..., None, None] * np.ones(shape),
        select_exposure=np.full(shape, 1e4)[:, :, 0],
    )
    return table, rate


def run(table, **keys):
    return STAGE.apply(table, Graduate(**keys))


def said(table, **keys):
    return " ".join(note.text for note in review_graduate(run(table, **keys), Graduate(**keys)))


@pytest.mark.parametrize(
    "keys",
    [
        {"extrapolate_to": 95, "old_age_law": "kannisto", "old_age_from": 85},
        {"method": "whittaker-2d", "ages": (60, 80), "causes": {"death": {"method": "best"}}},
    ],
)
def test_the_stage_is_lazy_and_chunked_equals_unchunked(keys, monkeypatch):
    monkeypatch.setattr("decrement.datasets.table.CELLS_PER_CHUNK", 1)
    table, _ = with_select(sampled(), 3)
    with nothing_computed():
        lazy = run(chunked(table), **keys)
    xr.testing.assert_allclose(lazy.compute(), run(table, **keys), rtol=1e-9)


@pytest.mark.parametrize("method", ["whittaker-2d", "best"])
def test_batches_of_groups_fitted_in_a_worker_process_equal_one_batch(method, worker, monkeypatch):
    table, _ = with_select(sampled(groups="abc", levels=np.array([1, 2, 3])), 3)
    keys = {"method": method, "compare_groups": [["a", "b"], ["b", "c"]]}
    whole, turn = run(table, **keys), threading.Lock()

    def in_worker(*arguments):
        with turn:
            return worker.call(*arguments)

    monkeypatch.setattr(batches, "CURVES_AT_ONCE", 3)
    monkeypatch.setattr(batches, "call_on_free_core", in_worker)
    xr.testing.assert_allclose(run(table, **keys), whole, rtol=1e-9)


def test_only_the_chosen_ages_are_fitted_and_given():
    table = exact()
    table["events"][:5] *= 9
    result = run(table, ages=(55, 79))
    expected = np.where((AGE >= 55) & (AGE <= 79), DEATH.force(AGE + 0.5), np.nan)
    assert_allclose(result["rate_graduated"].squeeze(), expected)
    assert_array_equal(result["q_total_graduated"].isnull().squeeze(), np.isnan(expected))
    assert not result["flag"].any()


def test_extrapolation_adds_unreported_ages_for_the_cause_that_asks():
    table = exact(causes=("death", "lapse"))
    result = run(table, causes={"death": {"extrapolate_to": 100}}).sel(age=slice(90, None))
    rate = result["rate_graduated"].squeeze()
    assert_allclose(rate.sel(cause="death"), DEATH.force(np.arange(90, 101) + 0.5))
    assert rate.sel(cause="lapse").isnull().all()
    assert result["events"].isnull().all()
    assert (result["age_width"] == 1).all()
    assert not result["flag"].any()
    assert result.attrs["last_reported_age"] == rate.attrs["last_reported_age"] == 89


def test_extrapolation_that_was_not_asked_for_is_flagged_but_a_gap_is_not():
    table = exact()
    table["exposure"][[0, 20, 39]] = [[[0]], [[np.nan]], [[0]]]
    result = run(table)
    assert_allclose(result["rate_graduated"].squeeze(), DEATH.force(AGE + 0.5))
    assert AGE[flagged(result, Flag.GRADUATED_BEYOND_DATA).squeeze()].tolist() == [50, 89]


def test_wide_classes_are_fitted_at_their_midpoints():
    age, width = np.array([30, 31, 35, 40, 50, 70]), np.array([1, 4, 5, 10, 20, 5])
    result = run(exact(DEATH.force(age + width / 2), age, age_width=width), method="gompertz")
    assert result["parameter"].values.tolist() == ["gompertz B", "gompertz c"]
    assert_allclose(result["law_parameter"].squeeze(), [3e-5, 1.1])


def test_the_open_class_is_not_fitted_on_and_stays_crude():
    table = exact(age_width=OPEN)
    table["events"][-1] *= 3
    rate = run(table)["rate_graduated"].squeeze()
    assert_allclose(rate, np.r_[DEATH.force(AGE[:-1] + 0.5), np.nan])


def test_an_extrapolated_open_class_gives_the_curves_life_expectancy():
    table = exact(age_width=OPEN, causes=("a", "b"))
    last = run(table, extrapolate_to=89).isel(age=-1).squeeze()
    assert_allclose(
        1 / last["rate_graduated"].sum(), Gompertz(6e-5, 1.1).expectation(89), rtol=5e-3
    )
    assert (last["rate_graduated_lower"] < last["rate_graduated"]).all()


def test_a_law_takes_over_at_the_oldest_ages():
    law = Kannisto(2e-6, 0.135)
    table = exact(law.force(AGE + 0.5))
    table["events"][-3:] *= 0.5
    result = run(table, ages=(50, 86), old_age_law="kannisto", old_age_from=85)
    assert_allclose(result["rate_graduated"].squeeze()[35:], law.force(AGE[35:] + 0.5), rtol=1e-6)
    assert_allclose(result["law_parameter"].sel(parameter="old-age kannisto b"), 0.135, rtol=1e-6)


def test_ages_past_the_end_of_a_law_are_missing_and_flagged_with_no_infinity():
    result = run(exact(1 / (95 - AGE - 0.5)), method="de-moivre", extrapolate_to=100)
    ended = flagged(result, Flag.GRADUATION_HAS_NO_RATE).squeeze()
    assert result["age"][ended].values.tolist() == list(range(95, 101))
    assert_array_equal(result["rate_graduated"].isnull().squeeze(), ended)
    assert not any(np.isinf(values).any() for values in result.data_vars.values())


def test_a_cause_with_too_few_events_is_flagged_and_changes_no_other_rate():
    table = sampled()
    whole = run(table)
    table["events"][:, 0, 1, 0] = AGE == 60
    result = run(table)
    broken = flagged(result, Flag.TOO_FEW_TO_GRADUATE)
    assert broken.sum() == broken[:, 0, 1, 0].sum() == 40
    assert_array_equal(result["rate_graduated"], whole["rate_graduated"].where(~broken))
    assert result["q_dependent_graduated"].isnull().equals(broken)
    total = result["rate_graduated"][10, 0, 0, 0] + 1 / 5000
    assert_allclose(result["q_total_graduated"][10, 0, 0], 1 - np.exp(-total))


def test_a_law_that_cannot_be_fitted_is_flagged_and_missing():
    result = run(exact(0.1 * 0.97**AGE), method="achard")
    assert flagged(result, Flag.GRADUATION_FAILED).all()
    assert result[["rate_graduated", "law_parameter", "test_p"]].count().to_dataarray().sum() == 0


@pytest.mark.parametrize("assumption", ["constant-force", "uniform-single"])
def test_graduated_probabilities_agree_with_each_other(assumption):
    result = graduate(with_assumptions(sampled(1), Estimate(assumption=assumption)), Graduate())
    total = result["q_total_graduated"]
    assert_allclose(result["q_dependent_graduated"].sum("cause"), total)
    assert_allclose(1 - (1 - result["q_independent_graduated"]).prod("cause"), total)


def test_the_covariance_sums_those_of_the_causes():
    result = run(exact(np.full(40, 0.01), causes=("a", "b")), method="exponential")
    assert_allclose(result["rate_graduated_covariance"], 2 * 0.01 / 4e5, rtol=1e-6)
    assert_allclose(result["rate_graduated_upper"], 0.01 * np.exp(1.959964 / 4000**0.5), rtol=1e-6)


def test_intervals_are_widened_by_the_contagion_on_request():
    table = exact(0.01 + 0.003 * (-1) ** AGE)
    plain, wide = (run(table, method="exponential", widen_intervals=w) for w in (False, True))
    factor = 9 * 40 / 39
    assert_allclose(plain["contagion"], factor - 1)
    assert_allclose(wide["rate_graduated_covariance"], factor * plain["rate_graduated_covariance"])
    assert_allclose(wide["law_parameter_se"], factor**0.5 * plain["law_parameter_se"])
    assert "vary 9.2 times as much" in said(table, method="exponential")


@pytest.mark.parametrize("period", [1, 2, 5])
def test_a_log_linear_select_table_comes_back(period):
    table, rate = with_select(exact(), period)
    table["select_exposure"][7] = 0
    result = run(table)
    assert_allclose(result["select_rate_graduated"][..., 0, 0], rate, rtol=1e-6)
    assert_allclose(
        result["select_q_independent_graduated"][..., 0, 0], -np.expm1(-rate), rtol=1e-6
    )


def test_a_select_table_with_no_events_is_named_in_a_warning():
    table, _ = with_select(sampled(1), 3)
    table["select_events"][:, :, 1, 0] = 0
    assert 'select rates are missing for cause "lapse", group "a":' in said(table)


def test_kullbacks_test_tells_groups_that_differ_from_groups_that_do_not():
    table = sampled(1, "abc", levels=np.array([1, 1, 1.2]))
    text = said(table, compare_groups=[("a", "b"), ("a", "c")])
    assert "a against b: no clear difference" in text
    assert 'a against c: the levels differ for cause "death"; cause "lapse"' in text
    assert (run(table, compare_groups=[("a", "c")])["kullback"] < 0).all()


def test_the_review_ranks_the_laws_and_names_a_failed_test():
    text = said(sampled(1, "a"), method="best", laws=["weibull", "exponential"])
    assert 'Laws by AIC for cause "death", best first: weibull' in text
    assert 'chi-square test fails clearly for cause "death":' in said(
        sampled(1, "a"), method="exponential"
    )


def test_the_review_warns_of_infant_deaths_under_a_smooth_curve():
    age = np.arange(40)
    table = exact(np.where(age == 0, 0.005, 2e-4), age, lives=1e5)
    assert "set ages = [1, 39]" in said(table, smoothing=1e4, keep_spikes=False)
    assert "age 0" not in said(table, ages=(1, 39))


def test_a_surface_of_one_period_is_a_curve_and_says_so():
    table = sampled(1)
    assert run(table, method="whittaker-2d")["rate_graduated"].equals(run(table)["rate_graduated"])
    assert "cannot smooth across 1 period" in said(table, method="whittaker-2d")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"ages": (10, 20)}, "start at ages 50 to 88"),
        ({"extrapolate_to": 110}, r"open class 89\+"),
        ({"causes": {"al": {}}}, 'Did you mean "all"'),
        ({"compare_groups": [("all", "x")]}, '"x", which is not a group'),
        ({"old_age_law": "kannisto"}, "Lower old_age_from"),
    ],
)
def test_keys_that_the_table_cannot_meet_are_refused(keys, words):
    with pytest.raises(Refusal, match=words):
        run(exact(age_width=OPEN), **keys)


def test_a_table_of_probabilities_is_refused():
    with pytest.raises(Refusal, match="probabilities has neither"):
        run(make_table(AGE, q_independent=np.full(40, 0.1)))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"method": "gompertz", "smoothing": 10}, "smoothing needs"),
        ({"causes": {"a": {"laws": ["siler"]}}}, 'for "a", laws needs'),
        ({"old_age_from": 90}, "needs a law"),
        ({"ages": (90, 30)}, "first age and then the last"),
        ({"ages": (30, 90), "extrapolate_to": 80}, "below the last"),
    ],
)
def test_keys_that_conflict_or_do_nothing_are_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        Graduate(**keys)


def test_groups_are_said_to_share_a_table_only_for_the_curves_tested():
    text = said(sampled(years=1), causes={"lapse": {"method": "none"}})
    assert 'no clear difference in level for cause "death", so' in text


def test_kullbacks_note_names_a_pooled_period_in_full():
    table = sampled(years=2, levels=np.array([1, 2]))
    table = table.assign_coords(calendar=[2005, 2015], calendar_width=("calendar", [10, 10]))
    assert 'year 2015-2024, cause "death"' in said(table)


def test_a_graduated_probability_above_one_is_flagged():
    table = graduate(
        with_assumptions(exact(np.full(40, 3.0)), Estimate(conversion="uniform")), Graduate()
    )
    assert_allclose(table["q_independent_graduated"], 3 / 2.5)
    assert flagged(table, Flag.IMPOSSIBLE_PROBABILITY).all()
