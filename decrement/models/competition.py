"""From rates to one-year probabilities and back, when several causes act together.

A `Conversion` turns one rate into a probability. An `Assumption` says how the causes share the
lives that leave. A `Competition` joins the two, and lets some causes act only at the start or the
end of the year. The last axis of every array is the cause.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from decrement.models.arrays import Array, Mask, gauss_nodes, quotient


@dataclass(frozen=True)
class Conversion:
    """From rates to independent probabilities, and its inverse."""

    probability: Callable[[Array], Array]
    rate: Callable[[Array], Array]


def _constant_force_probability(rate: Array) -> Array:
    return -np.expm1(-rate)


def _constant_force_rate(q: Array) -> Array:
    return -np.log1p(-np.where(q < 1, q, np.nan))


def _leaving_at(moment: float) -> Conversion:
    """The conversion when those who leave have lived `moment` of the year on average."""
    lost = 1 - moment
    return Conversion(
        probability=lambda rate: rate / (1 + lost * rate),
        rate=lambda q: quotient(q, 1 - lost * q),
    )


CONSTANT_FORCE = Conversion(_constant_force_probability, _constant_force_rate)
CONVERSIONS = {
    "constant-force": CONSTANT_FORCE,
    "uniform": _leaving_at(0.5),
    "at-start": _leaving_at(0),
}


ROUNDING = 1e-9
"""How far rounding alone may take a probability, or a sum of them, past 1."""
NEARLY_ONE = 1 - 1e-14
"""0.7 + 0.2 + 0.1 falls short of 1, and a root of that shortfall would be far from 0."""
_MOST_STEPS = 100


@dataclass(frozen=True)
class Assumption:
    """The way from independent to dependent probabilities, its inverse, and the rates implied."""

    dependent: Callable[[Array], Array]
    independent: Callable[[Array], Array]
    central: Conversion


def over_causes(values: Array) -> Array:
    """The sum over causes, shaped to combine with each cause."""
    return values.sum(axis=-1, keepdims=True)


def possible(q: Array) -> Array:
    """The probabilities, with those outside 0 to 1 missing and those that round to 1 made 1."""
    return np.where((q >= 0) & (q <= 1 + ROUNDING), np.where(q > NEARLY_ONE, 1, q), np.nan)


def dependent_from_forces(force: Array) -> Array:
    """``S (1 - exp(-T)) / T`` for constant forces S that sum to T (Gini 1935, eq. 2a')."""
    return force * exprel(-over_causes(force))


def _proportional_dependent(independent: Array) -> Array:
    """A cause that is certain has an infinite force and takes all; several share equally."""
    certain = independent == 1
    finite = dependent_from_forces(-np.log1p(-np.where(certain, 0, independent)))
    how_many = over_causes(certain)
    return np.where((how_many > 0) & ~np.isnan(finite), certain / np.maximum(how_many, 1), finite)


def _proportional_independent(dependent: Array) -> Array:
    """``1 - (1 - total) ** share``, each cause's share being its part of the total."""
    total = possible(over_causes(dependent))
    share = dependent / np.where(total == 0, 1, total)
    with np.errstate(divide="ignore"):
        log_stay = np.where(share == 0, 0, np.log1p(-total))
    return -np.expm1(share * log_stay)


def _uniform_multiple_probability(rate: Array) -> Array:
    return _proportional_independent(rate / (1 + over_causes(rate) / 2))


def _uniform_multiple_rate(independent: Array) -> Array:
    dependent = _proportional_dependent(independent)
    return dependent / (1 - over_causes(dependent) / 2)


def _survival_from_others(independent: Array) -> Iterator[tuple[float, Array]]:
    """Times t of the year, each with the product of ``1 - t q`` over the other causes.

    The products carry Gauss-Legendre weights, so their sum is the exact integral over the year.
    """
    for time, weight in zip(*gauss_nodes(independent.shape[-1] // 2 + 1), strict=True):
        stay = 1 - time * independent
        yield time, weight * stay.prod(axis=-1, keepdims=True) / stay


def _time_at_risk(independent: Array) -> tuple[Array, Array]:
    """The part of the year that a life survives the other causes, and its mean moment."""
    length, moment = np.zeros_like(independent), np.zeros_like(independent)
    for time, spared in _survival_from_others(independent):
        length += spared
        moment += time * spared
    return length, moment / length


def _uniform_single_dependent(independent: Array) -> Array:
    return independent * _time_at_risk(independent)[0]


def _uniform_single_independent(dependent: Array) -> Array:
    """Newton's method on ``q = dependent / time at risk``, which rises to the root from below."""
    known = ~np.isnan(possible(dependent.sum(axis=-1)))
    target = dependent[known]
    q = np.minimum(target, 1)
    moving = np.arange(len(q))
    for _ in range(_MOST_STEPS):
        before = q[moving]
        q[moving] = np.clip(before + _newton_step(before, target[moving]), before, 1)
        moving = moving[(q[moving] - before > 1e-15 * before).any(axis=-1)]
        if not len(moving):
            break
    independent = np.full_like(dependent, np.nan)
    independent[known] = q
    return independent


def _newton_step(q: Array, dependent: Array) -> Array:
    length = _time_at_risk(q)[0]
    slopes = sum(
        time * spared[:, :, None] / (1 - time * q)[:, None, :]
        for time, spared in _survival_from_others(q)
    )
    # Where several causes are certain the Jacobian is singular; a little more diagonal mends that.
    own = np.eye(q.shape[-1], dtype=bool)
    jacobian = np.where(own, 1 + 1e-12, -slopes * (dependent / length**2)[:, :, None])
    step: Array = np.linalg.solve(jacobian, (dependent / length - q)[:, :, None]).astype(float)
    return step[:, :, 0]


def _uniform_single_rate(independent: Array) -> Array:
    return quotient(independent, 1 - independent * _time_at_risk(independent)[1])


def _uniform_single_probability(rate: Array) -> Array:
    """The mean moment of leaving depends little on the other causes, so iteration settles."""
    q = rate / (1 + rate / 2)
    for _ in range(_MOST_STEPS):
        before, q = q, rate / (1 + rate * _time_at_risk(np.minimum(q, 1))[1])
        if not (abs(q - before) > 1e-15 * q).any():
            break
    return q


ASSUMPTIONS = {
    "constant-force": Assumption(
        _proportional_dependent, _proportional_independent, CONSTANT_FORCE
    ),
    "uniform-multiple": Assumption(
        _proportional_dependent,
        _proportional_independent,
        Conversion(_uniform_multiple_probability, _uniform_multiple_rate),
    ),
    "uniform-single": Assumption(
        _uniform_single_dependent,
        _uniform_single_independent,
        Conversion(_uniform_single_probability, _uniform_single_rate),
    ),
}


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
