"""Each method's bias, and the coverage of the intervals, on lives whose truth is known.

Prints the tables of docs/choosing-a-method.md:  python benchmarks/measure_bias.py
"""

from dataclasses import dataclass
from typing import get_args

import numpy as np
import xarray as xr
from scipy.stats import qmc

from decrement.config.estimate import Estimate, Method
from decrement.datasets.table import described, empty_table
from decrement.datasets.variables import INPUT_VARIABLES
from decrement.models import lexis
from decrement.models.arrays import Array, Integers
from decrement.models.clock import clock
from decrement.transforms.estimate import estimate

AGE = 60
AGES = np.arange(AGE - 3, AGE + 4)  # balducci-linear looks three ages each way
RATES = (0.01, 0.1, 1.0)
LIVES = 2**20  # at each age
BORN = 1900


@dataclass(frozen=True)
class Scenario:
    """Two lives in three start the year of age. The rest enter evenly from `entries_from` on."""

    name: str
    entries_from: float = 0
    growth: float = 0
    """How much the log of the force rises in a year."""

    def hazard(self, rate: float, age: Array) -> Array:
        """The cumulative force since the middle of `AGE`, where the force is `rate`."""
        years = age - AGE - 0.5
        return rate * (np.expm1(self.growth * years) / self.growth if self.growth else years)

    def age_at(self, rate: float, hazard: Array) -> Array:
        """The inverse of `hazard`."""
        years = hazard / rate
        return AGE + 0.5 + (np.log1p(self.growth * years) / self.growth if self.growth else years)


SCENARIOS = (
    Scenario("Entries all year, constant force"),
    Scenario("Entries in the second half of the year, constant force", entries_from=0.5),
    Scenario("Entries all year, force rising by 10% a year", growth=np.log(1.1)),
)


def tabulated(
    entry: Array, death: Array, end: Array, group: Integers, amount: Array | None = None
) -> xr.Dataset:
    """The table of lives seen from age `entry` until death or age `end`."""
    decimal, groups = clock("decimal"), group.max() + 1
    lives = lexis.Observed(
        decimal.born_at(np.full(len(entry), float(BORN))),
        BORN + entry,
        BORN + np.minimum(death, end),
        np.where(death <= end, 0, lexis.CENSORED),
        group,
        np.ones(len(entry)),
        amount,
    )
    cells = lexis.Cells(AGES, np.array([BORN]), 1, groups)
    sums = lexis.completed(lexis.tabulate(lives, decimal, cells))
    labels = [(str(number),) for number in range(groups)]
    return INPUT_VARIABLES.add_to(
        described(
            empty_table(age=AGES, age_width=np.ones(len(AGES)), groups=labels),
            kind="records",
            scale="age",
        ),
        **sums,
    )


def bias(scenario: Scenario, rate: float, seed: int) -> Array:
    """Each method's relative error. Sobol points leave far less noise than random ones."""
    moment, chance = qmc.Sobol(2, rng=seed).random(LIVES).T
    late = scenario.entries_from + (1 - scenario.entries_from) * (3 * moment - 2)
    entry = (AGES[:, None] + np.where(moment < 2 / 3, 0, late)).ravel()
    reached = scenario.hazard(rate, entry) - np.tile(np.log1p(-chance), len(AGES))
    end = np.repeat(AGES + 1.0, LIVES)
    table = tabulated(entry, scenario.age_at(rate, reached), end, np.zeros(len(end), np.int64))
    found = estimate(table, Estimate(compare=get_args(Method)))["q_compared"].sel(age=AGE)
    truth = -np.expm1(-np.diff(scenario.hazard(rate, np.array([AGE, AGE + 1.0]))))
    return found.values.ravel() / truth - 1


def print_bias(scenario: Scenario) -> None:
    errors = 100 * np.array([[bias(scenario, rate, seed) for seed in (1, 2)] for rate in RATES])
    print(f"\n{scenario.name} (the two seeds differ by {np.ptp(errors, axis=1).max():.3f} at most)")
    print("| Method | " + " | ".join(f"S = {rate:g}" for rate in RATES) + " |")
    for method, row in zip(get_args(Method), errors.mean(axis=1).T, strict=True):
        print(f"| `{method}` | " + " | ".join(f"{error:+.2f}" for error in row) + " |")


def print_coverage(cells: int = 4000, rate: float = 0.1) -> None:
    random = np.random.default_rng(1)
    print("\n| Expected events | By lives | By amounts |")
    for events in (2, 10, 100):
        group = np.repeat(np.arange(cells), round(events / -np.expm1(-rate)))
        entry = np.full(len(group), float(AGE))
        death = entry + random.exponential(1 / rate, len(group))
        table = tabulated(entry, death, entry + 1, group, random.lognormal(0, 1, len(group)))
        table = estimate(table, Estimate()).sel(age=AGE)
        covered = (
            float(((table[f"{name}_lower"] <= rate) & (rate <= table[f"{name}_upper"])).mean())
            for name in ("rate", "rate_amount")
        )
        print(f"| {events} | " + " | ".join(f"{share:.1%}" for share in covered) + " |")


if __name__ == "__main__":
    for each in SCENARIOS:
        print_bias(each)
    print_coverage()
