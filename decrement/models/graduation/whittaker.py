"""Whittaker-Henderson graduation by Poisson likelihood, after Biessy.

With ``t`` the log rates it maximises ``sum(d t - E exp(t)) - t'P t / 2``. The covariance of ``t``
is the inverse of ``W + P``, where ``W`` holds the fitted events. A cell with no exposure has no
weight, so the penalty alone fills it in. Smoothing that is not given is chosen to maximise the
marginal likelihood, in Laplace's approximation.
"""

import numpy as np

from decrement.models.arrays import Array, Mask
from decrement.models.graduation import banded
from decrement.models.graduation.curves import Curves, FitStatus, enough_events, observed
from decrement.models.graduation.penalised import PenalisedLikelihood, Penalty, Solution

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
        problem = PenalisedLikelihood(events[rows], exposure[rows], Penalty([age], [order]))
        chosen, start = choose_smoothing(problem, np.array([smoothing], float))
        solution = _refine(problem, chosen, start)
        good = solution.converged
        curves.outcome[rows] = np.where(good, FitStatus.FITTED, FitStatus.FAILED)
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
    by_time = PenalisedLikelihood(
        events.reshape(1, -1), exposure.reshape(1, -1), Penalty([time, age], order[::-1])
    )
    # The search takes the layout with the narrower band. The last solve lets age run fastest,
    # which puts the covariance between all ages of one time inside the band.
    if order[0] * len(time) < order[1] * len(age):
        by_age = PenalisedLikelihood(
            events.T.reshape(1, -1), exposure.T.reshape(1, -1), Penalty([age, time], order)
        )
        chosen, start = choose_smoothing(by_age, fixed)
        chosen, start = chosen[:, ::-1], start.reshape(events.T.shape).T.reshape(1, -1)
    else:
        chosen, start = choose_smoothing(by_time, fixed[::-1])
    solution = _refine(by_time, chosen, start)
    if not solution.converged[0]:
        curves.outcome[:] = FitStatus.FAILED
        return curves, used
    band = banded.inverse_band(solution.factors).reshape(*events.shape, -1)
    ages = np.arange(len(age))
    curves.covariance[:] = band[:, np.minimum.outer(ages, ages), abs(ages[:, None] - ages)]
    curves.log_rate[:] = solution.log_rate.reshape(events.shape)
    curves.outcome[:] = FitStatus.FITTED
    used[:] = chosen[0, ::-1]
    return curves, used


def _refine(problem: PenalisedLikelihood, smoothing: Array, start: Array) -> Solution:
    """The solution in full precision. A failed search stays failed."""
    solution = problem.solve(smoothing, np.nan_to_num(start), _TOLERANCE)
    solution.criterion[np.isnan(start).any(-1)] = np.inf
    return solution


def _fixes_polynomial(age: Array, time: Array, events: Array, order: tuple[int, int]) -> bool:
    """Whether the cells with events fix the surfaces that cost no penalty, so a maximum exists."""
    if len(age) <= order[0] or not events.any():
        return False
    times, ages = np.nonzero(events)
    x, y = ((axis - axis.mean()) / np.ptp(axis) for axis in (age, time))
    basis = np.polynomial.polynomial.polyvander2d(x[ages], y[times], [k - 1 for k in order])
    return len(basis) >= basis.shape[1] and np.linalg.matrix_rank(basis) == basis.shape[1]


_LEAST_SMOOTHING = 1e-3
# The weights keep five digits beside a penalty that is this many times larger.
_STIFFEST = 1e11
# At this ratio of the weakest penalty to the weights, the fit is a polynomial to five digits.
_POLYNOMIAL = 1e5
_STRIDE = 3.0
_FLAT = 2e-4
_CRITERION_NOISE = 1e-3
_SHORTEST_STEP = 1e-3
_MOST_STEPS = 60


def choose_smoothing(problem: PenalisedLikelihood, fixed: Array) -> tuple[Array, Array]:
    """Smoothing on (fits, axes), and log rates near the solution there.

    `fixed` gives each axis's smoothing, or NaN to have it chosen. A search that does not end
    gives NaN log rates.
    """
    lowest, highest = _bounds(problem)
    given = np.minimum(np.log(fixed), highest)
    lowest, highest = (np.where(np.isnan(fixed), bound, given) for bound in (lowest, highest))
    if not np.isnan(fixed).any():
        return np.exp(given), problem.start(np.exp(given))
    if len(fixed) == 1:
        log_smoothing, log_rate = _scan(problem, lowest, highest)
    else:
        log_smoothing = np.clip(np.log(problem.events.mean(-1, keepdims=True)), lowest, highest)
        log_rate = problem.start(np.exp(log_smoothing))
    log_smoothing, log_rate = _descend(problem, log_smoothing, log_rate, lowest, highest)
    return np.exp(log_smoothing), log_rate


def _bounds(problem: PenalisedLikelihood) -> tuple[Array, Array]:
    """Log smoothing from next to none up to where more changes nothing or cannot be computed."""
    eigenvalues = problem.penalty.eigenvalues
    weakest = np.where(eigenvalues > 0, eigenvalues, np.inf).min(-1)
    ratio = np.minimum(_POLYNOMIAL / weakest, _STIFFEST / eigenvalues.max(-1))
    highest = np.log(problem.events.mean(-1, keepdims=True) * ratio)
    return np.minimum(np.log(_LEAST_SMOOTHING), highest), highest


def _scan(problem: PenalisedLikelihood, lowest: Array, highest: Array) -> tuple[Array, Array]:
    """The best on a grid from smooth to rough, since the criterion may have several minima."""
    rung, best = highest.copy(), highest.copy()
    log_rate = problem.start(np.exp(highest))
    best_log_rate = log_rate.copy()
    least = np.full(len(rung), np.inf)
    active = np.arange(len(rung))
    while active.size:
        solution = problem.only(active).solve(np.exp(rung[active]), log_rate[active], 0.03)
        log_rate[active[solution.converged]] = solution.log_rate[solution.converged]
        better = active[solution.criterion < least[active]]
        best[better], best_log_rate[better] = rung[better], log_rate[better]
        least[active] = np.minimum(least[active], solution.criterion)
        rung[active] -= _STRIDE
        # The complexity only grows from here on, and the criterion is never below it.
        hopeless = solution.converged & (solution.complexity > least[active])
        active = active[~hopeless & (rung[active] >= lowest[active])[:, 0]]
    return best, best_log_rate


def _descend(
    problem: PenalisedLikelihood, place: Array, log_rate: Array, lowest: Array, highest: Array
) -> tuple[Array, Array]:
    """Quasi-Newton steps in log smoothing, kept short because the criterion ends in plateaus."""
    criterion, slope, curvature, log_rate = _evaluate(problem, place, log_rate)
    hessian = np.maximum(0.6 * curvature, _FLAT)[..., None] * np.eye(place.shape[1])
    radius = np.full(len(place), _STRIDE)
    for _ in range(_MOST_STEPS):
        free = np.where(slope > 0, place > lowest, place < highest)
        bend = np.maximum(1, np.diagonal(hessian, axis1=1, axis2=2))
        steep = (abs(slope) * free / bend).max(-1) > _FLAT
        at = np.flatnonzero(steep & (radius > _SHORTEST_STEP) & np.isfinite(criterion))
        if not at.size:
            break
        step = _step(hessian[at], slope[at], free[at], radius[at])
        trial = np.clip(place[at] + step, lowest[at], highest[at])
        value, new_slope, _, new_log_rate = _evaluate(problem.only(at), trial, log_rate[at])
        hessian[at] = _update_hessian(hessian[at], trial - place[at], new_slope - slope[at])
        gained = value < criterion[at] + _CRITERION_NOISE
        length = abs(step).max(-1)
        radius[at] = np.where(gained, np.minimum(_STRIDE, 4 * length), length / 3)
        moved = at[gained]
        place[moved], criterion[moved] = trial[gained], value[gained]
        slope[moved], log_rate[moved] = new_slope[gained], new_log_rate[gained]
    else:
        log_rate[at[(abs(slope) * free / bend)[at].max(-1) > 100 * _FLAT]] = np.nan
    log_rate[~np.isfinite(criterion)] = np.nan
    return place, log_rate


def _evaluate(
    problem: PenalisedLikelihood, place: Array, start: Array
) -> tuple[Array, Array, Array, Array]:
    smoothing = np.exp(place)
    solution = problem.solve(smoothing, start, 1e-5)
    slope, curvature = problem.slope(smoothing, solution)
    return solution.criterion, slope * solution.converged[:, None], curvature, solution.log_rate


def _step(hessian: Array, slope: Array, free: Mask, radius: Array) -> Array:
    """Newton's step along the free axes, shortened to the radius."""
    held = np.where(free[:, None, :] & free[:, :, None], hessian, np.eye(slope.shape[1]))
    step = -np.linalg.solve(held, (slope * free)[..., None])[..., 0]
    return step * np.minimum(1, radius / abs(step).max(-1))[:, None]


def _update_hessian(hessian: Array, step: Array, change: Array) -> Array:
    """The BFGS update, with Powell's damping to keep the Hessian positive."""
    predicted = (hessian * step[:, None, :]).sum(-1)
    bend = np.maximum((step * predicted).sum(-1), 1e-30)[:, None]
    found = (step * change).sum(-1, keepdims=True)
    trust = 0.8 * bend / np.maximum(bend - found, 0.8 * bend)
    change = trust * change + (1 - trust) * predicted
    found = np.maximum(found, 0.2 * bend)
    return (
        hessian
        + (change / found)[:, :, None] * change[:, None, :]
        - (predicted / bend)[:, :, None] * predicted[:, None, :]
    )
