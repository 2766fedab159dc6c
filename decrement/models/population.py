"""Stationary and stable populations: Lotka's equation, Zwinggi's trade between fertility and
mortality (Metron, 1935), and the renewal equation in steps of one year.

Age is the first axis of every array. In the renewal equation, the births of a year come from the
survivors of the starting population and of all earlier births (Zwinggi, eq. 2); its arrays run
over single years of age from 0, and their last class is open.
"""

from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import Self

import numpy as np

from decrement.models.arrays import Array, Integers, gauss_nodes, quotient, signed_quotient
from decrement.models.life_table.survival import Survival, along_age, sum_onwards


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


@dataclass(frozen=True)
class Renewal:
    """Years lived at each age by one birth, and daughters per woman and year."""

    lived: Array
    fertility: Array
    staying_in_last: Array

    @classmethod
    def of(cls, survival: Survival, fertility: Array, ages: int) -> Self:
        """On this many ages, which must reach past the table's open age and all childbearing."""
        beyond = survival.years_beyond(np.arange(ages + 1.0))
        lived = np.concatenate([-np.diff(beyond[:-1], axis=0), beyond[-2:-1]])
        padded = np.zeros(lived.shape)
        padded[: len(fertility)] = fertility
        return cls(lived, padded, quotient(beyond[-1], beyond[-2]))

    def at_replacement(self) -> Self:
        """The same with fertility scaled to a net reproduction rate of 1."""
        net_rate = (self.lived * self.fertility).sum(axis=0)
        return type(self)(self.lived, quotient(self.fertility, net_rate), self.staying_in_last)

    def spread(self, population: Array, edges: Integers) -> Array:
        """A population in classes with these lower edges, on single years as if stationary."""
        own = np.searchsorted(edges, np.arange(len(self.lived)), "right") - 1
        in_class = np.add.reduceat(self.lived, edges, axis=0)
        return np.where(
            population[own] == 0, 0, population[own] * quotient(self.lived, in_class[own])
        )

    def project(self, population: Array, years: int) -> tuple[Array, Array]:
        """The population's size at the start of years 0 to `years`, and the births in each."""
        onward = np.nan_to_num(quotient(self.lived[1:], self.lived[:-1]))
        staying = np.nan_to_num(self.staying_in_last)
        onward[-1] *= 1 - staying
        sizes, births = np.empty((2, years + 1, *population.shape[1:]))
        for year in range(years + 1):
            aged = np.concatenate([np.zeros_like(population[:1]), population[:-1] * onward])
            aged[-1] += population[-1] * staying
            born = (self.fertility * (population + aged)).sum(axis=0) / 2
            born = born / (1 - self.fertility[0] * self.lived[0] / 2)
            aged[0] = born * self.lived[0]
            sizes[year], births[year] = population.sum(axis=0), born
            population = aged
        return np.where(np.isnan(births), np.nan, sizes), births

    def momentum(self, population: Array) -> Array:
        """The size at which the population settles under replacement fertility, over its size now.

        Births settle at the daughters still to come from the living, over the mothers' mean age.
        """
        net = self.lived * self.at_replacement().fertility
        to_come = (sum_onwards(net) - net / 2) / np.where(self.lived == 0, 1, self.lived)
        mean_age = (along_age(np.arange(len(net)) + 0.5, net) * net).sum(axis=0)
        births = (population * to_come).sum(axis=0) / mean_age
        return quotient(births * self.lived.sum(axis=0), population.sum(axis=0))
