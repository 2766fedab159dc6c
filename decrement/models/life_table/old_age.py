"""The Human Mortality Database's smoothing of the oldest ages (Methods Protocol v6)."""

import numpy as np

from decrement.models.arrays import Array
from decrement.models.laws import Kannisto
from decrement.models.laws.fit import fit_law
from decrement.models.life_table.precision import slopes
from decrement.models.life_table.rules import survival_from_rates
from decrement.models.life_table.survival import along_age

FITTED_FROM = 80
_SMOOTHED_AT_LATEST = 95
_FEW_DEATHS = 100
_OPEN_AGE = 110


def first_smoothed_age(age: Array, width: Array, deaths: Array) -> Array:
    """The first age from 80 with at most 100 deaths a year of age, or else 95."""
    yearly = deaths / along_age(np.where(np.isinf(width), 1, width), deaths)
    ages = along_age(age, deaths)
    thin = (ages >= FITTED_FROM) & (yearly <= _FEW_DEATHS)
    return np.where(thin, ages, np.inf).min(axis=0, initial=_SMOOTHED_AT_LATEST)


def smooth_old_ages(
    age: Array, width: Array, deaths: Array, exposure: Array
) -> tuple[Array, Array]:
    """Kannisto's rates in these classes, from age 80, and their covariance over the first two axes.

    Both are missing where the fit fails. The protocol's last class is 110+. A younger last class
    gets the rate of all the ages up to that, and stays out of the fit if it is open.
    """
    tables = deaths.shape[1:]
    fitted = np.isfinite(width) | (age >= _OPEN_AGE)
    middle = age + np.where(np.isinf(width), 1, width) / 2
    if fitted.sum() < len(Kannisto.RANGES):
        return np.full(deaths.shape, np.nan), np.full((len(age), *deaths.shape), np.nan)
    rows = (each[fitted].reshape(fitted.sum(), -1).T for each in (deaths, exposure))
    tail = np.arange(age[-1], max(age[-1], _OPEN_AGE) + 1)
    curves = fit_law(Kannisto, middle[fitted], *rows).curves(np.r_[middle[:-1], tail + 0.5])

    closed = len(age) - 1
    at_points = np.exp(curves.log_rate)
    last, last_slopes = _open_rate(tail, at_points[:, closed:].T)
    rate = np.column_stack([at_points[:, :closed], last])
    derivative = np.eye(len(age), at_points.shape[1]) * at_points[:, None]
    derivative[:, -1, closed:] = last_slopes.T * at_points[:, closed:]
    covariance = derivative @ curves.covariance @ derivative.swapaxes(1, 2)
    return rate.T.reshape(-1, *tables), np.moveaxis(covariance, 0, -1).reshape(-1, *deaths.shape)


def _open_rate(age: Array, rate: Array) -> tuple[Array, Array]:
    """``1 / ex`` at the first of these single years, and its derivatives in their rates."""
    is_open = along_age(age == age[-1], rate) & ~np.isnan(rate)
    survival = survival_from_rates(age, np.ones(len(age)), rate, np.full(rate.shape, 0.5), is_open)
    ex = survival.ex[0]
    return 1 / ex, survival.lx * slopes(survival, is_open) / ex**2
