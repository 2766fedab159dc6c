"""The period life tables, full and abridged, with intervals, causes and measures of inequality."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from decrement.config.life_table import LifeTable
from decrement.datasets.flags import Flag
from decrement.datasets.table import TIME_STEP, kind_of, require_whole_years, steps_per_year
from decrement.datasets.variables import INPUT_VARIABLES, Variable
from decrement.errors import Refusal
from decrement.models.arrays import Array, Integers, Mask, quotient
from decrement.models.competition import ROUNDING
from decrement.models.life_table import causes, inequality, precision
from decrement.models.life_table.phases import Phases, expectancy_slopes, expectancy_without
from decrement.models.life_table.survival import (
    AgeCoverage,
    Survival,
    abridge,
    first_of,
    period_coverage,
    rests_on_last_class,
)
from decrement.transforms.by_group import by_group
from decrement.transforms.estimate.variables import VARIABLES as ESTIMATED
from decrement.transforms.graduate.variables import VARIABLES as GRADUATED
from decrement.transforms.life_table.cohorts import add_cohorts, add_survivors
from decrement.transforms.life_table.comparisons import add_difference, add_gap
from decrement.transforms.life_table.hmd import hmd_inputs
from decrement.transforms.life_table.incidence import add_incidence
from decrement.transforms.life_table.rates import (
    Rates,
    SamplingError,
    causes_second,
    choose_rates,
    inputs_of,
    timed_rates,
    with_cell_flags,
)
from decrement.transforms.life_table.timing import exposed_by_phase, phase_inputs, phases_of
from decrement.transforms.life_table.variables import VARIABLES
from decrement.transforms.variables import with_axis

_POWERS_OF_TIME = {"year": 1, "year-1": -1, "year-2": -2}


def life_table(table: xr.Dataset, settings: LifeTable) -> xr.Dataset:
    """Add a life table for each year and group, from graduated rates where there are any."""
    if (steps := steps_per_year(table)) > 1:
        return _life_table_in_steps(table, settings, steps)
    return _life_table(table, settings, phase_inputs(table))


def _life_table(
    table: xr.Dataset, settings: LifeTable, timed: dict[str, xr.DataArray]
) -> xr.Dataset:
    inputs = inputs_of(table).assign(timed)
    if settings.rules == "hmd" and not timed:
        inputs = inputs.assign(hmd_inputs(table, settings))
    table = by_group(table, partial(_add_tables, settings=settings), inputs)
    table = add_difference(table, settings)
    return add_gap(table, settings.gap) if settings.gap else table


def _life_table_in_steps(table: xr.Dataset, settings: LifeTable, steps: int) -> xr.Dataset:
    """The life table with one step as its unit of time, and its results then in years."""
    for key in ("rules", "cohorts", "survivors"):
        if getattr(settings, key) != getattr(LifeTable(), key):
            require_whole_years(table, f"[life_table] {key}")

    def rescaled(given: xr.Dataset, declared: Mapping[str, Variable], by: float) -> dict:
        powers = {
            name: _POWERS_OF_TIME.get(declared[name].units, 0) for name in declared if name in given
        }
        return {
            name: given[name].copy(data=given[name].data * by**power) if power else given[name]
            for name, power in powers.items()
        }

    in_steps = table.assign(rescaled(table, INPUT_VARIABLES | ESTIMATED | GRADUATED, steps))
    in_steps.attrs = {key: value for key, value in table.attrs.items() if key != TIME_STEP}
    found = _life_table(in_steps, settings, phase_inputs(table))
    flags = {"flag": found["flag"]} if "flag" in found else {}
    return table.assign(rescaled(found, VARIABLES, 1 / steps) | flags)


def _add_tables(table: xr.Dataset, settings: LifeTable) -> xr.Dataset:
    if phases := phases_of(table):
        (table, rates), errors = timed_rates(table, phases), None
    else:
        table, rates, errors = choose_rates(table, settings)
    coverage = period_coverage(rates.total, rates.vacant, rates.certain)
    closes = np.logical_or.reduce(coverage.open, axis=0)
    # An open class that nobody leaves has no end to be followed to.
    followed = coverage.followed & ~(
        coverage.no_events & np.isinf(table["age_width"].values)[:, None, None]
    )
    curve = rates.survival(table, followed, coverage.open)
    survival = curve.only(closes)
    given_rate = {"nmx": np.where(curve.lived > 0, rates.total, np.nan)}
    table = VARIABLES.add_to(table, **_columns(curve, settings.radix, closes) | given_rate)
    if errors:
        table = _add_interval(table, survival, rates, errors, settings)
    elif phases and kind_of(table) != "probabilities":
        table = _add_timed_interval(table, survival, phases)
    table = add_incidence(table, rates, phases, followed)
    table = _add_inequality(_add_causes(table, survival, rates, phases), survival)
    table = _flag_coverage(table, survival, coverage, rates)
    if settings.abridged:
        table = _add_abridged(table, curve, closes, settings)
    if settings.cohorts:
        table = add_cohorts(table, rates, survival, settings.radix)
    if settings.survivors:
        table = add_survivors(table, rates, settings.survivors)
    return table


def _columns(survival: Survival, radix: Array | float, closes: Mask) -> dict[str, Array]:
    """The classical columns. A table that never `closes` has none that look beyond their class."""
    lx, ex = radix * survival.lx, np.where(closes, survival.ex, np.nan)
    # The survivors of the last class followed are known too.
    after = np.roll(np.where(survival.last & ~closes, lx * survival.npx, np.nan), 1, axis=0)
    after[0] = np.nan
    return {
        "nmx": quotient(survival.nqx, survival.lived),
        "nax": survival.nax,
        "nqx": survival.nqx,
        "lx": np.where(survival.inside, lx, after),
        "ndx": lx * survival.nqx,
        "nLx": lx * survival.lived,
        "Tx": lx * ex,
        "ex": ex,
    }


def _add_interval(
    table: xr.Dataset, survival: Survival, rates: Rates, errors: SamplingError, settings: LifeTable
) -> xr.Dataset:
    chiang = settings.rules == "chiang"
    slope = precision.slopes(survival, np.isnan(rates.nax))
    of_cells = errors.variance
    if chiang:
        of_cells = of_cells * np.where(np.isnan(rates.nax), 1, precision.chiang_factor(survival))
    variance = precision.variance_from_cells(survival, slope, of_cells)
    for covariance in errors.covariances:
        variance += precision.variance_from_covariance(survival, slope, covariance)
    interval = precision.symmetric_interval if chiang else precision.log_interval
    lower, upper = interval(survival.ex, variance)
    return VARIABLES.add_to(table, ex_lower=lower, ex_upper=upper)


def _add_timed_interval(table: xr.Dataset, survival: Survival, phases: Phases) -> xr.Dataset:
    """A fit's covariance is that of the summed hazards, which move ex as their mean does."""
    slopes, fitted = expectancy_slopes(survival, phases), np.zeros_like(phases.hazard)
    variance = np.zeros_like(survival.ex)
    if "rate_graduated_covariance" in table:
        graduated = table["rate_graduated"].notnull().values
        fitted = (phases.share * graduated).sum(axis=-2)
        weight = phases.hazard * fitted
        slope = quotient((slopes * weight).sum(axis=0), weight.sum(axis=0))
        covariance = np.nan_to_num(table["rate_graduated_covariance"].values)
        variance = precision.variance_from_covariance(survival, slope, covariance)
    crude = np.where(
        fitted > 1 - ROUNDING, 0, phases.variance(exposed_by_phase(table)) * (1 - fitted)
    )
    added = (slopes**2 * crude).sum(axis=0)
    variance += precision.variance_from_cells(survival, np.ones_like(added), added)
    none = survival.ex == 0
    lower, upper = precision.log_interval(np.where(none, 1, survival.ex), variance)
    return VARIABLES.add_to(table, ex_lower=lower * ~none, ex_upper=upper * ~none)


def _add_causes(
    table: xr.Dataset, survival: Survival, rates: Rates, phases: Phases | None
) -> xr.Dataset:
    share = causes_second(rates.share)
    if phases:
        deleted = expectancy_without(survival, phases)
    else:
        deleted = causes_second(causes.expectancy_without(survival, share))
    table = VARIABLES.add_to(
        table,
        ndx_cause=table["ndx"].values[:, :, None] * rates.share,
        eventual_probability=causes_second(causes.chance_of_leaving(survival, share)),
        ex_deleted=deleted,
    )
    alone = survival.last[:, :, None] & np.isnan(deleted) & (table.sizes["cause"] > 1)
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


def _flag_coverage(
    table: xr.Dataset, survival: Survival, coverage: AgeCoverage, rates: Rates
) -> xr.Dataset:
    first = first_of(coverage.followed)
    by_choice = survival.open & ~rates.certain
    resting = rests_on_last_class(survival) & by_choice.any(axis=0)
    return with_cell_flags(
        table,
        {
            Flag.GAP_IN_AGES: coverage.gap,
            Flag.NO_EVENTS_IN_LAST_CLASS: coverage.no_events,
            Flag.STARTS_LATER: first & ~first[0],
            Flag.CLOSES_EARLIER: by_choice & ~survival.open[-1],
            Flag.RESTS_ON_LAST_CLASS: survival.inside & resting,
            Flag.CONSTANT_FORCE_USED: rates.fell_back & coverage.followed & ~survival.open,
        },
    )


def _add_abridged(
    table: xr.Dataset, survival: Survival, closes: Mask, settings: LifeTable
) -> xr.Dataset:
    """The table with the `abridged_` columns, on an axis of their own."""
    age = table["age"].values
    starts = _starts(age, settings.abridged)
    wide = abridge(survival, starts, closes)
    # Where the wide table starts later than the full one, it keeps the full one's lx.
    radix = settings.radix * wide.at_first_age(survival.lx[starts])
    label = "lower edge of the abridged class, the last open"
    table = with_axis(table, "abridged_age", age[starts], label, "year")
    about = {"long_name": "width of the abridged class, infinite if open", "units": "year"}
    table = table.assign_coords(abridged_age_width=("abridged_age", wide.width, about))
    columns = _columns(wide, radix, closes)
    # Life expectancy is that of the full table, and so are its limits.
    for name in ("ex_lower", "ex_upper") if "ex_lower" in table else ():
        columns[name] = np.where(np.isnan(columns["ex"]), np.nan, table[name].values[starts])
    return VARIABLES.add_to(table, **{f"abridged_{name}": own for name, own in columns.items()})


def _starts(age: Integers, edges: bool | tuple[int, ...]) -> Integers:
    if isinstance(edges, bool):
        return np.flatnonzero((age % 5 == 0) | (age == age[0]) | ((age == 1) & (age[0] == 0)))
    if strays := [str(edge) for edge in edges if edge not in age]:
        raise Refusal(
            f"[life_table] abridged has edges at which no class of the table starts: "
            f"{', '.join(strays)}. The table's classes start from {age[0]} to {age[-1]}. "
            "Use their edges, or set abridged = true."
        )
    return np.searchsorted(age, edges)
