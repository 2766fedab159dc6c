"""The renewal equation, in steps of one year, and where it leads.

The births of a year come from the survivors of the starting population and of all earlier births
(Zwinggi 1935, eq. 2). Arrays run over single years of age from 0, and their last class is open.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from decrement.models.arrays import Array, Integers
from decrement.models.division import quotient
from decrement.models.life_table.survival import Survival, along_age, sum_onwards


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
