"""Classes in which lives leave at the start of each year, through it, and at its end.

A class repeats one year, or one step of a table by months, as often as it is wide. The phases lie
along the first axis, and the causes along the last but one, as in the table.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import exprel

from decrement.models.arrays import Array, Mask, quotient
from decrement.models.competition import possible
from decrement.models.life_table.survival import (
    EMPTYING,
    Survival,
    accumulate,
    along_age,
    in_next_class,
)

_NUDGE = 1e-6


@dataclass(frozen=True)
class Phases:
    """Each phase's ``-ln`` of the chance of staying, and each cause's share of its leavers."""

    hazard: Array
    share: Array

    @classmethod
    def of(cls, leaving: Array) -> Self:
        """From the part of those who start the year that each cause takes in each phase."""
        total = leaving.sum(axis=-2)
        left = 1 - possible(np.cumsum(total, axis=0) - total)
        chance = np.where(left == 0, 0, possible(quotient(total, left)))
        with np.errstate(divide="ignore"):
            hazard = np.minimum(-np.log1p(-chance), EMPTYING)
        return cls(hazard, leaving / np.where(total == 0, 1, total)[..., None, :])

    @cached_property
    def certain(self) -> Mask:
        """The cells in which everyone leaves."""
        return self.hazard.sum(axis=0) >= EMPTYING

    @cached_property
    def lived(self) -> Array:
        """The part of the year that each life who starts it lives."""
        return _lived(self.hazard)

    @cached_property
    def leaving(self) -> Array:
        """The chance of leaving within the year."""
        return -np.expm1(-self.hazard.sum(axis=0))

    def nax(self, width: Array) -> Array:
        """The mean time in the class of those who leave in it; missing if none do or it is open."""
        n = along_age(np.where(np.isinf(width), np.nan, width), self.lived)
        lived, staying = _over_class(self.hazard, n)
        nax = quotient(lived - n * staying, -np.expm1(-n * self.hazard.sum(axis=0)))
        return np.clip(nax, 0, n)

    def variance(self, exposed: Array) -> Array:
        """Of each hazard: binomial among the lives at an instant, and Poisson through the year."""
        scaled = np.expm1(np.where(self.hazard >= EMPTYING, 0, self.hazard))
        scaled[1] = self.hazard[1]
        return np.where(scaled == 0, 0, quotient(scaled, exposed))


def _lived(hazard: Array) -> Array:
    """Under a constant force. If that takes everyone, they stay half the year."""
    during = np.where(hazard[1] >= EMPTYING, 0.5, exprel(-hazard[1]))
    return np.where(hazard[0] >= EMPTYING, 0, np.exp(-hazard[0]) * during)


def _over_class(hazard: Array, width: Array) -> tuple[Array, Array]:
    """The years lived in a class, which may be open, and the share that outlives it."""
    total, is_open = hazard.sum(axis=0), np.isinf(width)
    n = np.where(is_open, 1, width)
    years = np.where(
        is_open, quotient(1, -np.expm1(-total)), n * exprel(-n * total) / exprel(-total)
    )
    return _lived(hazard) * years, np.where(is_open | (total >= EMPTYING), 0, np.exp(-n * total))


def _widths(survival: Survival) -> Array:
    return np.where(survival.open, np.inf, along_age(survival.width, survival.hazard))


def expectancy_slopes(survival: Survival, phases: Phases) -> Array:
    """How fast ex falls as each phase's hazard in its own class rises."""
    width, later = _widths(survival), in_next_class(survival.ex)

    def expectancy(nudge: Array) -> Array:
        lived, staying = _over_class(phases.hazard + along_age(nudge, phases.hazard), width)
        return lived + staying * later

    ex = expectancy(np.zeros(3))
    return np.array([ex - expectancy(nudge) for nudge in _NUDGE * np.eye(3)]) / _NUDGE


def expectancy_without(survival: Survival, phases: Phases) -> Array:
    """Life expectancy without each cause; missing if the others do not close the table."""
    kept = phases.hazard[..., None, :] * (1 - phases.share)
    # Where all leave at once by several causes, the others are still certain.
    emptied = (phases.hazard >= EMPTYING)[..., None, :] & (phases.share < 1)
    lived, staying = _over_class(np.where(emptied, EMPTYING, kept), _widths(survival)[..., None, :])
    lived = np.where(survival.last[..., None, :] & (staying > 0), np.nan, lived)
    return accumulate(lived, np.where(survival.inside[..., None, :], staying, np.nan))
