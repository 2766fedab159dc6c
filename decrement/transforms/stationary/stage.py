"""The steps of the stationary stage, in order."""

from functools import partial

import numpy as np
import xarray as xr

from decrement.config.life_table import LifeTable
from decrement.config.stationary import Scheme, Stationary
from decrement.datasets.table import require_whole_years
from decrement.errors import Refusal
from decrement.models.life_table.survival import Survival
from decrement.models.population import (
    Maternity,
    Renewal,
    entrants,
    factor_by_series,
    stable_shares,
)
from decrement.transforms.by_group import by_group
from decrement.transforms.life_table import life_table
from decrement.transforms.life_table.curves import curve_inputs, survival_of
from decrement.transforms.stationary.fertility import (
    DAUGHTERS,
    WOMEN,
    WOMEN_AGE,
    daughters_by_age,
    women_by_age,
)
from decrement.transforms.stationary.variables import VARIABLES
from decrement.transforms.variables import with_axis

_YEARS_PROJECTED = 100


def stationary(
    table: xr.Dataset,
    settings: Stationary,
    *,
    fertility: xr.Dataset | None = None,
    population: xr.Dataset | None = None,
) -> xr.Dataset:
    """Add the stationary population of each life table and, given fertility, the stable one.

    A table that has no life tables yet gets them under the default rules.
    """
    require_whole_years(table, "[stationary]")
    if "ex" not in table:
        table = life_table(table, LifeTable())
    inputs = curve_inputs(table)
    if fertility is not None:
        inputs[DAUGHTERS] = daughters_by_age(table, fertility, settings.female_share)
        if population is not None or settings.project_years:
            inputs[WOMEN] = women_by_age(table, population)
    return by_group(table, partial(_add_populations, settings=settings), inputs)


def _add_populations(table: xr.Dataset, settings: Stationary) -> xr.Dataset:
    survival = survival_of(table)
    ex = survival.at_first_age(np.where(survival.ex > 0, survival.ex, np.nan))
    table = VARIABLES.add_to(
        table, stationary_share=survival.lx * survival.lived / ex, birth_rate=1 / ex
    )
    if settings.scheme:
        table = _add_scheme(table, survival, settings.scheme)
    if DAUGHTERS in table:
        # A table that starts after birth gives no survival from birth.
        daughters = np.where(survival.inside[0], table[DAUGHTERS].values, np.nan)
        maternity = Maternity.of(survival, daughters)
        table = _add_trades(_add_stable(table, survival, maternity), maternity, settings)
        if WOMEN in table:
            years = settings.project_years or _YEARS_PROJECTED
            table = _add_projection(table, survival, daughters, years)
    return table


def _add_scheme(table: xr.Dataset, survival: Survival, scheme: Scheme) -> xr.Dataset:
    first = int(table["age"][0])
    entry = first if scheme.entry_age is None else scheme.entry_age
    if entry < first:
        raise Refusal(
            f"[stationary.scheme] entry_age = {entry} is below the table's first age. "
            f"Give {first} or more."
        )
    if scheme.exit_age is not None and scheme.exit_age <= entry:
        raise Refusal(
            f"[stationary.scheme] exit_age = {scheme.exit_age} must be above the age at entry, "
            f"{entry}."
        )
    return VARIABLES.add_to(
        table, scheme_entrants=entrants(survival, scheme.members, entry, scheme.exit_age)
    )


def _add_stable(table: xr.Dataset, survival: Survival, maternity: Maternity) -> xr.Dataset:
    return VARIABLES.add_to(
        table,
        grr=maternity.gross_rate,
        nrr=maternity.net_rate,
        growth_rate=maternity.growth_rate,
        generation_length=maternity.generation_length,
        fertility_factor=maternity.fertility_factor(),
        mortality_reduction=maternity.mortality_reduction(),
        stable_share=stable_shares(survival, maternity.growth_rate),
    )


def _add_trades(table: xr.Dataset, maternity: Maternity, settings: Stationary) -> xr.Dataset:
    if cuts := sorted(set(settings.mortality_cuts)):
        terms = maternity.series_terms()
        by_series = [factor_by_series(terms, cut / 100) for cut in cuts]
        table = VARIABLES.add_to(
            with_axis(table, "mortality_cut", cuts, "cut in every force of mortality", "percent"),
            fertility_factor_traded=np.array([maternity.fertility_factor(c / 100) for c in cuts]),
            fertility_factor_series=np.array(by_series) * maternity.fertility_factor(),
        )
    if changes := sorted(set(settings.fertility_changes)):
        reductions = [maternity.mortality_reduction(1 + change / 100) for change in changes]
        table = VARIABLES.add_to(
            with_axis(table, "fertility_change", changes, "change in fertility", "percent"),
            mortality_reduction_traded=np.array(reductions),
        )
    return table


def _add_projection(
    table: xr.Dataset, survival: Survival, daughters: np.ndarray, years: int
) -> xr.Dataset:
    edges = table[WOMEN_AGE].values
    ages = int(max(survival.age[-1], edges[-1], len(daughters))) + 2
    renewal = Renewal.of(survival, daughters, ages)
    women = renewal.spread(table[WOMEN].values, edges)
    size, births = renewal.project(women, years)
    level_size, level_births = renewal.at_replacement().project(women, years)
    return VARIABLES.add_to(
        with_axis(table, "years_ahead", list(range(years + 1)), "years projected", "year"),
        projected_population=size,
        projected_births=births,
        projected_population_replacement=level_size,
        projected_births_replacement=level_births,
        momentum=renewal.momentum(women),
    )
