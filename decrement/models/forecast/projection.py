"""A fit carried into later years, with the errors of its log rates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from decrement.models.arrays import Array, Integers, Mask, quotient
from decrement.models.forecast.fitting import Fit
from decrement.models.poisson import Z

# A cohort seen in fewer cells is projected, as one not yet born is.
FEWEST_CELLS = 5
_FEWEST_COHORTS = 6
_MOST_PERSISTENT = 0.98


@dataclass(frozen=True)
class Walk:
    """A random walk with drift, of one or more terms, seen in years that may leave gaps."""

    drift: Array
    shocks: Array
    """By step and term: the steps less the drift, scaled so that ``shocks.T @ shocks`` is the
    sample covariance of a yearly step."""
    span: int
    """The years from the first to the last."""

    @classmethod
    def of(cls, index: Array, year: Integers) -> Self:
        """The walk that the terms took. A step over n years has n times the variance."""
        gaps, span = np.diff(year)[:, None], int(year[-1] - year[0])
        drift = (index[-1] - index[0]) / span
        shocks = (np.diff(index, axis=0) - gaps * drift) / np.sqrt(gaps * (len(gaps) - 1))
        return cls(drift, shocks, span)


@dataclass(frozen=True)
class Projection:
    """Rates by age and later year, and what their logarithms may be out by."""

    rate: Array
    ahead: Integers
    """How far each year lies after the last one fitted."""
    shocks: Array
    """By age and step: what each of `Walk.shocks` does to the log rate."""
    span: float
    cohort_error: Array
    """The standard error of each cell's cohort effect."""

    @classmethod
    def certain(cls, rate: Array, ahead: Integers) -> Self:
        """Rates that are given, and have no error."""
        return cls(rate, ahead, np.zeros((len(rate), 0)), np.inf, np.zeros_like(rate))

    @property
    def variance(self) -> Array:
        """Of the log rate: ``s^2 (h + h^2 / span)``, which counts the error of the drift."""
        growth = self.ahead + self.ahead**2 / self.span
        return np.outer((self.shocks**2).sum(axis=1), growth) + self.cohort_error**2

    @property
    def limits(self) -> tuple[Array, Array]:
        """The 95% limits. A rate of 0, where no event was seen, has none."""
        with np.errstate(over="ignore"):
            factor = _finite(np.exp(Z * np.sqrt(self.variance)))
            rate = np.where(self.rate > 0, self.rate, np.nan)
            return rate / factor, _finite(rate * factor)

    def then(self, other: Self) -> Self:
        """These ages, and after them those of another projection along the same walk."""
        return replace(
            self,
            rate=np.concatenate([self.rate, other.rate]),
            shocks=np.concatenate([self.shocks, other.shocks]),
            cohort_error=np.concatenate([self.cohort_error, other.cohort_error]),
        )

    def at_ages(self, places: Integers, factor: Array) -> Self:
        """The projection on other ages, each of which moves as a multiple of one of these."""
        return replace(
            self,
            rate=self.rate[places] * factor[:, None],
            shocks=self.shocks[places],
            cohort_error=self.cohort_error[places],
        )


def project(fit: Fit, year: Integers, exposed: Mask, later: Integers) -> Projection | None:
    """The fit in the `later` years; None if too few cohorts were seen to carry theirs forward."""
    walk, ahead = Walk.of(fit.index, year), later - year[-1]
    log_rate = fit.level[:, None] + fit.response @ (fit.index[-1] + np.outer(ahead, walk.drift)).T
    error = np.zeros_like(log_rate)
    if fit.cohort is not None and fit.cohort_effect is not None:
        wanted = fit.cohort[:, -1:] + ahead
        cells = np.bincount(fit.cohort[exposed], minlength=len(fit.cohort_effect))
        known = (cells >= min(FEWEST_CELLS, cells.max())) & np.isfinite(fit.cohort_effect)
        effects = _cohort_effects(np.where(known, fit.cohort_effect, np.nan), wanted.max() + 1)
        if effects is None:
            return None
        log_rate, error = log_rate + effects[0][wanted], effects[1][wanted]
    with np.errstate(over="ignore"):
        rate = _finite(np.exp(log_rate))
    return Projection(rate, ahead, fit.response @ walk.shocks.T, walk.span, error)


def _cohort_effects(known: Array, count: int) -> tuple[Array, Array] | None:
    """The effects of this many cohorts and their errors: as given, and else by autoregression.

    ``g(c) = u + v c + w g(c - 1) + noise`` gives the same rates whichever trend g was freed of.
    The errors count those of u, v and w.
    """
    pairs = np.flatnonzero(~np.isnan(known[1:] + known[:-1])) + 1
    if len(pairs) < _FEWEST_COHORTS:
        return None
    design = np.column_stack([np.ones(len(pairs)), pairs, known[pairs - 1]])
    inverse = np.linalg.pinv(design)
    w = (inverse @ known[pairs])[2]
    # Least squares understates w by about this much, where a trend is fitted too.
    w = np.clip(w + (2 + 4 * w) / len(pairs), -_MOST_PERSISTENT, _MOST_PERSISTENT)
    rest = known[pairs] - w * design[:, 2]
    u, v = np.linalg.lstsq(design[:, :2], rest, rcond=None)[0]
    noise = ((rest - u - v * pairs) ** 2).sum() / (len(pairs) - 3)
    effect = np.concatenate([known, np.full(count - len(known), np.nan)])
    gathered, slopes = np.zeros(count), np.zeros((count, 3))
    for c in np.flatnonzero(np.isnan(effect)):
        before = effect[c - 1] if c else (u - v / (1 - w)) / (1 - w)
        effect[c] = u + v * c + w * before
        gathered[c] = 1 + w**2 * gathered[c - 1] if c else 1 / (1 - w**2)
        slopes[c] = np.array([1, c, before]) + w * slopes[c - 1]
    return effect, np.sqrt(noise * (gathered + ((slopes @ inverse) ** 2).sum(axis=1)))


def without_change(projection: Projection, fitted: Array, year: Integers) -> Projection:
    """The last year's fitted rates held for ever, with the errors of a walk that has no drift."""
    steps = np.diff(np.log(np.where(fitted > 0, fitted, np.nan)), axis=1) / np.sqrt(np.diff(year))
    known = (~np.isnan(steps)).sum(axis=1, keepdims=True)
    held = Projection.certain(fitted[:, -1:] * np.ones(len(projection.ahead)), projection.ahead)
    return replace(held, shocks=np.nan_to_num(quotient(steps, np.sqrt(known))))


def scores(projection: Projection, events: Array, exposure: Array, cells: Mask) -> Array:
    """How a projection fared in these cells: its error, its bias, and the share inside its limits.

    The limits of a count add its Poisson error, on the scale of Anscombe's square root.
    """
    actual, expected = events[cells], (projection.rate * exposure)[cells]
    if not actual.sum() > 0:
        return np.full(3, np.nan)
    distance = 2 * abs(np.sqrt(actual + 3 / 8) - np.sqrt(expected + 3 / 8))
    inside = distance <= Z * np.sqrt(1 + expected * projection.variance[cells])
    error, bias = abs(expected - actual).sum() / actual.sum(), expected.sum() / actual.sum() - 1
    return np.array([error, bias, inside.mean()])


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)
