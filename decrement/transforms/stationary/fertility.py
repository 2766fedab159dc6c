"""Fertility and the starting population, laid on the table's years and groups."""

import numpy as np
import xarray as xr

from decrement.datasets.table import kind_of, last_reported_age
from decrement.errors import Refusal
from decrement.models.arrays import Array, Mask
from decrement.transforms.matching import (
    ABSENT,
    Classes,
    Groups,
    match_groups,
    match_years,
    require_unsplit,
)
from decrement.transforms.sexes import find_sexes
from decrement.transforms.variables import require_variables

DAUGHTERS = "daughters"
WOMEN = "women"
WOMEN_AGE = "women_age"
# Far above any population's, and far below a rate per thousand.
_MOST_BIRTHS_A_YEAR = 3.0


def daughters_by_age(table: xr.Dataset, fertility: xr.Dataset, female_share: float) -> xr.DataArray:
    """Daughters per woman and year at each single age from 0, for each of the table's life tables.

    An open last class is as wide as the one before it. Ages outside those given have no births.
    """
    if (first := int(table["age"][0])) > 0:
        raise Refusal(
            f"[stationary] fertility needs survival from birth, but the table starts at age "
            f"{first}. Add the younger ages, or remove fertility."
        )
    rate = _without_cause(fertility, "rate", "fertility")
    age, width = fertility["age"].values, fertility["age_width"].values.copy()
    if (rate > _MOST_BIRTHS_A_YEAR).any():
        at = np.unravel_index(np.nanargmax(rate), rate.shape)
        raise Refusal(
            f"[stationary] fertility has a rate of {rate[at]:g} at age {age[at[0]]}, which cannot "
            "be births per woman and year. If its rates are per thousand, set per = 1000 beside "
            "its path."
        )
    if np.isinf(width[-1]):
        if len(age) == 1:
            raise Refusal(
                f'[stationary] fertility has only the open class "{age[0]}+". '
                f'Give its last age too, as in "{age[0]}-49".'
            )
        width[-1] = width[-2]
    given = ~np.isnan(rate)
    outside = (np.cumsum(given, axis=0) == 0) | (np.cumsum(given[::-1], axis=0)[::-1] == 0)
    rate = np.where(outside & given.any(axis=0), 0, rate)
    single = np.repeat(rate, width.astype(int), axis=0)
    single = np.concatenate([np.zeros((age[0], *rate.shape[1:])), single])
    return _laid_on(table, fertility, female_share * single, "fertility", "mother_age")


def women_by_age(table: xr.Dataset, population: xr.Dataset | None) -> xr.DataArray:
    """The population to project: the one given, or else the study's own mean population."""
    if population is None:
        if kind_of(table) == "probabilities":
            raise Refusal(
                "[stationary] project_years needs a population to start from, and the input has "
                "no exposure. Name a file of women by age as population."
            )
        require_variables(table, "[stationary] project_years", "exposure")
        own = table["exposure"] / table["calendar_width"]
        # Nobody lives at the ages that extrapolation added.
        own = own.where(table["age"] <= last_reported_age(table), 0)
        women = xr.DataArray(own.data, dims=(WOMEN_AGE, "calendar", "group"))
        return women.assign_coords({WOMEN_AGE: table["age"].values})
    counts, age = _without_cause(population, "population", "population"), population["age"].values
    end = age[-1] + population["age_width"].values[-1]
    # Nobody is younger than the first class, or older than a closed last one.
    before, after = int(age[0] > 0), int(np.isfinite(end))
    counts = np.pad(counts, [(before, after), (0, 0), (0, 0)])
    edges = np.array([*[0] * before, *age, *[end] * after], np.int64)
    women = _laid_on(table, population, counts, "population", WOMEN_AGE)
    return women.assign_coords({WOMEN_AGE: edges})


def men(table: xr.Dataset) -> Mask:
    """The groups whose labels say that they are male."""
    return np.array([sex == "male" for sex in find_sexes(table).sexes])


def _without_cause(side: xr.Dataset, name: str, key: str) -> Array:
    mend = "Give one row for each age, year and group."
    require_unsplit(side, ["cause"], f"[stationary] {key}", mend)
    return side[name].values[:, :, 0]


def _laid_on(
    table: xr.Dataset, side: xr.Dataset, values: Array, key: str, age_axis: str
) -> xr.DataArray:
    """The side table's values on the table's years and groups; missing where it has none."""
    key = f"[stationary] {key}"
    mend = "To use one schedule for all years, take the column of years out of that file."
    years = Classes.of(table, "calendar"), Classes.of(side, "calendar")
    periods = match_years(*years, key, complete=False, mend=mend)
    groups = match_groups(Groups.of(table), Groups.of(side), key, complete=False)
    # As an index, ABSENT picks the missing values that are added at the end of each axis.
    padded = np.pad(values, [(0, 0), (0, 1), (0, 1)], constant_values=np.nan)
    by_period = np.stack([padded[:, places].mean(axis=1) for places in periods], axis=1)
    laid = by_period[:, :, np.where(men(table), ABSENT, groups)]
    return xr.DataArray(laid, dims=(age_axis, "calendar", "group"))
