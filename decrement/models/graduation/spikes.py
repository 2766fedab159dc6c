"""Ages that stand far above their neighbours, and so belong on no smooth curve.

Events and what was exposed to them are on (group, period, age), and 0 where nothing was seen.
"""

import numpy as np
from scipy.special import betainc

from decrement.models.arrays import Array, Mask

_INFANT_RATIO = 2.0
_CHILDHOOD_ENDS = 10
_SPIKE_RATIO = 1.5
_SPIKE_LEVEL = 1e-3
_NEIGHBOURS = 3


def infant_peak(middle: Array, events: Array, exposure: Array) -> Mask:
    """The first class of life, where its rate is over twice that of the children after it.

    That is judged in each period, and in all of them together.
    """
    children = slice(1, max(2, int((middle < _CHILDHOOD_ENDS).sum())))
    peak = np.zeros(events.shape, bool)
    for d, e in ((events, exposure), (_pooled(events, 1), _pooled(exposure, 1))):
        later_events, later_exposure = d[..., children].sum(-1), e[..., children].sum(-1)
        peak[..., 0] |= d[..., 0] * later_exposure > _INFANT_RATIO * later_events * e[..., 0]
    return peak


def stretched_childhood(age: Array) -> Array:
    """A scale of age on which a year counts ten times at birth, twice at 22, and once in old age.

    Mortality turns from falling to rising within some ten years. Smoothing that suits the straight
    adult ages would iron that out, unless these years are made longer.
    """
    return age - 90 * np.exp(-age / 10)


def spikes_by_age(events: Array, at_risk: Array) -> Mask:
    """The ages that are spikes in one period, or in all of them together."""
    return spikes(events, at_risk) | spikes(_pooled(events, 1), _pooled(at_risk, 1))


def spikes_by_period(events: Array, at_risk: Array) -> Mask:
    """The periods that are spikes at all ages together, on (group, period)."""
    return spikes(events.sum(-1), at_risk.sum(-1))


def spikes_by_step(middle: Array, events: Array, at_risk: Array, steps: int) -> Mask:
    """The months or quarters of the year that are spikes in all years and periods together."""
    step = (middle * steps).astype(int) % steps
    sums = (_pooled(each, 1) @ (step[:, None] == np.arange(steps)) for each in (events, at_risk))
    return spikes(*sums)[..., step]


def spikes(events: Array, at_risk: Array) -> Mask:
    """The cells, along the last axis, that are clearly half as high again as both their sides.

    A side is the nearest cell, or the three nearest together. Spikes that are found stop being
    neighbours, so one may stand beside another.
    """
    found = np.zeros(events.shape, bool)
    while True:
        d, n = events * ~found, at_risk * ~found
        left, has_left = _above_those_before(d, n)
        right, has_right = (x[..., ::-1] for x in _above_those_before(d[..., ::-1], n[..., ::-1]))
        new = (left | ~has_left) & (right | ~has_right) & (has_left | has_right) & (d > 0)
        if not new.any():
            return found
        found |= new


def _above_those_before(events: Array, at_risk: Array) -> tuple[Mask, Mask]:
    """Given the events of a cell and its side together, the cell's own are binomial."""
    places = np.arange(events.shape[-1])
    before = np.roll(np.maximum.accumulate(np.where(at_risk > 0, places, -1), -1), 1, -1)
    before[..., 0] = -1
    above, at = np.zeros(events.shape, bool), before
    side_events, side_at_risk = np.zeros((2, *events.shape))
    for count in range(1, _NEIGHBOURS + 1):
        side_events += np.take_along_axis(events, at, -1) * (at >= 0)
        side_at_risk += np.take_along_axis(at_risk, at, -1) * (at >= 0)
        at = np.where(at >= 0, np.take_along_axis(before, at, -1), -1)
        if count in (1, _NEIGHBOURS):
            with np.errstate(invalid="ignore"):
                share = _SPIKE_RATIO * at_risk / (_SPIKE_RATIO * at_risk + side_at_risk)
            above |= betainc(events, side_events + 1, share) < _SPIKE_LEVEL
    return above, before >= 0


def _pooled(values: Array, axis: int) -> Array:
    return values.sum(axis, keepdims=True)
