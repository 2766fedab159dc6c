import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import xlogy

from decrement.models.graduation import penalised
from decrement.models.graduation.curves import FitStatus
from decrement.models.graduation.penalised import difference_matrix
from decrement.models.graduation.whittaker import whittaker, whittaker_surface
from tests.models.graduation.denmark import danish_women

AGE = np.arange(40, 80) + 0.5


def roughness(size, order=2):
    differences = np.diff(np.eye(size), order, axis=0)
    return differences.T @ differences


def dense_fit(events, exposure, penalty, null):
    """Log rates, covariance and criterion, by plain Newton steps on full matrices."""
    t = np.full(len(events), np.log(events.sum() / exposure.sum()))
    for _ in range(40):
        fitted = exposure * np.exp(t)
        hessian = np.diag(fitted) + penalty
        t += np.clip(np.linalg.solve(hessian, events - fitted - penalty @ t), -2, 2)
    deviance = 2 * (xlogy(events, events) - xlogy(events, fitted) - events + fitted).sum()
    volumes = np.linalg.slogdet(hessian)[1] - np.log(np.linalg.eigvalsh(penalty)[null:]).sum()
    return t, np.linalg.inv(hessian), deviance + t @ penalty @ t + volumes


def wavy(seed, series=1, lives=3000.0):
    exposure = np.full((series, len(AGE)), lives)
    rate = 3e-5 * 1.1**AGE * np.exp(0.4 * np.sin(AGE / 4))
    return np.random.default_rng(seed).poisson(exposure * rate).astype(float), exposure


# R's mgcv 1.8-41, with the same penalty through paraPen and method = "REML": log rates and their
# standard errors at ages 20, 50 and 79, and the effective degrees of freedom.
MGCV = {
    1: ([-8.0591634, -5.4499166, -2.9081527], [0.17788711, 0.06939002, 0.03113017], 35.232374),
    2: ([-8.2947049, -5.4775833, -2.9149426], [0.12453999, 0.02699569, 0.02206853], 6.701369),
    3: ([-8.1704037, -5.4690378, -2.9069541], [0.14763108, 0.02449180, 0.02249882], 6.074387),
}


@pytest.mark.parametrize("order", MGCV)
def test_curve_agrees_with_mgcv(order):
    age, events, exposure = danish_women((20, 79), (1990, 1990))
    curves, _ = whittaker(age, events, exposure, order=order)
    log_rate, error, edf = MGCV[order]
    assert_allclose(curves.log_rate[0, [0, 30, 59]], log_rate, atol=3e-5)
    assert_allclose(np.sqrt(curves.variance[0, [0, 30, 59]]), error, rtol=2e-4)
    assert_allclose((curves.variance * curves.expected(exposure)).sum(), edf, rtol=2e-4)


def test_surface_agrees_with_mgcv():
    age, events, exposure = danish_women((70, 89), (1990, 1997))
    curves, smoothing = whittaker_surface(age, np.arange(8.0), events, exposure)
    cells = [0, 70, 159]
    assert_allclose(curves.log_rate.ravel()[cells], [-3.7664327, -2.7831560, -1.8365147], atol=1e-5)
    errors = np.sqrt(curves.variance).ravel()[cells]
    assert_allclose(errors, [0.02650770, 0.01071774, 0.02128874], rtol=2e-4)
    assert_allclose(curves.covariance[3, 0, 1], 0.000242229581, rtol=2e-4)
    assert_allclose(smoothing[0], [10620.69, 398.129], rtol=2e-3)


def test_fixed_smoothing_gives_the_dense_solution_across_a_gap():
    events, exposure = wavy(1)
    events[:, 10:14] = exposure[:, 10:14] = 0
    curves, used = whittaker(AGE, events, exposure, order=3, smoothing=250.0)
    log_rate, covariance, _ = dense_fit(events[0], exposure[0], 250 * roughness(40, 3), 3)
    assert_allclose(used, 250)
    assert_allclose(curves.log_rate[0], log_rate)
    assert_allclose(curves.covariance[0], covariance, atol=1e-8)


@pytest.mark.parametrize(("ages", "years"), [(9, 4), (4, 9)])
def test_surface_with_fixed_smoothing_gives_the_dense_solution(ages, years):
    events, exposure = (each[:, -ages:] for each in wavy(2, years))
    curves, _ = whittaker_surface(
        AGE[-ages:], np.arange(years), events, exposure, order=(2, 1), smoothing=(30.0, 500.0)
    )
    penalty = 30 * np.kron(np.eye(years), roughness(ages))
    penalty += 500 * np.kron(roughness(years, 1), np.eye(ages))
    log_rate, covariance, _ = dense_fit(events.ravel(), exposure.ravel(), penalty, 2)
    assert_allclose(curves.log_rate.ravel(), log_rate)
    assert_allclose(curves.covariance[-1], covariance[-ages:, -ages:], atol=1e-9)


def test_one_smoothing_can_be_fixed_while_the_other_is_chosen():
    age, events, exposure = danish_women((70, 89), (1990, 1997))
    _, used = whittaker_surface(age, np.arange(8.0), events, exposure, smoothing=(None, 398.129))
    assert_allclose(used[0], [10620.69, 398.129], rtol=2e-3)


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), lives=st.sampled_from([100.0, 3000.0, 1e6]))
def test_no_smoothing_on_a_grid_beats_the_chosen_one(seed, lives):
    events, exposure = wavy(seed, lives=lives)
    _, chosen = whittaker(AGE, events, exposure)
    criteria = [
        dense_fit(events[0], exposure[0], smoothing * roughness(40), 2)[2]
        for smoothing in (min(chosen[0], 1e9), *np.logspace(0, 8, 12))
    ]
    assert criteria[0] < min(criteria[1:]) + 2e-3


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), order=st.integers(1, 3))
def test_fitted_events_sum_to_the_observed(seed, order):
    events, exposure = wavy(seed, lives=200.0)
    curves, _ = whittaker(AGE, events, exposure, order=order)
    assert_allclose(curves.expected(exposure).sum(), events.sum())


def test_log_linear_rates_come_back_in_uneven_classes_and_beyond_the_data():
    middle = np.array([0.5, 3, 7.5, 12.5, 20, 30, 31.5, 32.5, 50, 70, 90])
    line = -9 + 0.08 * middle
    exposure = np.where((middle > 1) & (middle < 80), 1e5, 0)[None]
    curves, _ = whittaker(middle, exposure * np.exp(line), exposure)
    assert_allclose(curves.log_rate[0], line, atol=1e-7)


def test_uneven_differences_approximate_the_integral_of_the_squared_derivative():
    x = np.r_[np.arange(0, 150), np.arange(150, 301, 3)].astype(float)
    squares = (difference_matrix(x, 2) @ (x**3 / 6)) ** 2
    assert_allclose(squares.sum(), 300**3 / 3, rtol=0.02)


def test_a_series_with_too_few_events_is_missing_and_changes_no_other():
    events, exposure = wavy(3, series=4)
    alone, _ = whittaker(AGE, events[3:], exposure[3:])
    events[:3] = 0
    events[1, -1], events[2, [5, 30]] = 50, 2
    curves, smoothing = whittaker(AGE, events, exposure, min_events=5)
    assert curves.outcome.tolist() == [FitStatus.TOO_FEW] * 3 + [FitStatus.FITTED]
    assert np.isnan(curves.log_rate[:3]).all()
    assert np.isnan(smoothing[:3]).all()
    assert_array_equal(curves.log_rate[3], alone.log_rate[0])


def test_a_surface_with_events_in_one_year_only_is_not_fitted():
    events, exposure = wavy(4, series=5)
    events[1:] = 0
    curves, _ = whittaker_surface(AGE, np.arange(5.0), events, exposure)
    assert (curves.outcome == FitStatus.TOO_FEW).all()


def test_a_fit_that_runs_out_of_steps_is_failed_and_missing(monkeypatch):
    monkeypatch.setattr(penalised, "_MOST_STEPS", 1)
    events, exposure = wavy(5, series=3)
    for curves, _ in (
        whittaker(AGE, events, exposure),
        whittaker_surface(AGE, np.arange(3.0), events, exposure),
    ):
        assert (curves.outcome == FitStatus.FAILED).all()
        assert np.isnan(curves.log_rate).all()


def test_a_surface_with_no_event_has_too_few():
    axis = np.arange(5.0)
    curves, smoothing = whittaker_surface(axis, axis, np.zeros((5, 5)), np.ones((5, 5)))
    assert (curves.outcome == FitStatus.TOO_FEW).all()
    assert np.isnan([*curves.log_rate.flat, *smoothing.flat]).all()
