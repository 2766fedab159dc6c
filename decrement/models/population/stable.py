"""Reproduction under fixed rates: Lotka's equation, and Zwinggi's trade (Metron, 1935)."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import Self

import numpy as np

from decrement.models.arrays import Array
from decrement.models.division import quotient, signed_quotient
from decrement.models.life_table.survival import Survival, along_age, gauss_nodes


@dataclass(frozen=True)
class Maternity:
    """Survival from birth, p, and daughters born, f dx, at the nodes of a quadrature over age."""

    age: Array
    surviving: Array
    daughters: Array

    @classmethod
    def of(cls, survival: Survival, fertility: Array) -> Self:
        """From daughters per woman and year at each single year of age from 0."""
        fertile = np.flatnonzero((fertility != 0).reshape(len(fertility), -1).any(axis=1))
        nodes, weights = gauss_nodes(4)
        years = np.repeat(fertile if fertile.size else [0], len(nodes))
        age = years + np.resize(nodes, len(years))
        daughters = fertility[years] * along_age(np.resize(weights, len(years)), fertility)
        return cls(along_age(age, fertility), survival.surviving(age), daughters)

    @cached_property
    def net(self) -> Array:
        return self.surviving * self.daughters

    @cached_property
    def hazard(self) -> Array:
        """``-ln p``, and 0 at ages that nobody reaches, which have no weight."""
        return -np.log(np.where(self.surviving == 0, 1, self.surviving))

    @cached_property
    def gross_rate(self) -> Array:
        """Daughters of a woman who lives through all ages."""
        return np.where(np.isnan(self.net), np.nan, self.daughters).sum(axis=0)

    @cached_property
    def net_rate(self) -> Array:
        """The integral of p f."""
        return self.net.sum(axis=0)

    @cached_property
    def growth_rate(self) -> Array:
        """The r at which the integral of ``exp(-r x) p f`` is 1."""
        return _discount_to_one(self.net, self.age)

    @cached_property
    def generation_length(self) -> Array:
        """``ln(nrr) / r``, which tends to the mothers' mean age as r tends to 0."""
        r = self.growth_rate
        mean_age = quotient((self.age * self.net).sum(axis=0), self.net_rate)
        logarithm = np.log(np.where(self.net_rate > 0, self.net_rate, np.nan))
        return np.where(np.abs(r) < 1e-9, mean_age, signed_quotient(logarithm, r))

    def fertility_factor(self, reduction: float = 0.0) -> Array:
        """The alpha that is stationary when every force of mortality is cut by this share, beta."""
        return quotient(1, (self.net * np.exp(reduction * self.hazard)).sum(axis=0))

    def mortality_reduction(self, factor: float = 1.0) -> Array:
        """The beta that is stationary when fertility is multiplied by alpha; missing if none is."""
        reduction = -_discount_to_one(factor * self.net, self.hazard)
        return np.where(reduction <= 1 + 1e-12, reduction, np.nan)

    def series_terms(self, count: int = 3) -> Array:
        """Zwinggi's k and S1, S2...: the integrals of ``p f (ln p)^i / i!``."""
        terms = [self.net * (-self.hazard) ** i / factorial(i) for i in range(count + 1)]
        return np.sum(terms, axis=1)


def factor_by_series(terms: Array, reduction: float) -> Array:
    """Zwinggi's ``k / (k + sum of (-beta)^i S_i)``: alpha for a population that was stationary."""
    return quotient(terms[0], np.tensordot((-reduction) ** np.arange(len(terms)), terms, axes=1))


def stable_shares(survival: Survival, growth_rate: Array) -> Array:
    """Each class's share of ``exp(-r x) p``; missing if that has no finite integral."""
    closed = survival.integral(lambda time, staying: np.exp(-growth_rate * time) * staying)
    decay = 1 / survival.nax + growth_rate
    lived = np.where(survival.open, quotient(1, decay), closed)
    size = np.exp(-growth_rate * along_age(survival.age, lived)) * survival.lx * lived
    return quotient(size, np.where(survival.inside, size, 0).sum(axis=0))


def entrants(survival: Survival, members: float, entry_age: int, exit_age: int | None) -> Array:
    """Entrants a year that hold a scheme at this size: the members over their mean stay."""
    entry = np.array([entry_age], float)
    years = survival.years_beyond(entry)
    if exit_age is not None:
        years = years - survival.years_beyond(np.array([exit_age], float))
    return quotient(members * survival.surviving(entry), years)[0]


def _discount_to_one(weight: Array, time: Array) -> Array:
    """The root s of ``sum(weight exp(-s time)) = 1``, missing where there is none.

    The logarithm of the sum is convex and falls, so Newton's method cannot go astray.
    """
    solvable = ((weight * (time == 0)).sum(axis=0) < 1) & ((weight * time).sum(axis=0) > 0)
    root = np.where(solvable, 0.0, np.nan)
    settled = ~solvable
    with np.errstate(all="ignore"):
        logarithm = np.log(weight)
        for _ in range(100):
            exponent = logarithm - root * time
            largest = exponent.max(axis=0)
            terms = np.exp(exponent - largest)
            total = terms.sum(axis=0)
            excess = largest + np.log(total)
            step = excess * total / (terms * time).sum(axis=0)
            root = np.where(settled, root, root + step)
            settled = settled | (np.abs(excess) < 1e-13)
            if settled.all():
                break
    return np.where(settled & np.isfinite(root), root, np.nan)
