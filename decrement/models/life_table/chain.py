"""The binomial survivor chain: what becomes of a group of independent lives.

Of `lives` that each reach an age with probability P, the survivors are Binomial(lives, P). Their
deaths by age and cause are multinomial, so that each count alone is binomial too.
"""

import numpy as np
from scipy.special import betaincc, gammaln, xlog1py, xlogy

from decrement.models.arrays import Array, gauss_nodes
from decrement.models.life_table.survival import Survival


def probability(count: Array, lives: int, chance: Array) -> Array:
    """The chance that exactly `count` of the lives survive, or die in a given class."""
    ways = gammaln(lives + 1) - gammaln(count + 1) - gammaln(lives - count + 1)
    return np.exp(ways + xlogy(count, chance) + xlog1py(lives - count, -chance))


def joint_probability(deaths: Array, chances: Array) -> float:
    """The chance of exactly these deaths by age and cause, the cells covering every outcome."""
    ways = gammaln(deaths.sum() + 1) - gammaln(deaths + 1).sum()
    return float(np.exp(ways + xlogy(deaths, chances).sum()))


def quantile(level: float, lives: int, chance: Array) -> Array:
    """The least count that is not exceeded with probability `level`, by bisection."""
    below, enough = np.full(chance.shape, -1.0), np.full(chance.shape, float(lives))
    for _ in range(lives.bit_length()):
        count = np.maximum((below + enough) // 2, 0)
        reached = betaincc(count + 1, lives - count, np.minimum(chance, 1)) >= level
        below, enough = np.where(reached, below, count), np.where(reached, count, enough)
    return np.where(np.isnan(chance), np.nan, enough)


def extinct(lives: int, surviving: Array) -> Array:
    """``(1 - P)^lives``: the chance that none is left."""
    return np.exp(xlog1py(lives, -surviving))


def extinction_age(survival: Survival, lives: int, levels: Array) -> Array:
    """The ages by which none is left with these probabilities."""
    return survival.age_at_hazard(-np.log(-np.expm1(np.log(levels) / lives)))


def mean_extinction_age(survival: Survival, lives: int) -> Array:
    """The mean age at which the last life leaves, as the integral of its quantiles."""
    nodes, weights = gauss_nodes(200)
    # The substitution tames the quantiles' logarithmic rise towards a probability of 1.
    ages = extinction_age(survival, lives, 1 - nodes**2)
    return np.tensordot(2 * nodes * weights, ages, axes=1)
