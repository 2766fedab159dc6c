"""How causes that act together share the lives that leave. The last axis is the cause."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from decrement.models.arrays import Array
from decrement.models.conversions import CONSTANT_FORCE, Conversion
from decrement.models.division import quotient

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


def _spared_by_others(independent: Array) -> Iterator[tuple[float, Array]]:
    """Times t of the year, each with the product of ``1 - t q`` over the other causes.

    The products carry Gauss-Legendre weights, so their sum is the exact integral over the year.
    """
    nodes, weights = np.polynomial.legendre.leggauss(independent.shape[-1] // 2 + 1)
    for time, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        stay = 1 - time * independent
        yield time, weight * stay.prod(axis=-1, keepdims=True) / stay


def _time_spared(independent: Array) -> tuple[Array, Array]:
    """The time that the other causes leave to each cause, and the mean moment of that time."""
    length, moment = np.zeros_like(independent), np.zeros_like(independent)
    for time, spared in _spared_by_others(independent):
        length += spared
        moment += time * spared
    return length, moment / length


def _uniform_single_dependent(independent: Array) -> Array:
    return independent * _time_spared(independent)[0]


def _uniform_single_independent(dependent: Array) -> Array:
    """Newton's method on ``q = dependent / time spared``, which rises to the root from below."""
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
    length = _time_spared(q)[0]
    slopes = sum(
        time * spared[:, :, None] / (1 - time * q)[:, None, :]
        for time, spared in _spared_by_others(q)
    )
    # Where several causes are certain the Jacobian is singular; a little more diagonal mends that.
    own = np.eye(q.shape[-1], dtype=bool)
    jacobian = np.where(own, 1 + 1e-12, -slopes * (dependent / length**2)[:, :, None])
    step: Array = np.linalg.solve(jacobian, (dependent / length - q)[:, :, None]).astype(float)
    return step[:, :, 0]


def _uniform_single_rate(independent: Array) -> Array:
    return quotient(independent, 1 - independent * _time_spared(independent)[1])


def _uniform_single_probability(rate: Array) -> Array:
    """The mean moment of leaving depends little on the other causes, so iteration settles."""
    q = rate / (1 + rate / 2)
    for _ in range(_MOST_STEPS):
        before, q = q, rate / (1 + rate * _time_spared(np.minimum(q, 1))[1])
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
