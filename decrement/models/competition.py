"""A year of competing causes, some of which may act only at its start or at its end."""

from dataclasses import dataclass

import numpy as np

from decrement.models.arrays import Array, Mask
from decrement.models.assumptions import (
    ASSUMPTIONS,
    Assumption,
    dependent_from_forces,
    over_causes,
    possible,
)
from decrement.models.conversions import CONSTANT_FORCE, Conversion
from decrement.models.division import quotient


@dataclass(frozen=True)
class Competition:
    """Conversions between rates and probabilities. The last axis of every array is the cause.

    The year has three phases: its start, its course and its end. Each acts on the survivors of
    the one before, and the causes of one phase compete as the assumption says.
    """

    assumption: Assumption
    conversion: Conversion
    at_start: Mask
    at_end: Mask

    @property
    def during(self) -> Mask:
        """The causes that act all through the year."""
        return ~(self.at_start | self.at_end)

    def dependent(self, independent: Array) -> Array:
        """Dependent probabilities from independent ones."""
        independent = possible(independent)
        within = np.empty_like(independent)
        for phase in self._phases():
            within[..., phase] = self.assumption.dependent(independent[..., phase])
        return self._in_turn(within)

    def independent(self, dependent: Array) -> Array:
        """Independent probabilities from dependent ones; missing in a phase that nobody reaches."""
        independent = np.empty_like(dependent)
        gone = np.zeros_like(dependent[..., :1])
        for phase in self._phases():
            within = quotient(dependent[..., phase], 1 - possible(gone))
            independent[..., phase] = self.assumption.independent(within)
            gone = gone + over_causes(dependent[..., phase])
        return independent

    def probabilities(self, rate: Array) -> tuple[Array, Array]:
        """Independent and dependent probabilities from central rates."""
        if self.during.all():
            return self._during(rate)
        independent, within = np.empty_like(rate), np.empty_like(rate)
        first, during, last = self.at_start, self.during, self.at_end
        independent[..., during], within[..., during] = self._during(rate[..., during])
        lived, stay = _lived_and_staying(rate[..., during], within[..., during])
        odds = rate[..., first] * lived
        within[..., first] = odds / (1 + over_causes(odds))
        within[..., last] = np.where(
            rate[..., last] == 0, 0, quotient(rate[..., last] * lived, stay)
        )
        for phase in (first, last):
            independent[..., phase] = self.at_one_moment(within[..., phase])
        return independent, self._in_turn(within)

    def rates(self, independent: Array) -> Array:
        """Central rates from independent probabilities; missing where they would be infinite."""
        rate = np.empty_like(independent)
        during = self.during
        rate[..., during] = self.conversion.rate(independent[..., during])
        if not during.all():
            within = self.assumption.dependent(independent[..., during])
            lived, _ = _lived_and_staying(rate[..., during], within)
            stay = (1 - independent[..., self.at_start]).prod(axis=-1, keepdims=True)
            rate[..., ~during] = quotient(self.dependent(independent)[..., ~during], stay * lived)
        return rate

    def at_one_moment(self, leaving: Array) -> Array:
        """Independent probabilities from the shares of those present that leave at one moment.

        Shares that sum above 1 have none, and are handed back for the caller to flag.
        """
        return np.where(leaving > 1, leaving, self.assumption.independent(leaving))

    def _phases(self) -> list[Mask]:
        return [phase for phase in (self.at_start, self.during, self.at_end) if phase.any()]

    def _during(self, rate: Array) -> tuple[Array, Array]:
        independent = self.conversion.probability(rate)
        proportional = self.assumption.dependent is ASSUMPTIONS["constant-force"].dependent
        if proportional and self.conversion is CONSTANT_FORCE:
            # Large rates all round to a probability of 1, which would lose their proportions.
            return independent, dependent_from_forces(rate)
        return independent, self.assumption.dependent(possible(independent))

    def _in_turn(self, within: Array) -> Array:
        """Chances among those who start the year, from chances among those who reach the phase."""
        dependent = np.empty_like(within)
        left = np.ones_like(within[..., :1])
        for phase in self._phases():
            stay = 1 - possible(over_causes(within[..., phase]))
            dependent[..., phase] = np.where(np.isnan(stay), np.nan, left * within[..., phase])
            left = left * stay
        return dependent


def _lived_and_staying(rate: Array, dependent: Array) -> tuple[Array, Array]:
    """Mean time lived in the year, and the share that ends it, under these causes alone."""
    total_rate, leaving = over_causes(rate), over_causes(dependent)
    return np.where(total_rate == 0, 1, quotient(leaving, total_rate)), 1 - leaving
