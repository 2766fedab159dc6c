"""Fitting laws by Poisson likelihood to many series at once, and ranking them by AIC."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from decrement.models.arrays import Array, Integers, Mask
from decrement.models.graduation.curves import Curves, FitStatus, deviance, enough_events, observed
from decrement.models.laws.law import Law

_MOST_STEPS = 300
# A fit has converged when a full step would lower the deviance by less than this.
_LEAST_GAIN = 1e-8
_DIFFERENCE = 1e-6
_SINGULAR = 1e-12
# A standard error this large on the log scale means that the parameter is running to 0 or beyond
# all bounds, and the likelihood has no maximum.
_LOOSEST = 1e3


@dataclass(frozen=True)
class LawFit:
    """A law's parameters on (series, parameter), in the order of its `RANGES`.

    All is missing for a series that was not fitted. A parameter that ended on a bound of its range
    has no standard error. `aic` is the deviance plus twice the number of parameters.
    """

    law: type[Law]
    parameters: Array
    standard_errors: Array
    aic: Array
    outcome: Integers
    _working: Array
    _covariance: Array

    def rate(self, middle: Array) -> Array:
        """Fitted rates on (series, age), in classes with these midpoints."""
        rate = _Parametrisation(self.law).rate(self._working, middle)
        return np.where((self.outcome == FitStatus.FITTED)[:, None], rate, np.nan)

    def curves(self, middle: Array) -> Curves:
        """The fitted log rates with their covariance."""
        slopes = _Parametrisation(self.law).log_slopes(self._working, middle)
        with np.errstate(divide="ignore"):
            log_rate = np.log(self.rate(middle))
        return Curves(log_rate, slopes @ self._covariance @ slopes.swapaxes(1, 2), self.outcome)


def fit_law(
    law: type[Law], age: Array, events: Array, exposure: Array, *, min_events: float = 0
) -> LawFit:
    """Fit each row of events and exposure, taking the force at the classes' midpoints `age`."""
    events, exposure = observed(events, exposure)
    scale = _Parametrisation(law)
    count, size = len(events), len(law.RANGES)
    working, covariance = np.full((count, size), np.nan), np.zeros((count, size, size))
    misfit = np.full(count, np.nan)
    outcome = np.full(count, FitStatus.TOO_FEW, np.int64)
    rows = np.flatnonzero(enough_events(events, size, min_events))
    if rows.size:
        # Trial steps may overflow or leave the law's domain; their deviance then rules them out.
        with np.errstate(all="ignore"):
            best, spread, least = _best_of_starts(_Likelihood(scale, age, events, exposure), rows)
        good = np.isfinite(least)
        outcome[rows] = np.where(good, FitStatus.FITTED, FitStatus.FAILED)
        rows = rows[good]
        working[rows], covariance[rows], misfit[rows] = best[good], spread[good], least[good]
    parameters = scale.natural(working)
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    errors = np.sqrt(np.where(variance > 0, variance, np.nan))
    errors = errors * np.where(scale.logarithmic, parameters, 1)
    return LawFit(law, parameters, errors, misfit + 2 * size, outcome, working, covariance)


class _Parametrisation:
    """A law as a function of its working parameters, on (series, parameter)."""

    def __init__(self, law: type[Law]) -> None:
        self.law = law
        ranges = law.RANGES.values()
        self.logarithmic = np.array([each.logarithmic for each in ranges])
        self.lower = self.working(np.array([each.lower for each in ranges], float))
        self.upper = self.working(np.array([each.upper for each in ranges], float))

    def working(self, natural: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(natural, out=natural.copy(), where=self.logarithmic)

    def natural(self, working: Array) -> Array:
        return np.exp(working, out=working.copy(), where=self.logarithmic)

    def rate(self, working: Array, age: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.law(*self.natural(working).T[..., None]).class_rate(age)

    def log_slopes(self, working: Array, age: Array) -> Array:
        """Derivatives of the log rate on (series, age, parameter); 0 where there is no rate."""
        with np.errstate(all="ignore"):
            changes = [
                self.rate(working + nudge, age) - self.rate(working - nudge, age)
                for nudge in _DIFFERENCE * np.eye(working.shape[1])
            ]
            slopes = np.stack(changes, -1) / (2 * _DIFFERENCE * self.rate(working, age)[..., None])
        return np.where(np.isfinite(slopes), slopes, 0)


@dataclass(frozen=True)
class _Likelihood:
    scale: _Parametrisation
    age: Array
    events: Array
    exposure: Array

    def only(self, rows: Integers) -> Self:
        return type(self)(self.scale, self.age, self.events[rows], self.exposure[rows])

    def expected(self, working: Array) -> Array:
        return np.where(self.exposure > 0, self.exposure * self.scale.rate(working, self.age), 0)

    def deviance(self, working: Array) -> Array:
        total = deviance(self.events, self.expected(working)).sum(-1)
        return np.where(np.isfinite(total), total, np.inf)

    def scoring(self, working: Array) -> tuple[Array, Array, Array]:
        """Score and Fisher information in units that give the latter a unit diagonal; the units.

        A parameter that presses on a bound is held there, by a unit of 0.
        """
        expected = self.expected(working)
        slopes = self.scale.log_slopes(working, self.age)
        score = ((self.events - expected)[:, None, :] @ slopes)[:, 0]
        information = (slopes * expected[..., None]).swapaxes(1, 2) @ slopes
        unit = np.diagonal(information, axis1=1, axis2=2) ** -0.5
        pull = np.where(working <= self.scale.lower, score, np.inf)
        pull = np.where(working >= self.scale.upper, -score, pull)
        unit = np.where(np.isfinite(unit) & (pull * unit > _LEAST_GAIN**0.5), unit, 0)
        information = np.nan_to_num(information * unit[:, None, :] * unit[:, :, None], posinf=0)
        diagonal = np.arange(unit.shape[1])
        information[:, diagonal, diagonal] = 1
        return score * unit, information, unit


def _best_of_starts(likelihood: _Likelihood, rows: Integers) -> tuple[Array, Array, Array]:
    """Working parameters, their covariance, and the deviance, which is infinite on failure."""
    scale, data = likelihood.scale, likelihood.only(rows)
    starts = [
        np.hstack(np.broadcast_arrays(*(getattr(start, name) for name in scale.law.RANGES)))
        for start in scale.law.starts(data.age, data.events, data.exposure)
    ]
    tries = likelihood.only(np.tile(rows, len(starts)))
    working = np.clip(scale.working(np.vstack(starts)), scale.lower, scale.upper)
    misfit, converged = _maximise(tries, working)
    covariance, determined = _covariance(tries, working)
    sound = np.where(converged & determined, misfit, np.inf).reshape(len(starts), -1)
    best = sound.argmin(0) * len(rows) + np.arange(len(rows))
    # A maximum is not the maximum if a start that ran away got higher.
    beaten = misfit.reshape(sound.shape).min(0) < sound.min(0) - 0.01
    return working[best], covariance[best], np.where(beaten, np.inf, sound.min(0))


def _maximise(likelihood: _Likelihood, working: Array) -> tuple[Array, Mask]:
    """Fisher scoring with Marquardt's damping, in place. Gives the deviance and who converged."""
    scale = likelihood.scale
    misfit = likelihood.deviance(working)
    rounding = 1e-14 * likelihood.events.sum(-1)
    damping = np.full(len(working), 1e-4)
    converged = np.zeros(len(working), bool)
    at = np.flatnonzero(np.isfinite(misfit))
    for _ in range(_MOST_STEPS):
        if not at.size:
            break
        part = likelihood.only(at)
        score, information, unit = part.scoring(working[at])
        full = _damped_step(information, score, np.full(len(at), _SINGULAR))
        converged[at] = (full * score).sum(-1) < _LEAST_GAIN + rounding[at]
        step = _damped_step(information, score, damping[at])
        trial = np.clip(working[at] + step * unit, scale.lower, scale.upper)
        value = part.deviance(trial)
        gain = misfit[at] - value
        predicted = (step * (score + damping[at, None] * step)).sum(-1)
        better = gain >= -rounding[at]
        working[at[better]], misfit[at[better]] = trial[better], value[better]
        change = np.select([gain > 0.6 * predicted, gain > 0.2 * predicted], [0.1, 1.0], 4.0)
        damping[at] = np.maximum(damping[at] * change, _SINGULAR)
        at = at[~converged[at] & (damping[at] < 1e10)]
    return misfit, converged


def _damped_step(information: Array, score: Array, damping: Array) -> Array:
    damped = information + damping[:, None, None] * np.eye(score.shape[1])
    return np.linalg.solve(damped, score[..., None])[..., 0].astype(float, copy=False)


def _covariance(likelihood: _Likelihood, working: Array) -> tuple[Array, Mask]:
    """The inverse of the information, and whether the data determine every free parameter."""
    scale = likelihood.scale
    _, information, unit = likelihood.scoring(working)
    values, vectors = np.linalg.eigh(information)
    inverse = (vectors / np.maximum(values, _SINGULAR)[:, None, :]) @ vectors.swapaxes(1, 2)
    covariance = inverse * unit[:, None, :] * unit[:, :, None]
    bounded = np.isfinite(scale.lower) & np.isfinite(scale.upper)
    error = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    inside = (working > scale.lower) & (working < scale.upper)
    loose = ~bounded & inside & ~((error > 0) & (error < _LOOSEST))
    return covariance, (values[:, 0] > _SINGULAR) & ~loose.any(-1)


def ranks(fits: Sequence[LawFit]) -> Array:
    """Ranks from 1 on (law, series); missing for a law that was not fitted. Ties go by order."""
    aic = np.array([fit.aic for fit in fits])
    places = np.argsort(np.argsort(aic, axis=0, kind="stable"), axis=0)
    return np.where(np.isnan(aic), np.nan, places + 1)


def best_curves(fits: Sequence[LawFit], middle: Array) -> Curves:
    """Each series' curve by its best law. The covariance takes the choice of law as given."""
    best = Curves.unfitted(len(fits[0].aic), len(middle))
    best.outcome[:] = np.max([fit.outcome for fit in fits], axis=0)
    for fit, rank in zip(fits, ranks(fits), strict=True):
        if (wins := rank == 1).any():
            curves = fit.curves(middle)
            best.log_rate[wins] = curves.log_rate[wins]
            best.covariance[wins] = curves.covariance[wins]
            best.outcome[wins] = FitStatus.FITTED
    return best
