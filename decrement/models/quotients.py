"""Gini's quotients (Metron, 1935): from the movements of a year of age, and for decrements from
which lives return, such as sickness (his eq. 4a and 4'a).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from decrement.models.arrays import Array, quotient

_SERIES_BELOW = 0.05
_SMOOTHED_OVER = 4
"""Classes of age, either side, at which the smoothing of `balducci_linear` gives no weight."""
_STEEPEST = 2
"""A linear density of events with a steeper slope would be negative within the year."""


@dataclass(frozen=True)
class Movements:
    """Gini's d, l and K: events, lives at the start, and entries less exits."""

    events: Array
    at_start: Array
    net_entries: Array

    @property
    def midyear(self) -> Array:
        """``l + K/2``: the lives exposed if all movements fall at mid-year."""
        return self.at_start + self.net_entries / 2


def dma(year: Movements) -> Array:
    """The actuarial probability ``d / (l + K/2)``."""
    return quotient(year.events, year.midyear)


def wittstein(year: Movements) -> Array:
    """DMA corrected to events that are spread evenly: ``q - q^3 K / (6 d)``."""
    q = dma(year)
    return q - q**2 * quotient(year.net_entries, 6 * year.midyear)


def balducci_linear(year: Movements, slope: Array) -> Array:
    """DMA corrected to events whose density changes through the year with this relative slope."""
    exposed = year.at_start + (1 + slope / 6) * year.net_entries / 2
    q = quotient(year.events, exposed)
    return q - q**2 * quotient(year.net_entries, 6 * exposed) * (1 - slope**2 / 20)


def density_slope(before: Array, q: Array, after: Array) -> Array:
    """Balducci's b: the relative slope of the events' density, from q at three ages running."""
    return quotient(after * (1 - q) * (1 - before) - before, 2 * q * (1 - before))


def smoothed_density_slope(year: Movements, age: Array) -> Array:
    """Balducci's b from Wittstein's values, smoothed along the last axis by local straight lines.

    Where the smoothed values are no probabilities, the density is taken to be flat.
    """
    q = wittstein(year)
    usable = (q >= 0) & (q <= 1)
    level, trend = _local_line(np.where(usable, q, 0), np.where(usable, year.midyear, 0), age)
    slope = density_slope(level - trend, level, level + trend)
    return np.clip(np.nan_to_num(slope), -_STEEPEST, _STEEPEST)


def _local_line(values: Array, weights: Array, age: Array) -> tuple[Array, Array]:
    """Level and yearly trend at each age, by weighted least squares under a tricube kernel."""
    place = np.arange(len(age))
    kernel = np.maximum(1 - (abs(place[:, None] - place) / _SMOOTHED_OVER) ** 3, 0) ** 3
    gap = age[:, None] - age
    w0, w1, w2 = (weights @ (kernel * gap**power) for power in range(3))
    v0, v1 = ((weights * values) @ (kernel * gap**power) for power in range(2))
    spread = w0 * w2 - w1**2
    trend = quotient(w0 * v1 - w1 * v0, np.where(spread > 1e-9 * w0 * w2, spread, 0))
    return quotient(v0 - trend * w1, w0), trend


def mean_remainders(rate: Array) -> tuple[Array, Array]:
    """Gini's A and B (Table XV): the mean part of the year that an event leaves unlived.

    A is for lives present at the start, B for those who enter later.
    """
    small = rate < _SERIES_BELOW
    large = np.where(small, 1, rate)
    # (A - 1/2) / S, which both need and which cancels to noise for small S.
    excess = np.where(
        small,
        1 / 12 - rate**2 / 720 + rate**4 / 30240 - rate**6 / 1209600,
        (-1 / np.expm1(-large) - 1 / large - 0.5) / large,
    )
    first = 0.5 + rate * excess
    return first, 2 * excess / (1 - first)


def uniform_exposure(year: Movements) -> Array:
    """``l + (K - d)/2``: the years lived if movements and events are spread evenly."""
    exposure = year.midyear - year.events / 2
    return np.where(exposure < 0, np.nan, exposure)


def dmg_exposure(year: Movements) -> Array:
    """``l + A K - C d``, in one step from the uniform rate, as in Gini's Table XVI."""
    uniform = uniform_exposure(year)
    first, later = mean_remainders(quotient(year.events, uniform))
    exposed = year.at_start + first * year.net_entries
    unlived = quotient(first * (year.at_start + later * year.net_entries), exposed)
    exposure = exposed - unlived * year.events
    return np.where(uniform == 0, 0, np.where(exposure < 0, np.nan, exposure))


def exact_exposure(year: Movements) -> Array:
    """``d / S`` at the root S of ``d = l q + K (1 - S exp(-S) / q)``; 0 if the root is infinite."""
    from scipy.optimize.elementwise import find_root

    events, at_start, net = np.broadcast_arrays(year.events, year.at_start, year.net_entries)
    with np.errstate(all="ignore"):
        # Survivors fall at least as fast as exp(-S/2), and net exits use them up by S = -l/K.
        highest = -3 * np.log1p(-events / (at_start + net))
        highest = np.where(net < 0, np.minimum(highest, 1 - at_start / net), highest)
    exposure = np.where(events == 0, uniform_exposure(year), np.where(np.isinf(highest), 0, np.nan))
    solvable = (events > 0) & (highest > 0) & np.isfinite(highest)
    cells = (events[solvable], at_start[solvable], net[solvable])
    exposure[solvable] = cells[0] / find_root(_excess_events, (0, highest[solvable]), args=cells).x
    return exposure


def _excess_events(rate: Array, events: Array, at_start: Array, net_entries: Array) -> Array:
    lived = at_start * exprel(-rate) + net_entries * (1 - mean_remainders(rate)[0])
    return rate * lived - events


def probability_from_exposure(events: Array, exposure: Array) -> Array:
    """``1 - exp(-d / E)``; 1 where movements leave events with no time lived at all."""
    return np.where((exposure == 0) & (events > 0), 1, -np.expm1(-quotient(events, exposure)))


def spells_in_new_group(rate: Array, mean_duration: Array) -> Array:
    """Spells a member in the first year of a group in which nobody is away at the start.

    With recovery at the constant force ``r = 1/D``, the share at risk falls from 1 towards its
    steady value ``r / (S + r)`` at the pace ``S + r``.
    """
    steady = 1 / (1 + mean_duration * rate)
    with np.errstate(divide="ignore"):
        pace = rate + 1 / mean_duration
    return rate * (steady + (1 - steady) * exprel(-pace))


def spells_while_members_leave(spells: Array, permanent_rate: Array) -> Array:
    """Spells for each member at the start, when members also leave for good at this rate."""
    return spells * exprel(-permanent_rate)
