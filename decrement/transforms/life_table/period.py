"""The period life tables, with their intervals, causes and measures of inequality."""

import numpy as np
import xarray as xr

from decrement.config.life_table import LifeTable
from decrement.datasets.flags import Flag
from decrement.models.arrays import Array
from decrement.models.division import quotient
from decrement.models.life_table import causes, inequality, precision
from decrement.models.life_table.extent import Extent, find_extent, rests_on_last_class
from decrement.models.life_table.survival import Survival
from decrement.transforms.life_table.cells import causes_second, with_cell_flags
from decrement.transforms.life_table.rates import Errors, Rates
from decrement.transforms.life_table.variables import VARIABLES


def add_period_tables(
    table: xr.Dataset, rates: Rates, errors: Errors | None, settings: LifeTable
) -> tuple[xr.Dataset, Survival]:
    """The table with a life table for each year and group that can be closed, and their curves."""
    extent = find_extent(rates.total, rates.vacant, rates.certain)
    survival = rates.survival(table, extent.inside, extent.open)
    given_rate = {"nmx": np.where(extent.inside, rates.total, np.nan)}
    table = VARIABLES.add_to(table, **columns(survival, settings.radix) | given_rate)
    if errors:
        table = _add_interval(table, survival, rates, errors, settings)
    table = _add_inequality(_add_causes(table, survival, rates), survival)
    return _flag_extent(table, survival, extent, rates), survival


def columns(survival: Survival, radix: Array | float) -> dict[str, Array]:
    """The classical columns of a life table."""
    lx = radix * survival.lx
    return {
        "nmx": quotient(survival.nqx, survival.lived),
        "nax": survival.nax,
        "nqx": survival.nqx,
        "lx": lx,
        "ndx": lx * survival.nqx,
        "nLx": lx * survival.lived,
        "Tx": lx * survival.ex,
        "ex": survival.ex,
    }


def _add_interval(
    table: xr.Dataset, survival: Survival, rates: Rates, errors: Errors, settings: LifeTable
) -> xr.Dataset:
    chiang = settings.rules == "chiang"
    slope = precision.slopes(survival, np.isnan(rates.nax))
    of_cells = errors.variance
    if chiang:
        binomial = ~np.isnan(rates.nax)
        of_cells = of_cells * np.where(binomial, precision.chiang_factor(survival), 1)
    variance = precision.variance_from_cells(survival, slope, of_cells)
    for covariance in errors.covariances:
        variance += precision.variance_from_covariance(survival, slope, covariance)
    interval = precision.symmetric_interval if chiang else precision.log_interval
    lower, upper = interval(survival.ex, variance)
    return VARIABLES.add_to(table, ex_lower=lower, ex_upper=upper)


def _add_causes(table: xr.Dataset, survival: Survival, rates: Rates) -> xr.Dataset:
    share = causes_second(rates.share)
    table = VARIABLES.add_to(
        table,
        ndx_cause=table["ndx"].values[:, :, None] * rates.share,
        eventual_probability=causes_second(causes.chance_of_leaving(survival, share)),
        ex_deleted=causes_second(causes.expectancy_without(survival, share)),
    )
    alone = survival.open[:, :, None] & (rates.share == 1) & (table.sizes["cause"] > 1)
    return with_cell_flags(table, {Flag.NO_OTHER_CAUSE: alone})


def _add_inequality(table: xr.Dataset, survival: Survival) -> xr.Dataset:
    gini = inequality.gini(survival)
    deviation, bound = inequality.pietra_bounds(inequality.relative_mean_deviation(survival))
    return VARIABLES.add_to(
        table,
        ex_gini=gini,
        ex_sd=inequality.standard_deviation(survival),
        median_life=inequality.median(survival),
        ex_mean_difference=2 * survival.ex * gini,
        ex_relative_deviation=deviation,
        ex_gini_bound=bound,
        life_disparity=inequality.disparity(survival),
    )


def _flag_extent(table: xr.Dataset, survival: Survival, extent: Extent, rates: Rates) -> xr.Dataset:
    by_choice = survival.open & ~rates.certain
    resting = rests_on_last_class(survival) & by_choice.any(axis=0)
    return with_cell_flags(
        table,
        {
            Flag.GAP_IN_AGES: extent.gap,
            Flag.NO_EVENTS_IN_LAST_CLASS: extent.no_events,
            Flag.STARTS_LATER: survival.first & ~survival.first[0],
            Flag.CLOSES_EARLIER: by_choice & ~survival.open[-1],
            Flag.RESTS_ON_LAST_CLASS: survival.inside & resting,
            Flag.CONSTANT_FORCE_USED: rates.fell_back & survival.inside & ~survival.open,
        },
    )
