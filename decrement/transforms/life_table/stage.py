"""The steps of the life table stage, in order."""

from functools import partial

import xarray as xr

from decrement.config.life_table import LifeTable
from decrement.transforms.by_group import by_group
from decrement.transforms.life_table.abridged import add_abridged
from decrement.transforms.life_table.diagonal import add_cohorts, add_survivors
from decrement.transforms.life_table.gap import add_gap
from decrement.transforms.life_table.hmd import hmd_inputs
from decrement.transforms.life_table.period import add_period_tables
from decrement.transforms.life_table.rates import choose_rates, inputs_of


def life_table(table: xr.Dataset, settings: LifeTable) -> xr.Dataset:
    """Add a life table for each year and group, from graduated rates where there are any."""
    inputs = inputs_of(table)
    if settings.rules == "hmd":
        inputs = inputs.assign(hmd_inputs(table, settings))
    table = by_group(table, partial(_add_tables, settings=settings), inputs)
    return add_gap(table, settings.gap) if settings.gap else table


def _add_tables(table: xr.Dataset, settings: LifeTable) -> xr.Dataset:
    table, rates, errors = choose_rates(table, settings)
    table, survival = add_period_tables(table, rates, errors, settings)
    if settings.abridged:
        table = add_abridged(table, survival, settings)
    if settings.cohorts:
        table = add_cohorts(table, rates, survival, settings.radix)
    if settings.survivors:
        table = add_survivors(table, rates, settings.survivors)
    return table
