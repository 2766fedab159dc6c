"""From rates to probabilities: the rules for ``nax``, and the table that they give.

A rule returns ``nax`` for each class, or NaN where the force is constant. The Human Mortality
Database's rules also smooth the oldest ages (Methods Protocol v6).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from decrement.models.arrays import Array, Mask, quotient
from decrement.models.laws.fit import fit_law
from decrement.models.laws.unbounded import Kannisto
from decrement.models.life_table import within_class
from decrement.models.life_table.precision import slopes
from decrement.models.life_table.survival import Survival, along_age

FITTED_FROM = 80
_SMOOTHED_AT_LATEST = 95
_FEW_DEATHS = 100
_OPEN_AGE = 110


Rule = Callable[[Array, Array, Array, Array | float], Array]


def constant_force(age: Array, width: Array, rate: Array, male_share: Array | float) -> Array:
    """No class has a fixed ``nax``."""
    return np.full(rate.shape, np.nan)


def chiang(age: Array, width: Array, rate: Array, male_share: Array | float) -> Array:
    """A tenth of the first year of life, and half of any other class."""
    return _half_but_for_infants(age, width, rate, 0.1)


def hmd(age: Array, width: Array, rate: Array, male_share: Array | float) -> Array:
    """Half of each class, but Andreev and Kingkade's lines at age 0 (Methods Protocol v6).

    A class of ages 1 to 4 has Coale and Demeny's lines (Preston et al. 2001, table 3.3).
    """
    m = rate[:1]
    boys = np.select(
        [m < 0.0230, m < 0.08307], [0.14929 - 1.99545 * m, 0.02832 + 3.26021 * m], 0.29915
    )
    girls = np.select(
        [m < 0.01724, m < 0.06891], [0.14903 - 2.05527 * m, 0.04667 + 3.88089 * m], 0.31411
    )
    nax = _half_but_for_infants(age, width, rate, male_share * boys + (1 - male_share) * girls)
    if list(age[:2]) != [0, 1] or width[1] != 4:
        return nax
    boys = np.where(m < 0.107, 1.651 - 2.816 * m, 1.352)
    girls = np.where(m < 0.107, 1.522 - 1.518 * m, 1.361)
    children = np.where(np.isnan(m), nax[1:2], male_share * boys + (1 - male_share) * girls)
    return np.concatenate([nax[:1], children, nax[2:]])


RULES: dict[str, Rule] = {"constant-force": constant_force, "hmd": hmd, "chiang": chiang}


def _half_but_for_infants(age: Array, width: Array, rate: Array, infants: Array | float) -> Array:
    first_year = along_age((age == 0) & (width == 1), rate)
    return np.broadcast_to(np.where(first_year, infants, along_age(width, rate) / 2), rate.shape)


def possible_nax(width: Array, rate: Array, nax: Array) -> tuple[Array, Mask]:
    """`nax`, but missing where it lies outside its class or leaves no survivors; and where."""
    everyone_leaves = nax * np.where(rate > 0, rate, np.nan) >= 1
    impossible = (nax < 0) | (nax > along_age(width, rate)) | everyone_leaves
    return np.where(impossible | np.isinf(nax), np.nan, nax), impossible


def survival_curve(
    age: ArrayLike, rate: ArrayLike, rules: str = "constant-force", male_share: float = 0.5
) -> Survival:
    """The life table with these rates, in classes with these lower edges, the last one open.

    Only the rule for ``nax`` is applied: no age is smoothed.
    """
    age, rate = np.asarray(age, float), np.asarray(rate, float)
    if age.ndim != 1 or rate.shape[:1] != age.shape or not (np.diff(age) > 0).all():
        raise ValueError("Give ascending ages, and a rate for each along the first axis.")
    if not (np.isfinite(rate) & (rate >= 0)).all() or not (rate[-1] > 0).all():
        raise ValueError("Every rate must be at least 0, and that of the last class above 0.")
    if rules not in RULES:
        raise ValueError(f'There are no rules "{rules}". Choose from {", ".join(RULES)}.')
    width = np.diff(age, append=np.inf)
    nax, _ = possible_nax(width, rate, RULES[rules](age, width, rate, male_share))
    return survival_from_rates(age, width, rate, nax, along_age(np.isinf(width), rate))


def survival_from_rates(
    age: Array, width: Array, rate: Array, nax: Array, is_open: Mask
) -> Survival:
    """The table with these rates, which are missing outside it.

    ``nqx = n m / (1 + (n - a) m)``, or ``1 - exp(-n m)`` where `nax` is missing.
    """
    n = np.where(is_open | np.isnan(rate), np.nan, along_age(width, rate))
    constant = np.isnan(nax)
    hazard = np.where(constant, n * rate, np.log1p(quotient(n * rate, 1 - nax * rate)))
    nax = np.where(constant, n * within_class.mean(n * rate), nax)
    return Survival(
        age,
        width,
        hazard=np.where(is_open, np.inf, hazard),
        nax=np.where(is_open, quotient(1, rate), np.where(np.isnan(n), np.nan, nax)),
    )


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
