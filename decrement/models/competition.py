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
CERTAIN_FORCE = 2.0
"""The rate where all leave, evenly through the year. A constant force would be infinite."""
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
    the one before, and the causes of one phase compete as the assumption says. In a year of several
    `steps`, each step has the three phases. Probabilities are always those of a year.
    """

    assumption: Assumption
    conversion: Conversion
    at_start: Mask
    at_end: Mask
    during: Mask
    steps: int = 1

    @property
    def timed(self) -> Mask:
        """The causes that act at an instant, be it beside a force through the year."""
        return self.at_start | self.at_end

    def from_forces(self, force: Array, chance: Array) -> tuple[Array, Array]:
        """Independent and dependent probabilities, from forces and the shares at instants."""
        return self._with_instants(*self._during(force), chance)

    def from_independent(self, during: Array, chance: Array) -> tuple[Array, Array]:
        """The same, given the independent probabilities of what acts through the year."""
        during = np.where(self.during, during, 0)
        return self._with_instants(during, self.assumption.dependent(possible(during)), chance)

    def probabilities(self, rate: Array) -> tuple[Array, Array]:
        """Independent and dependent probabilities from central rates."""
        return self.from_forces(rate, np.where(rate == 0, 0, quotient(rate, self.at_risk(rate))))

    def at_risk(self, rate: Array) -> Array:
        """The lives at each cause's instant for a year of exposure, given the central rates."""
        lived, stay = self._lived_and_staying(rate, self._during(rate)[1])
        first = quotient(np.ones_like(lived), lived) + over_causes(np.where(self.at_start, rate, 0))
        return np.where(self.at_start, first, np.where(self.at_end, quotient(stay, lived), 0))

    def central_rates(self, force: Array, chance: Array) -> Array:
        """Events per year of exposure; missing for a cause that leaves nobody to be exposed."""
        lived, stay = self._lived_and_staying(force, self._during(force)[1])
        return np.where(self.during, force, 0) + self._timed_rates(chance, lived, stay)

    def by_phase(self, dependent: Array, chance: Array, force: Array) -> tuple[Array, Array, Array]:
        """The parts of one step's dependent probabilities at its start, through it and at its end.

        `chance` parts a cause that acts in two phases. `force` is needed only if such causes take
        all who reach the end.
        """
        dependent = _repeated(dependent, over_causes(dependent), 1 / self.steps)
        chance = np.where(self.during & (dependent > 0), chance, 0)
        first = np.where(self.at_start, np.where(self.during, chance, dependent), 0)
        late = np.where(self.at_end, chance, 0)
        # Those who reach the end, less what the causes of two phases take of them there.
        rest = 1 - over_causes(np.where(self.at_end & ~self.during, 0, dependent))
        _, stay = self._lived_and_staying(force, self._during(force)[1])
        spared = 1 - possible(over_causes(late))
        reach = np.where(spared == 0, (1 - over_causes(first)) * stay, quotient(rest, spared))
        last = np.where(self.during, np.where(late == 0, 0, late * reach), dependent) * self.at_end
        return first, np.maximum(dependent - first - last, 0), last

    def dependent(self, independent: Array) -> Array:
        """Dependent probabilities from independent ones."""
        independent = possible(independent)
        return self.from_independent(independent, self._chance(independent))[1]

    def independent(self, dependent: Array) -> Array:
        """Independent probabilities from dependent ones; missing in a phase that nobody reaches."""
        steps = self.steps if self.timed.any() else 1
        dependent = _repeated(dependent, over_causes(dependent), 1 / steps)
        independent = np.empty_like(dependent)
        gone = np.zeros_like(dependent[..., :1])
        for phase in filter(np.any, (self.at_start, self.during, self.at_end)):
            within = quotient(dependent[..., phase], 1 - possible(gone))
            independent[..., phase] = self.assumption.independent(within)
            gone = gone + over_causes(dependent[..., phase])
        return _repeated(independent, independent, steps)

    def rates(self, independent: Array) -> Array:
        """Central rates from independent probabilities; missing where they would be infinite."""
        during = np.where(self.during, independent, 0)
        rate = np.where(self.during, self.conversion.rate(during), 0)
        if not self.timed.any():
            return rate
        lived, stay = self._lived_and_staying(rate, self.assumption.dependent(during))
        return rate + self._timed_rates(self._chance(possible(independent)), lived, stay)

    def _chance(self, independent: Array) -> Array:
        """The share of those present that each cause takes at its instant."""
        chance = np.zeros_like(independent)
        for phase in filter(np.any, (self.at_start, self.at_end)):
            each = independent[..., phase]
            chance[..., phase] = self.assumption.dependent(_repeated(each, each, 1 / self.steps))
        return chance

    def _during(self, force: Array) -> tuple[Array, Array]:
        force = np.where(self.during, force, 0)
        independent = self.conversion.probability(force)
        proportional = self.assumption.dependent is ASSUMPTIONS["constant-force"].dependent
        if proportional and self.conversion is CONSTANT_FORCE:
            # Large rates all round to a probability of 1, which would lose their proportions.
            return independent, dependent_from_forces(force)
        return independent, self.assumption.dependent(possible(independent))

    def _with_instants(self, alone: Array, within: Array, chance: Array) -> tuple[Array, Array]:
        """Join the instants to the independent and dependent probabilities of the year's course.

        A cause's chances of staying multiply. A phase that nobody reaches takes nobody, even if
        nothing is known of it.
        """
        if not self.timed.any():
            return alone, within
        within = _repeated(within, over_causes(within), 1 / self.steps)
        independent = np.where(self.during, alone, 0)
        dependent, left = np.zeros_like(within), np.ones_like(within[..., :1])
        for phase, leaving in (
            (self.at_start, chance),
            (self.during, within),
            (self.at_end, chance),
        ):
            if not phase.any():
                continue
            share = leaving[..., phase]
            if leaving is chance:
                # Shares above 1 have no independent probability, and are kept for a flag.
                once = np.where(share > 1, share, self.assumption.independent(share))
                once = _repeated(once, once, self.steps)
                independent[..., phase] += once * (1 - independent[..., phase])
            stay = np.where(left == 0, 0, 1 - possible(over_causes(share)))
            taken = np.where(left == 0, 0, left * share)
            dependent[..., phase] += np.where(np.isnan(stay), np.nan, taken)
            left = left * stay
        # A cause that takes everyone at its instant is certain, whatever its force would be.
        independent = np.where(self.timed & (chance == 1), 1, independent)
        return independent, _repeated(dependent, over_causes(dependent), self.steps)

    def _lived_and_staying(self, force: Array, dependent: Array) -> tuple[Array, Array]:
        """Mean years lived in a step, and the share that ends it, under the forces alone."""
        total, leaving = over_causes(np.where(self.during, force, 0)), over_causes(dependent)
        leaving = _repeated(leaving, leaving, 1 / self.steps)
        return np.where(total == 0, 1 / self.steps, quotient(leaving, total)), 1 - leaving

    def _timed_rates(self, chance: Array, lived: Array, stay: Array) -> Array:
        first = np.where(self.at_start, chance, 0)
        events = np.where(self.at_start, quotient(first, 1 - over_causes(first)), chance * stay)
        return np.where(self.timed, quotient(events, lived), 0)


def _repeated(part: Array, total: Array, times: float) -> Array:
    """A part of the chance of leaving in one period, when the period comes so many `times`."""
    if times == 1:
        return part
    known = possible(total)
    with np.errstate(divide="ignore"):
        leaving = -np.expm1(times * np.log1p(-known))
    return part * np.where(total > 1 + ROUNDING, 1, leaving / np.where(known == 0, 1, known))
