"""Graduated curves, as every method gives them: their limits, splicing, and the open class."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
from scipy.special import exprel, ndtri, xlogy

from decrement.models.arrays import Array, Integers, Mask, quotient
from decrement.models.poisson import LEVEL

# Only an extrapolation that has run away reaches a rate of e^20 a year.
HIGHEST_LOG_RATE = 20.0
_ADULT, _OLD = 15, 70


class FitStatus(IntEnum):
    """How a fit ended, from best to worst."""

    FITTED = 0
    TOO_FEW = 1
    FAILED = 2


@dataclass(frozen=True)
class Curves:
    """Graduated log rates on (series, age), and their covariance on (series, age, age).

    Where there is no rate, its logarithm is NaN and its covariances are 0.
    """

    log_rate: Array
    covariance: Array
    outcome: Integers

    @classmethod
    def unfitted(cls, series: int, ages: int) -> Self:
        """Curves with too few events, for fits to be written into."""
        return cls(
            np.full((series, ages), np.nan),
            np.zeros((series, ages, ages)),
            np.full(series, FitStatus.TOO_FEW, np.int64),
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The series of all the parts, in turn."""
        return cls(
            np.concatenate([part.log_rate for part in parts]),
            np.concatenate([part.covariance for part in parts]),
            np.concatenate([part.outcome for part in parts]),
        )

    @property
    def variance(self) -> Array:
        """Variance of each log rate."""
        return np.diagonal(self.covariance, axis1=-2, axis2=-1)

    @property
    def rate(self) -> Array:
        """The rates: infinite where a law has ended or an extrapolation has run away."""
        return np.exp(np.where(self.log_rate > HIGHEST_LOG_RATE, np.inf, self.log_rate))

    def expected(self, exposure: Array) -> Array:
        """Fitted events: 0 where there is no exposure or no rate."""
        rate = self.rate
        return exposure * np.where(np.isfinite(rate), rate, 0)

    def rate_covariance(self) -> Array:
        """Covariance of the rates themselves, to first order."""
        rate = self.expected(np.ones(1))
        covariance = self.covariance * rate[:, None, :]
        covariance *= rate[:, :, None]
        return covariance


def observed(events: Array, exposure: Array) -> tuple[Array, Array]:
    """Events and exposure, both 0 in the cells that give no rate."""
    usable = (exposure > 0) & np.isfinite(events)
    return np.where(usable, events, 0.0), np.where(usable, exposure, 0.0)


def enough_events(events: Array, unknowns: int, fewest: float) -> Mask:
    """Whether each series has the events to fix so many unknowns."""
    return (events.sum(-1) >= fewest) & ((events > 0).sum(-1) >= unknowns)


def rough_log_rates(events: Array, exposure: Array) -> tuple[Array, Array]:
    """Crude log rates to start a fit from, and their weights. A tenth of an event is added."""
    exposed = exposure > 0
    weight = events + 0.1 * exposed
    return np.log(np.divide(weight, exposure, out=np.ones_like(weight), where=exposed)), weight


def deviance(events: Array, expected: Array) -> Array:
    """Poisson deviance of each cell."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = np.where(events > 0, events / expected, 1)
        return 2 * (xlogy(events, ratio) - events + expected)


def limits(rate: Array, log_error: Array) -> tuple[Array, Array]:
    """Confidence limits, symmetric on the log scale. One too large to hold is missing."""
    spread = ndtri((1 + LEVEL) / 2) * log_error
    with np.errstate(over="ignore", invalid="ignore"):
        lower, upper = rate * np.exp(-spread), rate * np.exp(spread)
    return lower, np.where(np.isfinite(upper), upper, np.nan)


def upper_without_events(rate: Array, upper: Array, events: Array, exposure: Array) -> Array:
    """The upper limits, held to what the data show where there is no event.

    As a fitted rate falls towards 0, the variance of its logarithm grows without bound. But a cell
    with no event has an exact limit of its own. And where the curve has fallen below half its
    lowest at any age with events, the cause is taken to be no commoner than at those ages.
    """
    seen = (events > 0) & ~np.isnan(rate)
    lowest = np.min(rate, -1, where=seen, initial=np.inf, keepdims=True)
    highest = np.fmax.reduce(upper, -1, where=seen, initial=np.nan, keepdims=True)
    exact = quotient(np.array(-np.log((1 - LEVEL) / 2)), exposure)
    most = np.fmin(
        np.where(rate * exposure < 1, exact, np.nan), np.where(rate < lowest / 2, highest, np.nan)
    )
    return np.where(seen, upper, np.fmin(upper, most))


def beyond_data(exposure: Array, asked: Mask) -> Mask:
    """The ages below the first with exposure, and those above the last that were not asked for."""
    exposed = exposure > 0
    from_first = np.logical_or.accumulate(exposed, axis=-1)
    to_last = np.logical_or.accumulate(exposed[..., ::-1], axis=-1)[..., ::-1]
    return ~(from_first & (to_last | asked))


def falls_after_ageing(rate: Array, fitted: Array, age: Integers) -> Array:
    """1 for a curve of old age whose extrapolation falls by over a tenth, else 0.

    A cause is one of old age if its curve has risen by half to a peak that lies at 70 or later, or
    in the last five years fitted; or if it is only seen from 70 on. Others may honestly fall.
    """
    rate, fitted = np.broadcast_arrays(rate, (fitted > 0) & (age >= _ADULT))
    fitted = fitted & ~np.isnan(rate)
    first = np.where(fitted, age, np.inf).min(-1)
    last = np.where(fitted, age, -np.inf).max(-1, keepdims=True)
    within = np.where(fitted, rate, -np.inf)
    peak = age[within.argmax(-1)]
    before = np.where(fitted & (age <= peak[..., None]), rate, np.inf).min(-1)
    ageing = (within.max(-1) > 1.5 * before) & (peak >= np.minimum(_OLD, last[..., 0] - 5))
    onward = np.where(age >= last, rate, np.nan)
    falls = (onward < 0.9 * np.fmax.accumulate(onward, -1)).any(-1)
    return (falls & fitted.any(-1) & (ageing | (first >= _OLD))) * 1.0


def splice(young: Curves, old: Curves, is_old: Mask, shared_exposure: Array) -> Curves:
    """One curve up to an age and another from there on; the outcome is the worse of the two.

    Each fit moves by its covariance times the excess of events, so the cells that both were
    fitted on, which hold `shared_exposure`, correlate them.
    """
    shared = np.sqrt(young.expected(shared_exposure) * old.expected(shared_exposure))
    across = (young.covariance * shared[:, None, :]) @ old.covariance
    across *= np.outer(~is_old, is_old)
    covariance = (
        young.covariance * np.outer(~is_old, ~is_old)
        + old.covariance * np.outer(is_old, is_old)
        + across
        + across.swapaxes(-1, -2)
    )
    log_rate = np.where(is_old, old.log_rate, young.log_rate)
    return Curves(log_rate, covariance, np.maximum(young.outcome, old.outcome))


def stationary_shares(rate: Array) -> Array:
    """Shares of the years lived at successive single ages under these rates, on the last axis.

    The mean rate with these weights is the one that a life table needs: deaths over years lived.
    """
    before = np.cumsum(rate[..., :-1], axis=-1)
    reached = np.exp(-np.concatenate([np.zeros_like(rate[..., :1]), before], axis=-1))
    lived = reached * exprel(-rate)
    with np.errstate(invalid="ignore"):
        return lived / lived.sum(-1, keepdims=True)


def close_tail(
    rate: Array, log_error: Array, covariance: Array, closed: int
) -> tuple[Array, Array, Array]:
    """Gather the ages after the first `closed` into one class.

    Rates and the standard errors of their logarithms are on (series, cause, age); the covariance
    is that of the total rate. The weights are taken as known and the errors of one curve as
    moving together, both of which err towards wider intervals.
    """
    tail = rate[..., closed:]
    shares = np.nan_to_num(stationary_shares(np.nansum(tail, axis=1)))
    leaving = np.where(np.isinf(tail), 0, tail) * shares[:, None]
    mean = leaving.sum(-1, keepdims=True)
    mean[mean == 0] = np.nan
    error = (leaving * log_error[..., closed:]).sum(-1, keepdims=True) / mean
    for _ in range(2):
        gathered = covariance[..., closed:] @ shares[..., None]
        covariance = np.concatenate([covariance[..., :closed], gathered], -1).swapaxes(1, 2)
    return (
        np.concatenate([rate[..., :closed], mean], -1),
        np.concatenate([log_error[..., :closed], error], -1),
        covariance,
    )
