import numpy as np
import pandas as pd
import pytest
import xarray as xr

import decrement
from decrement.datasets import examples
from decrement.datasets.flags import Flag, flagged
from tests.tables import make_table, nothing_computed

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")

AGES, YEARS = np.arange(60, 80), np.arange(2000, 2016)
FALLING = 0.01 * 1.1 ** (AGES[:, None] - 60) * 0.98 ** (YEARS - 2015)
MODELS = ("lee-carter", "cbd", "apc")


def table_of(rates, exposure=1e6, age=AGES, calendar=YEARS, estimate=None, **axes):
    events = np.asarray(rates) * exposure
    table = make_table(age, calendar=calendar, events=events, exposure=exposure, **axes)
    return decrement.estimate(table, **estimate or {})


def wandering(seed=1):
    return FALLING * np.exp(np.random.default_rng(seed).normal(0, 0.02, len(YEARS)).cumsum())


@pytest.fixture(scope="module")
def danish_men():
    cells = pd.read_csv(f"{examples.__path__[0]}/denmark/denmark.csv").query("sex == 'male'")
    return decrement.estimate(decrement.tabulate(cells.drop(columns="sex"), kind="exposures"))


@pytest.mark.parametrize(
    ("model", "deviance", "freedom", "rate"),
    [
        ("lee-carter", 1734.8397, 1258, (0.0102843, 0.0075323, 0.0140418)),
        ("cbd", 2003.8295, 1287, (0.0111037, 0.0086373, 0.0142743)),
        ("apc", 1577.8770, 1221, ()),
    ],
)
def test_danish_men_are_fitted_as_by_gnm_and_glm_in_r(danish_men, model, deviance, freedom, rate):
    found = decrement.forecast(danish_men, model=model, ages=(55, 89)).squeeze()
    assert found.forecast_deviance == pytest.approx(deviance, abs=1e-3)
    assert (found.forecast_residual**2).sum() == pytest.approx(deviance, abs=1e-3)
    assert found.forecast_degrees_of_freedom == freedom
    at = found.sel(age=65, forecast_year=2030)
    for end, expected in zip(("", "_lower", "_upper"), rate, strict=False):
        assert at[f"forecast_rate{end}"] == pytest.approx(expected, abs=1e-7)
    assert found.forecast_rate.sel(age=[54, 90]).isnull().all()


def test_the_published_parameters_give_the_fitted_rates_under_their_constraints(danish_men):
    lc, apc = (
        decrement.forecast(danish_men, model=model, ages=(55, 89)).squeeze().sel(age=slice(55, 89))
        for model in ("lee-carter", "apc")
    )
    log_rate = lc.forecast_a + lc.forecast_b * lc.forecast_k
    np.testing.assert_allclose(np.exp(log_rate), lc.forecast_fitted)
    g = apc.forecast_g
    log_rate = apc.forecast_a + apc.forecast_k + g.sel(forecast_cohort=apc.calendar - apc.age)
    np.testing.assert_allclose(np.exp(log_rate), apc.forecast_fitted)
    sums = [lc.forecast_b - 1 / 35, lc.forecast_k, apc.forecast_k, g, g * g.forecast_cohort]
    np.testing.assert_allclose([each.sum() for each in sums], 0, atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_a_steady_fall_goes_on_past_a_skipped_epidemic(model):
    shocked = FALLING * np.where(np.isin(YEARS, (2010, 2015)), 1.5, 1)
    found = decrement.forecast(table_of(shocked), model=model, skip_years=[2010, 2015], backtest=4)
    found = found.squeeze()
    expected = FALLING[:, -1:] * 0.98 ** np.arange(1, 31)
    for name in ("forecast_rate", "forecast_rate_upper"):
        np.testing.assert_allclose(found[name], expected, rtol=1e-5)
    np.testing.assert_allclose(found.forecast_q_independent, -np.expm1(-expected), rtol=1e-5)
    np.testing.assert_allclose(found.improvement, 0.02)
    assert found.forecast_fitted.sel(calendar=2010).isnull().all()
    assert (found.backtest_error, found.backtest_coverage) == (pytest.approx(0, abs=1e-6), 1)
    assert found.backtest_bias_no_change == pytest.approx(4 / sum(0.98 ** np.arange(2, 6)) - 1)


def test_a_step_over_a_skipped_year_has_twice_the_variance():
    log_rate = np.array([0, -0.1, 9, -0.1, -0.4, -0.5]) - 9
    table = table_of([np.exp(log_rate)], age=[60], calendar=YEARS[:6])
    found = decrement.forecast(table, skip_years=[2002], horizon=2).squeeze()
    variance = (0.2**2 / 2 + 0.2**2) / 3 * (2 + 2**2 / 5)
    assert np.log(found.forecast_rate_upper[1]) == pytest.approx(-9.7 + 1.959964 * variance**0.5)


def test_a_cohort_seen_in_one_cell_is_not_carried_forward():
    odd = FALLING.copy()
    odd[0, -1] *= 2
    found = decrement.forecast(table_of(odd), model="apc").squeeze()
    np.testing.assert_allclose(found.forecast_rate[:, 0], FALLING[:, -1] * 0.98, rtol=1e-6)


def expectancy(rates):
    """By the book: a constant force in each year, and the last for ever."""
    alive = np.exp(-np.cumsum([0, *rates[:-1]]))
    return (-np.diff(alive) / rates[:-1]).sum() + alive[-1] / rates[-1]


@pytest.mark.parametrize("name", ["forecast_ex", "forecast_cohort_ex"])
def test_life_expectancy_and_its_limits_are_those_of_simulated_paths(name):
    rates = wandering()
    twins = np.stack([rates / 4, rates * 3 / 4], axis=2)
    table = table_of(twins, causes=("a", "b"))
    found = decrement.forecast(table, ages=(60, 74), horizon=5).squeeze()
    found = found.sel(age=60, forecast_year=2020)
    steps, random = np.diff(np.log(rates[0])), np.random.default_rng(2)
    ahead = 4 + np.arange(20) * (name == "forecast_cohort_ex")

    def along(steps):
        return expectancy(rates[:, -1] * np.exp(steps.cumsum()[ahead]))

    assert found[name] == pytest.approx(along(np.full(24, steps.mean())))
    drifts = random.normal(steps.mean(), steps.std(ddof=1) / 15**0.5, (4000, 1))
    paths = np.log([along(each) for each in random.normal(drifts, steps.std(ddof=1), (4000, 24))])
    width = np.log(found[f"{name}_upper"] / found[f"{name}_lower"])
    assert width == pytest.approx(2 * 1.96 * paths.std(), rel=0.04)


def test_abridged_ages_stand_at_their_middles():
    age, width = np.array([60, 61, 65, 70]), np.array([1, 4, 5, np.inf])
    rates = 0.01 * 1.1 ** np.array([[0.5], [3], [7.5], [12.5]]) * np.ones(len(YEARS))
    table = table_of(rates, age=age, age_width=width)
    found = decrement.forecast(table, model="cbd").squeeze()
    np.testing.assert_allclose(found.forecast_k2, np.log(1.1))
    np.testing.assert_allclose(found.forecast_ex[:, 0], decrement.life_table(table).ex[:, 0, 0])
    with pytest.raises(decrement.Refusal, match="single years of age"):
        decrement.forecast(table, model="apc")


@pytest.mark.parametrize("model", MODELS)
def test_a_failed_fit_is_missing_flagged_and_named_and_stops_no_other(model):
    rates = np.stack([FALLING, FALLING * (YEARS != 2003), 0 * FALLING], axis=2)[:, :, None]
    with pytest.warns(decrement.TableWarning, match='did not converge.*groups "b", "c"'):
        found = decrement.forecast(table_of(rates, groups="abc"), model=model)
    others = ["age", "calendar", "cause"]
    assert flagged(found, Flag.FORECAST_FAILED).all(others).values.tolist() == [False, True, True]
    for name in ("forecast_rate", "forecast_q_dependent", "forecast_ex"):
        assert found[name].sel(group="a").notnull().all()
        assert found[name].sel(group=["b", "c"]).isnull().all()


def test_ages_and_causes_without_events_do_not_stop_life_expectancy():
    rates = np.stack([FALLING, FALLING * (AGES >= 65)[:, None], 0 * FALLING], axis=2)
    with pytest.warns(decrement.TableWarning, match="ages 60-64.*No year had an event"):
        found = decrement.forecast(table_of(rates, causes="abc"), horizon=1).squeeze()
    assert found.forecast_ex[0] == pytest.approx(expectancy(rates[:, -1].sum(axis=1) * 0.98))


def test_a_timed_cause_keeps_its_probabilities():
    rates = np.stack([FALLING[:, -1:] + 0 * YEARS, 0.3 + 0 * FALLING], axis=2)
    table = table_of(rates, causes="ab", estimate={"timing": {"b": "end"}})
    found, last = decrement.forecast(table, horizon=1), decrement.life_table(table)
    np.testing.assert_allclose(found.forecast_q_dependent[:, 0], last.q_dependent[:, -1])
    np.testing.assert_allclose(found.forecast_ex[:, 0], last.ex[:, -1])


def test_amounts_have_a_forecast_of_their_own():
    table = table_of(FALLING, events_amount=FALLING * 4e6, exposure_amount=5e6)
    found = decrement.forecast(table)
    np.testing.assert_allclose(found.forecast_rate_amount, 0.8 * found.forecast_rate)


@pytest.mark.parametrize("keys", [{"model": "apc"}, {"model": "scale", "improvement": 0.01}])
def test_a_lazy_table_stays_lazy_and_gives_the_same(keys):
    rates = np.stack([wandering(1), wandering(2)], axis=2)[:, :, None]
    table = table_of(rates, groups="ab")
    with nothing_computed():
        lazy = decrement.forecast(table.chunk(group=1), backtest=3, **keys)
    xr.testing.assert_allclose(lazy.compute(), decrement.forecast(table, backtest=3, **keys))


def test_a_scale_by_year_and_group_has_its_last_year_carried_on():
    scale = pd.MultiIndex.from_product(
        [AGES, [2016, 2017], ["f", "m"]], names=["age", "calendar", "group"]
    ).to_frame()
    scale["improvement"] = (scale.calendar - 2015) * 0.01 * (scale.group == "f")
    table = table_of(FALLING, groups=["F", "m"])
    keys = {"model": "scale", "improvement": scale.reset_index(drop=True), "groups": {"F": "f"}}
    found = decrement.forecast(table, horizon=3, **keys).forecast_rate.squeeze()
    np.testing.assert_allclose(found[0].T, 0.01 * np.cumprod([[0.99, 0.98, 0.98], [1, 1, 1]], 1))
    with pytest.raises(decrement.Refusal, match="no figure at age 79"):
        decrement.forecast(table, **keys | {"improvement": keys["improvement"].query("age < 79")})


def test_a_published_table_is_improved_from_its_base_year_and_still_closes():
    published = pd.DataFrame({"age": [98, 99, 100], "q_independent": [0.3, 0.4, 1]})
    table = decrement.estimate(decrement.tabulate(published, kind="probabilities"))
    found = decrement.forecast(table, model="scale", improvement=0.1, base_year=2012).squeeze()
    expected = [1 - 0.7**0.81, 1 - 0.6**0.81, 1]
    np.testing.assert_allclose(found.forecast_q_independent.sel(forecast_year=2014), expected)
    with pytest.raises(decrement.Refusal, match="needs events and exposure"):
        decrement.forecast(table)


CELLS = pd.DataFrame(
    {
        "age": AGES.repeat(len(YEARS)),
        "calendar": np.tile(YEARS, len(AGES)),
        "events": 1e5 * FALLING.ravel(),
        "exposure": 1e5,
    }
)


@pytest.mark.parametrize(
    ("cells", "grid", "keys", "message"),
    [
        (CELLS[CELLS.calendar < 2002], {}, {}, "at least 5 years, but has 2"),
        (CELLS, {}, {"backtest": 14}, "19 years with this backtest"),
        (CELLS[CELLS.calendar != 2004], {}, {}, "nothing for 2004.*skip_years"),
        (CELLS, {"calendar": "pooled"}, {}, "pooled periods. Take calendar out"),
        (CELLS, {"rolling": 3}, {}, "overlap. Take rolling out"),
        (CELLS, {}, {"ages": (90, 99)}, "0 start from 90 to 99"),
        (CELLS, {}, {"model": "scale"}, "needs improvement"),
        (CELLS, {}, {"improvement": 0.01}, 'is for model = "scale"'),
    ],
)
def test_bad_input_is_refused_with_the_mend(cells, grid, keys, message):
    table = decrement.estimate(decrement.tabulate(cells, kind="exposures", grid=grid))
    with pytest.raises(decrement.Refusal, match=message):
        decrement.forecast(table, **keys)


def test_a_gap_that_is_skipped_is_bridged():
    table = decrement.estimate(decrement.tabulate(CELLS[CELLS.calendar != 2004], kind="exposures"))
    assert decrement.forecast(table, skip_years=[2004]).forecast_rate[0, 0] == pytest.approx(0.0098)
    with pytest.raises(decrement.Refusal, match="needs every year"):
        decrement.forecast(table.chunk()).compute()


def test_a_timed_cause_in_a_growing_book_is_measured_against_those_at_risk():
    # Each year twice as many join in July, and a fifth of them lapse on their first anniversary.
    policies = pd.DataFrame(
        {"issue": f"{year}-07-01", "exit": f"{year + 1}-07-{1 if lapses else 9:02}", "status": code}
        for year in range(2010, 2015)
        for lapses, code in [(True, "lapse"), *[(False, "A")] * 4] * 2 ** (year - 2010)
    )
    table = decrement.tabulate(
        policies.assign(entry=policies.issue),
        kind="records",
        censored="A",
        columns={"issue": "issue"},
        timing={"lapse": "end"},
        time={"scale": "duration", "end": pd.Timestamp("2014-12-31").date()},
    )
    found = decrement.forecast(decrement.estimate(table), horizon=2)
    np.testing.assert_allclose(found.forecast_q_independent[0], 0.2)


def test_a_release_has_the_forecast_as_xtbml_and_a_scale_that_reads_back(tmp_path):
    CELLS.to_csv(tmp_path / "cells.csv", index=False)
    study = {
        "input": {"path": str(tmp_path / "cells.csv"), "kind": "exposures"},
        "forecast": {"ages": [65, 75], "horizon": 3, "backtest": 2},
        "publish": {"formats": ["csv", "xtbml", "html"]},
    }
    release = decrement.run(study, out=tmp_path / "out", direct=True)
    written = decrement.tabulate(release / "xtbml/forecast_all_all.xml", kind="probabilities")
    assert written.calendar.values.tolist() == [2016, 2017, 2018]
    rates = FALLING[5:16, -1:] * 0.98 ** np.arange(1, 4)
    np.testing.assert_allclose(written.q_independent.squeeze(), -np.expm1(-rates))
    compared = decrement.compare_with_standard(
        table_of(FALLING),
        table=pd.DataFrame({"age": AGES, "rate": FALLING[:, 0]}),
        improvement=release / "improvement.csv",
        base_year=2000,
    )
    np.testing.assert_allclose(compared.expected_events, compared.events)
    report = (release / "report.html").read_text()
    assert "Life expectancy at 65, forecast" in report
    assert f">{expectancy(FALLING[5:, -1] * 0.98):.1f} (" in report


def test_a_chance_trend_at_a_last_age_with_few_events_is_not_carried_to_older_ones():
    exposure = np.where(AGES[:, None] < 78, 1e6, 300.0) * np.ones(len(YEARS))
    rates = FALLING * np.where(AGES[:, None] == 78, 0.92 ** (YEARS - 2015), 1)
    found = decrement.forecast(table_of(rates, exposure), ages=(60, 78)).squeeze()
    last = found.forecast_rate_extended.sel(age=79)
    np.testing.assert_allclose(last, FALLING[-1, -1] * 0.98 ** np.arange(1, 31), rtol=0.01)


def test_a_last_class_that_improves_much_faster_than_the_others_is_warned_of():
    rates = FALLING * np.where(AGES[:, None] == 79, 0.95 ** (YEARS - 2015), 1)
    with pytest.warns(decrement.TableWarning, match="last class improves much faster"):
        decrement.forecast(table_of(rates))
