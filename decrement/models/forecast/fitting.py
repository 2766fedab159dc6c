"""Models of the log rate by age and year, fitted by Poisson likelihood.

Arrays lie on age and year. A cell that takes no part has no events and no exposure. A fit is None
where the likelihood has no maximum, or the data do not fix the parameters.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy.special import xlogy

from decrement.models.arrays import Array, Integers, quotient

FEWEST_YEARS = 3
_MOST_STEPS = 100
_MOST_HALVINGS = 30
_SETTLED = 1e-7
# A log rate this far below that of all cells together is on its way to minus infinity.
_VANISHING = 25.0
_SINGULAR = 1e-6

# From the parameters, the expected events and the residuals: the score, and matrices of
# information to try in turn.
Derivatives = Callable[[Array, Array, Array], tuple[Array, Iterable[Array]]]


@dataclass(frozen=True)
class Fit:
    """The log rate ``level(x) + response(x) . index(t) + cohort_effect(t - x)``.

    The level is minus infinity at an age with no events, and missing at one that was not fitted.
    """

    level: Array
    response: Array
    """By age and period term."""
    index: Array
    """By year and period term."""
    cohort: Integers | None = None
    """The place in `cohort_effect` of each cell."""
    cohort_effect: Array | None = None

    @property
    def rate(self) -> Array:
        """The fitted rates."""
        log_rate = self.level[:, None] + self.response @ self.index.T
        if self.cohort_effect is not None:
            log_rate = log_rate + self.cohort_effect[self.cohort]
        with np.errstate(over="ignore"):
            return np.exp(log_rate)


def deviances(events: Array, expected: Array) -> Array:
    """Each cell's part of the Poisson deviance."""
    parts = xlogy(events, events) - xlogy(events, expected) - events + expected
    return 2 * np.maximum(parts, 0)


def lee_carter(events: Array, exposure: Array, age: Array, year: Integers) -> Fit | None:
    """``a(x) + b(x) k(t)``, with b summing to 1 and k to 0 (Brouhns, Denuit and Vermunt 2002)."""
    level = _unfitted_levels(exposure)
    kept = ~np.isnan(level) & events.any(axis=1)
    events, exposure, n = events[kept], exposure[kept], int(kept.sum())
    if not events.any(axis=0).all():
        return None
    ages, years = np.arange(n), 2 * n + np.arange(len(year))

    def log_rate(parameters: Array) -> Array:
        a, b, k = np.split(parameters, [n, 2 * n])
        return a[:, None] + np.outer(b, k)

    def derivatives(
        parameters: Array, expected: Array, residual: Array
    ) -> tuple[Array, Iterator[Array]]:
        _, b, k = np.split(parameters, [n, 2 * n])
        upper = np.zeros((len(parameters),) * 2)
        total, by_year = expected.sum(axis=1), b**2 @ expected
        upper[ages, ages] = total
        upper[ages, n + ages] = expected @ k
        # The small part keeps b where it is if no rate changes at all.
        upper[n + ages, n + ages] = expected @ k**2 + 1e-12 * total
        upper[years, years] = by_year
        upper[:n, 2 * n :] = expected * b[:, None]
        # These two forbid the steps that shift k or scale b, which change no rate.
        upper[n : 2 * n, n : 2 * n] += np.outer(b, b) * (expected @ k**2).mean()
        upper[2 * n :, 2 * n :] += by_year.mean() / len(k)

        def observed_then_expected() -> Iterator[Array]:
            for curvature in (residual, 0):
                upper[n : 2 * n, 2 * n :] = expected * np.outer(b, k) - curvature
                yield upper

        score = np.concatenate([residual.sum(axis=1), residual @ k, b @ residual])
        return score, observed_then_expected()

    found = _maximise(events, exposure, _lee_carter_start(events, exposure), log_rate, derivatives)
    if found is None:
        return None
    a, b, k = np.split(found, [n, 2 * n])
    if np.ptp(k) < _SETTLED:
        a, b, k = a + b * k.mean(), np.ones(n), np.zeros_like(k)
    if abs(b.sum()) < _SETTLED:
        return None
    response = np.zeros((len(level), 1))
    level[kept], response[kept, 0] = a + b * k.mean(), b / b.sum()
    return Fit(level, response, ((k - k.mean()) * b.sum())[:, None])


def _lee_carter_start(events: Array, exposure: Array) -> Array:
    """The first singular vectors of the log rates, with each age weighted by its events."""
    mean = events.sum(axis=1) / exposure.sum(axis=1)
    weight = np.sqrt(events.sum(axis=1))
    departure = np.log((events + 0.5) / (exposure * mean[:, None] + 0.5))
    left, size, right = np.linalg.svd(departure * weight[:, None], full_matrices=False)
    b = left[:, 0] / weight
    length = np.linalg.norm(b)
    return np.concatenate([np.log(mean), b / length, right[0] * size[0] * length])


def with_oldest_pooled(fit: Fit, events: Array, year: Integers, error: float) -> Fit:
    """The fit with one response for all ages: the mean of the oldest, weighted by their events.

    They are the fewest whose log-linear trend has this standard error, which is about
    ``1 / sqrt(events var(year))``.
    """
    weight = np.where(np.isfinite(fit.level), events.sum(axis=1), 0)
    older = np.cumsum(weight[::-1])[::-1] - weight
    weight = np.where(older * year.var() < error**-2, weight, 0)
    mean = np.average(fit.response, axis=0, weights=weight)
    return replace(fit, response=np.broadcast_to(mean, fit.response.shape))


def cairns_blake_dowd(events: Array, exposure: Array, age: Array, year: Integers) -> Fit | None:
    """``k1(t) + k2(t) (x - mean age)``, for the log rate."""
    centred = age - age.mean()
    level, slope = log_linear(events.T, exposure.T, centred)
    if np.isnan(slope).any():
        return None
    response = np.column_stack([np.ones(len(age)), centred])
    return Fit(np.where(exposure.any(axis=1), 0, np.nan), response, np.column_stack([level, slope]))


def log_linear(events: Array, exposure: Array, x: Array) -> tuple[Array, Array]:
    """For each row, the level at ``x = 0`` and the slope of its log rate; missing if infinite."""
    total = events.sum(axis=1)
    target = quotient(events @ x, total)
    least = np.where(exposure > 0, x, np.inf).min(axis=1)
    most = np.where(exposure > 0, x, -np.inf).max(axis=1)
    finite = (target > least + 1e-9) & (target < most - 1e-9)
    slope, longest = np.where(finite, 0, np.nan), 2 / max(np.ptp(x), 1)
    for _ in range(_MOST_STEPS):
        weight = exposure * np.exp(np.outer(slope, x))
        level = np.log(quotient(total, weight.sum(axis=1)))
        share = quotient(weight, weight.sum(axis=1, keepdims=True))
        mean = share @ x
        step = quotient(target - mean, (share * (x - mean[:, None]) ** 2).sum(axis=1))
        if not (abs(step) > 1e-12).any():
            break
        slope = slope + step.clip(-longest, longest)
    settled = abs(step) <= 1e-12
    return np.where(settled, level, np.nan), np.where(settled, slope, np.nan)


def age_period_cohort(events: Array, exposure: Array, age: Array, year: Integers) -> Fit | None:
    """``a(x) + k(t) + g(t - x)`` on single ages, with k summing to 0 and g free of level and trend.

    Cohorts are counted from that of the last age in the first year.
    """
    cohort = (year - year[0]) + np.arange(len(age))[::-1, None]
    level = _unfitted_levels(exposure)
    kept = ~np.isnan(level) & events.any(axis=1)
    events, exposure, own = events[kept], exposure[kept], cohort[kept]
    if not events.any(axis=0).all():
        return None
    count = cohort.max() + 1
    effect = np.where(np.bincount(own.ravel(), exposure.ravel(), count) > 0, -np.inf, np.nan)
    seen = np.flatnonzero(np.bincount(own.ravel(), events.ravel(), count))
    n, m = events.shape
    row, column = np.nonzero(np.isin(own, seen) & (exposure > 0))
    places = np.array([row, n + column, n + m + np.searchsorted(seen, own[row, column])])
    size = n + m + len(seen)
    pairs = (places[:, None] * size + places).ravel()
    held = np.zeros((3, size))
    held[0, n : n + m], held[1, n + m :], held[2, n + m :] = 1, 1, seen - seen.mean()
    constraints = held.T @ (held / np.maximum((held**2).sum(axis=1, keepdims=True), 1))

    def derivatives(_: Array, expected: Array, residual: Array) -> tuple[Array, list[Array]]:
        information = np.bincount(pairs, np.tile(expected, 9), size**2).reshape(size, size)
        score = np.bincount(places.ravel(), np.tile(residual, 3), size).astype(float)
        return score, [information + constraints * expected.sum() / size]

    start = np.zeros(size)
    start[:n] = np.log(events.sum(axis=1) / exposure.sum(axis=1))
    cells = events[row, column], exposure[row, column]
    found = _maximise(*cells, start, lambda each: each[places].sum(axis=0), derivatives)
    if found is None:
        return None
    level[kept], k, effect[seen] = np.split(found, [n, n + m])
    return Fit(level, np.ones((len(age), 1)), k[:, None], cohort, effect)


def _unfitted_levels(exposure: Array) -> Array:
    return np.where((exposure > 0).sum(axis=1) >= FEWEST_YEARS, -np.inf, np.nan)


def _maximise(
    events: Array,
    exposure: Array,
    parameters: Array,
    log_rate: Callable[[Array], Array],
    derivatives: Derivatives,
) -> Array | None:
    """Newton's method, with each step halved until the likelihood does not fall."""
    used = exposure > 0
    lowest, rounding = np.log(events.sum() / exposure.sum()) - _VANISHING, 1e-13 * events.sum()
    current = np.where(used, log_rate(parameters), 0)
    for _ in range(_MOST_STEPS):
        expected = exposure * np.exp(current)
        step = _newton_step(*derivatives(parameters, expected, events - expected))
        if step is None:
            return None
        for halvings in range(_MOST_HALVINGS):
            change = np.where(used, log_rate(parameters + step), 0) - current
            if not halvings and abs(change).max() < _SETTLED:
                return parameters + step
            with np.errstate(over="ignore", invalid="ignore"):
                if (events * change - expected * np.expm1(change)).sum() > -rounding:
                    break
            step = step / 2
        else:
            return None
        parameters, current = parameters + step, current + change
        if current[used].min() < lowest:
            return None
    return None


def _newton_step(score: Array, informations: Iterable[Array]) -> Array | None:
    """The step by the first matrix that is positive definite. Only its upper half is read."""
    for information in informations:
        try:
            factor = scipy.linalg.cho_factor(information, check_finite=False)
        except np.linalg.LinAlgError:
            continue
        if (np.diag(factor[0]) > _SINGULAR * np.sqrt(np.diag(information))).all():
            step: Array = scipy.linalg.cho_solve(factor, score, check_finite=False)
            return step
    return None


MODELS = {"lee-carter": lee_carter, "cbd": cairns_blake_dowd, "apc": age_period_cohort}
