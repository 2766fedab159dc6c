"""Which rates a life table is built from, and how well they are known."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import xarray as xr

from decrement.config.life_table import LifeTable
from decrement.datasets.flags import Flag
from decrement.models.arrays import Array, Mask
from decrement.models.division import quotient
from decrement.models.life_table.old_age import FITTED_FROM, smooth_old_ages
from decrement.models.life_table.rules import RULES, possible_nax, survival_from_rates
from decrement.models.life_table.survival import Survival, along_age
from decrement.transforms.life_table.cells import with_cell_flags
from decrement.transforms.life_table.hmd import MALE_SHARE, SMOOTH_FROM
from decrement.transforms.rates import acting_rates

# Those who are certain to leave within a year stay half of it.
_RATE_IF_CERTAIN = 2.0


@dataclass(frozen=True)
class Rates:
    """What each cell brings to a life table. Only `share` has the axis of causes.

    `nax` is missing where the force is constant, be it because the rule `fell_back` to that. A cell
    is `vacant` if a table may end before it, and `certain` if all who enter it leave.
    """

    total: Array
    share: Array
    nax: Array
    fell_back: Mask
    vacant: Mask
    certain: Mask

    def each(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """These rates with the function applied to every array."""
        return type(self)(*(function(getattr(self, field.name)) for field in fields(self)))

    def survival(self, table: xr.Dataset, inside: Mask, is_open: Mask) -> Survival:
        """The life tables on the cells `inside`."""
        age, width = table["age"].values.astype(float), table["age_width"].values
        rate = np.where(inside, self.total, np.nan)
        return survival_from_rates(age, width, rate, self.nax, is_open)


@dataclass(frozen=True)
class Errors:
    """Sampling error of the total rates: the variance of crude ones, and each fit's covariance."""

    variance: Array
    covariances: tuple[Array, ...] = ()


def inputs_of(table: xr.Dataset) -> xr.Dataset:
    """The variables that `choose_rates` reads."""
    observed = ("events", "exposure", "rate_graduated_covariance")
    own = observed if "exposure" in table else ("q_total", "q_dependent")
    names = ("rate", "rate_graduated", "ax", "flag", *own)
    return table[[name for name in names if name in table]]


def choose_rates(table: xr.Dataset, settings: LifeTable) -> tuple[xr.Dataset, Rates, Errors | None]:
    """Graduated rates where there are any, else crude ones; and the table with its flags."""
    crude = table["rate"].values
    graduated = np.zeros(crude.shape, bool)
    by_cause = crude
    if "rate_graduated" in table:
        graduated = table["rate_graduated"].notnull().values
        by_cause = acting_rates(
            table["rate_graduated"], table["events"], table["exposure"], "age"
        ).values
        unfitted = _fit_failed(table) & ~graduated & ~np.isnan(crude)
        table = with_cell_flags(table, {Flag.CRUDE_RATE_USED: unfitted})
    total = by_cause.sum(axis=2)
    share = _shares(by_cause)
    certain, errors = np.zeros(total.shape, bool), None
    if "exposure" in table:
        errors = _errors(table, by_cause, graduated)
    else:
        total, share, certain = _published(table, total, share, settings)
    if errors and SMOOTH_FROM in table:
        table, total, share, errors = _smoothed(table, total, share, errors, graduated)
    nax, fell_back = _nax(table, total, settings)
    return table, Rates(total, share, nax, fell_back, _vacant(table, total), certain), errors


def _fit_failed(table: xr.Dataset) -> Mask:
    failures = (Flag.TOO_FEW_TO_GRADUATE, Flag.GRADUATION_FAILED, Flag.GRADUATION_HAS_NO_RATE)
    bits = table["flag"].values if "flag" in table else np.zeros((), int)
    return bits & sum(flag.mask for flag in failures) != 0


def _shares(by_cause: Array) -> Array:
    """Each cause's share of a cell's leavers; 0 where nobody leaves."""
    total = by_cause.sum(axis=2, keepdims=True)
    return by_cause / np.where(total == 0, 1, total)


def _errors(table: xr.Dataset, by_cause: Array, graduated: Mask) -> Errors:
    exposure = table["exposure"].values[:, :, None]
    variance = np.where(graduated | (by_cause == 0), 0, quotient(by_cause, exposure)).sum(axis=2)
    fitted = np.logical_or.reduce(graduated, axis=2)
    if "rate_graduated_covariance" not in table:
        return Errors(np.where(fitted, np.nan, variance))
    return Errors(variance, (_among(fitted, table["rate_graduated_covariance"].values),))


def _among(cells: Mask, covariance: Array) -> Array:
    return np.where(cells[:, None] & cells[None], covariance, 0)


def _published(
    table: xr.Dataset, total: Array, share: Array, settings: LifeTable
) -> tuple[Array, Array, Mask]:
    """A table of probabilities may end in 1, and under a constant force keeps them exactly."""
    if "q_total" not in table:
        return total, share, np.zeros(total.shape, bool)
    q = table["q_total"].values
    certain = q >= 1 - 1e-12
    given = certain | (~np.isnan(q) & (settings.rules == "constant-force"))
    rate = np.where(certain, _RATE_IF_CERTAIN, -np.log1p(-np.where(certain, 0, q)))
    dependent = _shares(table["q_dependent"].values)
    return np.where(given, rate, total), np.where(given[:, :, None], dependent, share), certain


def _smoothed(
    table: xr.Dataset, total: Array, share: Array, errors: Errors, graduated: Mask
) -> tuple[xr.Dataset, Array, Array, Errors]:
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
        Errors(np.where(replaced, 0, errors.variance), covariances),
    )


def _nax(table: xr.Dataset, total: Array, settings: LifeTable) -> tuple[Array, Mask]:
    age, width = table["age"].values, table["age_width"].values
    male_share = table[MALE_SHARE].values if MALE_SHARE in table else 0.5
    nax = RULES[settings.rules](age, width, total, male_share)
    if "ax" in table:
        nax = np.where(table["ax"].notnull(), table["ax"].values, nax)
    return possible_nax(width, total, nax)


def _vacant(table: xr.Dataset, total: Array) -> Mask:
    """Nobody was there; or nothing is reported, and the input has no open class that should be."""
    ragged = not np.isinf(table["age_width"].values[-1])
    if "exposure" not in table:
        return np.isnan(total) & ragged
    exposure, events = table["exposure"].values, np.nansum(table["events"].values, axis=2)
    return (events == 0) & ((exposure == 0) | (np.isnan(exposure) & ragged))
