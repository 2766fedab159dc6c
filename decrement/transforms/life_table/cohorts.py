"""Tables that follow lives through age and calendar time together: cohorts, and the chain."""

import numpy as np
import xarray as xr

from decrement.config.life_table import Survivors
from decrement.datasets.table import NO_CALENDAR
from decrement.errors import Refusal
from decrement.models.arrays import Array, Integers
from decrement.models.life_table import chain
from decrement.models.life_table.survival import (
    Survival,
    along_age,
    cohort_coverage,
    period_coverage,
    rests_on_last_class,
)
from decrement.models.poisson import LEVEL
from decrement.transforms.life_table.rates import Rates
from decrement.transforms.life_table.variables import VARIABLES
from decrement.transforms.variables import with_axis

_BAND = np.array([1 - LEVEL, 1 + LEVEL]) / 2


def add_cohorts(table: xr.Dataset, rates: Rates, period: Survival, radix: float) -> xr.Dataset:
    """The table with a life table for each cohort, as far as it was observed."""
    age, calendar = table["age"].values, table["calendar"].values
    single = (np.diff(age) == 1).all() and (table["calendar_width"] == 1).all()
    if not single or len(calendar) == 1:
        raise Refusal(
            "[life_table] cohorts needs single years of age and several single calendar years. "
            "Take age and calendar out of [grid], or remove cohorts."
        )
    cohort = np.arange(calendar[0] - age[-1], calendar[-1] - age[0] + 1)
    column = age[:, None] + cohort - calendar[0]
    on_grid = ((column >= 0) & (column < len(calendar)))[:, :, None]
    cells = along_age(np.arange(len(age)), column), np.clip(column, 0, len(calendar) - 1)
    followed = rates.at(cells)

    ends = period.open & ~rests_on_last_class(period)
    ends[-1] |= np.isinf(period.width[-1])
    rate = np.where(on_grid, followed.total, np.nan)
    inside, is_open = cohort_coverage(period.width, rate, ends[cells], followed.certain)
    survival = followed.survival(table, inside, is_open)
    extinct = is_open.any(axis=0)
    return VARIABLES.add_to(
        with_axis(table, "cohort", cohort, "calendar year less age: the year of birth", "1"),
        cohort_nqx=survival.nqx,
        cohort_lx=radix * survival.lx,
        cohort_ex=np.where(extinct, survival.ex, np.nan),
        cohort_ex_observed=survival.ex,
        cohort_extinct=np.where(inside.any(axis=0), extinct, np.nan),
    )


def add_survivors(table: xr.Dataset, rates: Rates, group: Survivors) -> xr.Dataset:
    """The table with the means and bands of the binomial chain for a group of lives."""
    age = table["age"].values
    start = age[0] if group.age is None else group.age
    if start not in age:
        raise Refusal(
            f"[life_table.survivors] age = {start} begins no class of the table, whose classes "
            f"start from {age[0]} to {age[-1]}. Give the lower edge of one."
        )
    met = rates.at((np.arange(len(age)), _periods_met(table, start, group.year)))
    reached = along_age(age >= start, met.total)
    coverage = period_coverage(
        np.where(reached, met.total, np.nan), met.vacant, met.certain & reached
    )
    whole = coverage.inside[np.searchsorted(age, start)]
    survival = met.survival(table, coverage.inside & whole, coverage.open & whole)

    leaving = survival.lx * survival.nqx
    earliest, latest = chain.extinction_age(survival, group.lives, _BAND)
    return VARIABLES.add_to(
        table,
        **_counts("chain_survivors", group.lives, survival.lx),
        **_counts("chain_deaths", group.lives, leaving),
        **_counts("chain_deaths_cause", group.lives, leaving[:, None] * met.share),
        chain_extinct=chain.extinct(group.lives, survival.lx),
        chain_last_age=chain.mean_extinction_age(survival, group.lives),
        chain_last_age_lower=earliest,
        chain_last_age_upper=latest,
    )


def _periods_met(table: xr.Dataset, start: int, year: int | None) -> Integers:
    """The period in which the lives are in the middle of each class, or else the last one."""
    age, calendar = table["age"].values, table["calendar"].values
    last = calendar[-1] + table["calendar_width"].values[-1] - 1
    if year is not None and calendar[0] == NO_CALENDAR:
        raise Refusal("[life_table.survivors] has a year, but the input has none. Remove it.")
    if year is not None and year < calendar[0]:
        raise Refusal(
            f"[life_table.survivors] year = {year} is before the table's first, {calendar[0]}. "
            "Give that year or a later one."
        )
    middle = age + np.append(np.diff(age) // 2, 0)
    years = (last if year is None else year) + middle - start
    return np.maximum(np.searchsorted(calendar, years, "right") - 1, 0)


def _counts(name: str, lives: int, chance: Array) -> dict[str, Array]:
    lower, upper = (chain.quantile(level, lives, chance) for level in _BAND)
    return {name: lives * chance, f"{name}_lower": lower, f"{name}_upper": upper}
