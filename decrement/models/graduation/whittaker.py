"""Whittaker-Henderson graduation by Poisson likelihood, after Biessy.

With ``t`` the log rates it maximises ``sum(d t - E exp(t)) - t'P t / 2``. The covariance of ``t``
is the inverse of ``W + P``, where ``W`` holds the fitted events. A cell with no exposure has no
weight, so the penalty alone fills it in.
"""

import numpy as np

from decrement.models.arrays import Array
from decrement.models.graduation import banded
from decrement.models.graduation.curves import Curves, Outcome, enough_events, observed
from decrement.models.graduation.penalised import Problem, Solution
from decrement.models.graduation.penalty import Penalty
from decrement.models.graduation.smoothing import choose_smoothing

_TOLERANCE = 1e-7


def whittaker(
    age: Array,
    events: Array,
    exposure: Array,
    *,
    order: int = 2,
    smoothing: float | None = None,
    min_events: float = 0,
) -> tuple[Curves, Array]:
    """Graduate each row of events and exposure along `age`; give the curves and their smoothing."""
    events, exposure = observed(events, exposure)
    curves = Curves.unfitted(*events.shape)
    used = np.full(len(events), np.nan)
    rows = np.flatnonzero(enough_events(events, order, min_events))
    if rows.size and len(age) > order:
        problem = Problem(events[rows], exposure[rows], Penalty([age], [order]))
        chosen, start = choose_smoothing(problem, np.array([smoothing], float))
        solution = _finish(problem, chosen, start)
        good = solution.converged
        curves.outcome[rows] = np.where(good, Outcome.FITTED, Outcome.FAILED)
        curves.log_rate[rows[good]] = solution.log_rate[good]
        curves.covariance[rows[good]] = banded.inverse(solution.factors[good])
        used[rows[good]] = chosen[good, 0]
    return curves, used


def whittaker_surface(
    age: Array,
    time: Array,
    events: Array,
    exposure: Array,
    *,
    order: tuple[int, int] = (2, 2),
    smoothing: tuple[float | None, float | None] = (None, None),
    min_events: float = 0,
) -> tuple[Curves, Array]:
    """Graduate events and exposure on (time, age) as one surface, with a curve for each time.

    `order` and `smoothing` are along age, then along time, and so is each curve's smoothing in the
    result. Times too few to have differences of that order are graduated one by one.
    """
    used = np.full((len(time), 2), np.nan)
    if len(time) <= order[1]:
        curves, used[:, 0] = whittaker(
            age, events, exposure, order=order[0], smoothing=smoothing[0], min_events=min_events
        )
        return curves, used
    events, exposure = observed(events, exposure)
    curves = Curves.unfitted(*events.shape)
    if events.sum() < min_events or not _fixes_polynomial(age, time, events, order):
        return curves, used
    fixed = np.array(smoothing, float)
    by_time = Problem(
        events.reshape(1, -1), exposure.reshape(1, -1), Penalty([time, age], order[::-1])
    )
    # The search takes the layout with the narrower band. The last solve lets age run fastest,
    # which puts the covariance between all ages of one time inside the band.
    if order[0] * len(time) < order[1] * len(age):
        by_age = Problem(
            events.T.reshape(1, -1), exposure.T.reshape(1, -1), Penalty([age, time], order)
        )
        chosen, start = choose_smoothing(by_age, fixed)
        chosen, start = chosen[:, ::-1], start.reshape(events.T.shape).T.reshape(1, -1)
    else:
        chosen, start = choose_smoothing(by_time, fixed[::-1])
    solution = _finish(by_time, chosen, start)
    if not solution.converged[0]:
        curves.outcome[:] = Outcome.FAILED
        return curves, used
    band = banded.inverse_band(solution.factors).reshape(*events.shape, -1)
    ages = np.arange(len(age))
    curves.covariance[:] = band[:, np.minimum.outer(ages, ages), abs(ages[:, None] - ages)]
    curves.log_rate[:] = solution.log_rate.reshape(events.shape)
    curves.outcome[:] = Outcome.FITTED
    used[:] = chosen[0, ::-1]
    return curves, used


def _finish(problem: Problem, smoothing: Array, start: Array) -> Solution:
    """The solution in full precision. A failed search stays failed."""
    solution = problem.solve(smoothing, np.nan_to_num(start), _TOLERANCE)
    solution.criterion[np.isnan(start).any(-1)] = np.inf
    return solution


def _fixes_polynomial(age: Array, time: Array, events: Array, order: tuple[int, int]) -> bool:
    """Whether the cells with events fix the surfaces that cost no penalty, so a maximum exists."""
    if len(age) <= order[0]:
        return False
    times, ages = np.nonzero(events)
    x, y = ((axis - axis.mean()) / np.ptp(axis) for axis in (age, time))
    basis = np.polynomial.polynomial.polyvander2d(x[ages], y[times], [k - 1 for k in order])
    return len(basis) >= basis.shape[1] and np.linalg.matrix_rank(basis) == basis.shape[1]
