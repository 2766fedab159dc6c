"""The rates that a life table is built from, and their sampling error."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import xarray as xr

from decrement.config.life_table import LifeTable
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import DIMS, kind_of
from decrement.datasets.variables import CELL
from decrement.models.arrays import Array, Mask, quotient
from decrement.models.competition import CERTAIN_FORCE
from decrement.models.life_table.phases import Phases
from decrement.models.life_table.rules import (
    FITTED_FROM,
    RULES,
    possible_nax,
    smooth_old_ages,
    survival_from_rates,
)
from decrement.models.life_table.survival import EMPTYING, Survival, along_age
from decrement.transforms.life_table.hmd import MALE_SHARE, SMOOTH_FROM
from decrement.transforms.rates import acting_rates
from decrement.transforms.variables import require_variables

# Stands for the time lived where all leave at the very start, so that the rate stays finite.
_NO_TIME = 1e-12
_NOT_FITTED = (Flag.TOO_FEW_TO_GRADUATE, Flag.GRADUATION_FAILED, Flag.GRADUATION_HAS_NO_RATE)


@dataclass(frozen=True)
class Rates:
    """What each cell brings to a life table. Only `share` has the axis of causes."""

    total: Array
    share: Array
    nax: Array
    """Missing where the force is constant."""
    fell_back: Mask
    """Where the rule's `nax` is impossible, so that the force is taken as constant."""
    vacant: Mask
    """The cells before which a table may end."""
    certain: Mask
    """The cells in which all who enter leave."""
    emptied: Mask
    """Those of them that all have left by their end, and that are thus no open class."""
    hazard: Array
    """Of the whole class. Missing where it is to follow from the rate and `nax`."""

    def at(self, cells: tuple[np.ndarray, np.ndarray]) -> Self:
        """The rates at these places along age and calendar time."""
        return type(self)(*(getattr(self, field.name)[cells] for field in fields(self)))

    def survival(self, table: xr.Dataset, inside: Mask, is_open: Mask) -> Survival:
        """The life tables on the cells `inside`."""
        age, width = table["age"].values.astype(float), table["age_width"].values
        emptied = self.emptied & inside
        rate = np.where(inside & ~emptied, self.total, np.nan)
        curve = survival_from_rates(age, width, rate, self.nax, is_open & ~emptied)
        given = inside & ~is_open & ~np.isnan(self.hazard)
        hazard = np.where(emptied, EMPTYING, np.where(given, self.hazard, curve.hazard))
        return Survival(age, width, hazard, np.where(emptied, self.nax, curve.nax))


@dataclass(frozen=True)
class SamplingError:
    """Sampling error of the total rates: the variance of crude ones, and each fit's covariance."""

    variance: Array
    covariances: tuple[Array, ...] = ()


def inputs_of(table: xr.Dataset) -> xr.Dataset:
    """The variables that `choose_rates` reads."""
    given = kind_of(table) == "probabilities"
    own = ("q_total", "q_dependent") if given else ("events", "exposure")
    require_variables(table, "[life_table]", *own)
    names = ("rate", "rate_graduated", "rate_graduated_covariance", "ax", "flag", *own)
    return table[[name for name in (*names, "stand_in_variance") if name in table]]


def choose_rates(
    table: xr.Dataset, settings: LifeTable
) -> tuple[xr.Dataset, Rates, SamplingError | None]:
    """Graduated rates where there are any, else crude ones; and the table with its flags."""
    crude = table["rate"].values
    graduated = np.zeros(crude.shape, bool)
    by_cause = crude
    if "rate_graduated" in table:
        graduated = table["rate_graduated"].notnull().values
        by_cause = acting_rates(
            table["rate_graduated"], table["events"], table["exposure"], "age"
        ).values
        table = _flag_unfitted(table)
    total = by_cause.sum(axis=2)
    share = _shares(by_cause)
    certain, errors = np.zeros(total.shape, bool), None
    if kind_of(table) != "probabilities":
        errors = _sampling_error(table, by_cause, graduated)
    else:
        total, share, certain = _from_probabilities(table, total, share, settings)
    if errors and SMOOTH_FROM in table:
        table, total, share, errors = _smoothed(table, total, share, errors, graduated)
    nax, fell_back = _nax(table, total, settings)
    never, unknown = np.zeros_like(certain), np.full(total.shape, np.nan)
    rates = Rates(total, share, nax, fell_back, _vacant(table, total), certain, never, unknown)
    return table, rates, errors


def timed_rates(table: xr.Dataset, phases: Phases) -> tuple[xr.Dataset, Rates]:
    """The table with its flags, and the rates and `nax` that give the phases back."""
    width = table["age_width"].values
    total = phases.leaving / np.maximum(phases.lived, _NO_TIME)
    before = np.cumsum(phases.hazard, axis=0) - phases.hazard
    leaving = np.exp(-before) * -np.expm1(-phases.hazard)
    share = _shares((leaving[:, :, :, None] * phases.share).sum(axis=0))
    emptied = phases.certain & along_age(np.isfinite(width), total)
    # From the rate and nax, the few survivors of a wide class would be lost in rounding.
    years = along_age(np.where(np.isinf(width), np.nan, width), total)
    hazard = np.minimum(years * phases.hazard.sum(axis=0), EMPTYING)
    vacant, never = _vacant(table, total), np.zeros_like(emptied)
    rates = Rates(total, share, phases.nax(width), never, vacant, phases.certain, emptied, hazard)
    return _flag_unfitted(table), rates


def _flag_unfitted(table: xr.Dataset) -> xr.Dataset:
    if "rate_graduated" not in table or "flag" not in table:
        return table
    failed = table["flag"].values & sum(flag.mask for flag in _NOT_FITTED) != 0
    crude = (table["rate_graduated"].isnull() & table["rate"].notnull()).values
    return with_cell_flags(table, {Flag.CRUDE_RATE_USED: failed & crude})


def _shares(by_cause: Array) -> Array:
    """Each cause's share of a cell's leavers; 0 where nobody leaves."""
    total = by_cause.sum(axis=2, keepdims=True)
    return by_cause / np.where(total == 0, 1, total)


def _sampling_error(table: xr.Dataset, by_cause: Array, graduated: Mask) -> SamplingError:
    exposure = table["exposure"].values[:, :, None]
    of_counts = by_cause
    if "stand_in_variance" in table:
        # A sum of counts takes all of it. Life expectancy leans on young ages, where a stand-in
        # varies less than its count, and half of it is what gives the stated coverage.
        of_counts = by_cause + quotient(table["stand_in_variance"].values / 2, exposure)
    variance = np.where(graduated | (by_cause == 0), 0, quotient(of_counts, exposure)).sum(axis=2)
    fitted = np.logical_or.reduce(graduated, axis=2)
    if "rate_graduated_covariance" not in table:
        return SamplingError(np.where(fitted, np.nan, variance))
    return SamplingError(variance, (_among(fitted, table["rate_graduated_covariance"].values),))


def _among(cells: Mask, covariance: Array) -> Array:
    return np.where(cells[:, None] & cells[None], covariance, 0)


def _from_probabilities(
    table: xr.Dataset, total: Array, share: Array, settings: LifeTable
) -> tuple[Array, Array, Mask]:
    """A table of probabilities may end in 1, and under a constant force keeps them exactly."""
    q = table["q_total"].values
    certain = q >= 1 - 1e-12
    given = certain | (~np.isnan(q) & (settings.rules == "constant-force"))
    rate = np.where(certain, CERTAIN_FORCE, -np.log1p(-np.where(certain, 0, q)))
    dependent = _shares(table["q_dependent"].values)
    return np.where(given, rate, total), np.where(given[:, :, None], dependent, share), certain


def _smoothed(
    table: xr.Dataset, total: Array, share: Array, errors: SamplingError, graduated: Mask
) -> tuple[xr.Dataset, Array, Array, SamplingError]:
    """Kannisto's law in place of the crude rates at the oldest ages."""
    age, width = table["age"].values.astype(float), table["age_width"].values
    events = table["events"].values
    wanted = (along_age(age, total) >= table[SMOOTH_FROM].values) & ~graduated.any(axis=2)
    if not wanted.any():
        return table, total, share, errors
    old = age >= FITTED_FROM
    deaths, exposure = events[old].sum(axis=2), table["exposure"].values[old]
    rate = np.full(total.shape, np.nan)
    rate[old], covariance = smooth_old_ages(age[old], width[old], deaths, exposure)
    replaced = wanted & ~np.isnan(rate)
    table = with_cell_flags(table, {Flag.CRUDE_RATE_USED: wanted & ~replaced & ~np.isnan(total)})
    # The cells are too thin to tell the causes apart, so they share as the smoothed ages together.
    pooled = np.nansum(events * replaced[:, :, None], axis=0, keepdims=True)
    pooled = np.where(pooled.any(axis=2, keepdims=True), pooled, np.nansum(events[old], axis=0))
    covariances = (*errors.covariances, _among(replaced[old], covariance))
    return (
        table,
        np.where(replaced, rate, total),
        np.where(replaced[:, :, None], _shares(pooled), share),
        SamplingError(np.where(replaced, 0, errors.variance), covariances),
    )


def _nax(table: xr.Dataset, total: Array, settings: LifeTable) -> tuple[Array, Mask]:
    age, width = table["age"].values, table["age_width"].values
    male_share = table[MALE_SHARE].values if MALE_SHARE in table else 0.5
    nax = RULES[settings.rules](age, width, total, male_share)
    if "ax" in table:
        nax = np.where(table["ax"].notnull(), table["ax"].values, nax)
    return possible_nax(width, total, nax)


def _vacant(table: xr.Dataset, total: Array) -> Mask:
    """The cells before which a life table may end.

    Either nobody was exposed there, or nothing is reported and the input has no open class. With an
    open class, every age should have been reported, so a missing one is a gap.
    """
    ragged = not np.isinf(table["age_width"].values[-1])
    if kind_of(table) == "probabilities":
        return np.isnan(total) & ragged
    exposure, events = table["exposure"].values, np.nansum(table["events"].values, axis=2)
    return (events == 0) & ((exposure == 0) | (np.isnan(exposure) & ragged))


def causes_second(values: Array) -> Array:
    """Swap between the table's order of axes and that of the models, which have causes second."""
    return values.swapaxes(1, 2)


def with_cell_flags(table: xr.Dataset, flags: dict[Flag, Mask]) -> xr.Dataset:
    """The table with each flag set on its cells, given with or without the axis of causes."""
    for flag, where in flags.items():
        if where.any() or "flag" not in table:
            table = with_flag(
                table, flag, xr.DataArray(where, dims=DIMS if where.ndim == 4 else CELL)
            )
    return table
