"""Survival and cumulative incidence at the end of each class, which need no closed table.

Ages lie along the first axis, and causes along the last but one. The variances are those of the
delta method, with the classes independent (Aalen and Johansen 1978; Greenwood's at an instant).
"""

import numpy as np

from decrement.models.arrays import Array, quotient
from decrement.models.poisson import LEVEL, Z


def incidence(hazard: Array, share: Array) -> tuple[Array, Array]:
    """The chance of not having left, and of having left by each cause. NaN is outside the table."""
    staying = np.exp(-np.nancumsum(hazard, axis=0))
    leaving = _before(staying) * -np.expm1(-hazard)
    outside = np.isnan(hazard)
    by_cause = np.nancumsum(leaving[..., None, :] * share, axis=0)
    return np.where(outside, np.nan, staying), np.where(outside[..., None, :], np.nan, by_cause)


def variances(hazard: Array, share: Array, variance: Array, events: Array) -> tuple[Array, Array]:
    """Of the results of `incidence`, given each hazard's variance and the events behind the shares.

    A hazard moves the incidence F at a later age x by ``S(y) share(y) + F(y) - F(x)``, y being the
    end of its own class. The shares are multinomial. Outside the table, give a hazard of 0.
    """
    staying, by_cause = incidence(hazard, share)
    weight = variance[..., None, :]
    own = staying[..., None, :] * share + by_cause
    sums = [np.cumsum(weight * own**power, axis=0) for power in range(3)]
    of_hazards = sums[2] - 2 * by_cause * sums[1] + by_cause**2 * sums[0]
    leaving = _before(staying) - staying
    spread = np.where(leaving == 0, 0, quotient(leaving**2, events))[..., None, :]
    of_shares = np.cumsum(spread * share * (1 - share), axis=0)
    return staying**2 * np.cumsum(variance, axis=0), np.maximum(of_hazards, 0) + of_shares


def limits(left: Array, variance: Array, lives: Array) -> tuple[Array, Array]:
    """Limits of a chance of having left, symmetric in ``ln(-ln(1 - left))``.

    Where nobody or everybody has left, they are the exact binomial ones for this many `lives`.
    A graduated rate may stand for a fraction of an event, and the upper limit is then that of one.
    """
    none, everybody = left == 0, left > 1 - 1e-12
    inner = np.where(none | everybody, np.nan, left)
    hazard = -np.log1p(-inner)
    spread = np.sqrt(variance) / ((1 - inner) * hazard)
    factor = np.exp(np.minimum(Z * spread, 50))
    # The hazard is worth 1 / spread**2 events.
    upward = np.minimum(factor, np.exp(Z) * np.maximum(spread, 1) ** 2)
    bound = ((1 - LEVEL) / 2) ** quotient(1, lives)
    lower = np.select([none, everybody], [0, bound], -np.expm1(-hazard / factor))
    upper = np.select([none, everybody], [1 - bound, 1], -np.expm1(-hazard * upward))
    return lower, upper


def _before(staying: Array) -> Array:
    return np.concatenate([np.ones_like(staying[:1]), staying[:-1]])
