"""Fertility and the starting population, laid on the table's years and groups."""

import numpy as np
import xarray as xr

from decrement.datasets.table import ALL, GROUP_JOINER, NO_CALENDAR, last_reported_age
from decrement.errors import Refusal, listing
from decrement.models.arrays import Array, Integers, Mask
from decrement.transforms.sexes import find_sexes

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
            "be births per woman and year. If its rates are per thousand, divide them by 1,000."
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
        if "exposure" not in table:
            raise Refusal(
                "[stationary] project_years needs a population to start from, and the input has "
                "no exposure. Name a file of women by age as population."
            )
        own = table["exposure"] / table["calendar_width"]
        if "rate_graduated" in table:
            # Nobody lives at the ages that extrapolation added.
            oldest = last_reported_age(table)
            own = own.where(table["age"] <= oldest, 0)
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
    if side.sizes["cause"] > 1:
        raise Refusal(
            f"[stationary] {key} is split by cause. Give one row for each age, year and group."
        )
    return side[name].values[:, :, 0]


def _laid_on(
    table: xr.Dataset, side: xr.Dataset, values: Array, key: str, age_axis: str
) -> xr.DataArray:
    """The side table's values on the table's years and groups; missing where it has none."""
    padded = np.pad(values, [(0, 0), (0, 1), (0, 1)], constant_values=np.nan)
    by_period = np.stack([padded[:, at].mean(axis=1) for at in _periods(table, side, key)], axis=1)
    laid = by_period[:, :, _groups(table, side, key)]
    return xr.DataArray(laid, dims=(age_axis, "calendar", "group"))


def _periods(table: xr.Dataset, side: xr.Dataset, key: str) -> list[Integers]:
    """For each year of each of the table's periods, the side table's period, or -1."""
    given, calendar = side["calendar"].values, table["calendar"].values
    end = given[-1] + side["calendar_width"].values[-1]
    if given[0] == NO_CALENDAR or (calendar[0] == NO_CALENDAR and len(given) == 1):
        return [np.array([0])] * len(calendar)
    if calendar[0] == NO_CALENDAR:
        raise Refusal(
            f"[stationary] {key} has the years {given[0]} to {end - 1}, but the input has no "
            "years to match them with. Keep one year in that file."
        )
    widths = table["calendar_width"].values
    years = [np.arange(first, first + n) for first, n in zip(calendar, widths, strict=True)]
    found = [np.where(y < end, np.searchsorted(given, y, "right") - 1, -1) for y in years]
    if all((each < 0).any() for each in found):
        raise Refusal(
            f"[stationary] {key} has the years {given[0]} to {end - 1}, which cover no period of "
            f"the table ({calendar[0]} to {years[-1][-1]}). Add those years to the file, or take "
            "out its column of years to use one schedule for all."
        )
    return found


def _groups(table: xr.Dataset, side: xr.Dataset, key: str) -> Integers:
    """For each of the table's groups, the side table's with some or all of its labels, or -1."""
    given, groups = list(side["group"].values), list(table["group"].values)
    if given == [ALL] or (groups == [ALL] and len(given) == 1):
        return np.where(men(table), -1, 0)
    index = {label: at for at, label in enumerate(given)}
    parts = [set(label.split(GROUP_JOINER)) for label in given]

    def match(group: str) -> int:
        labels = set(group.split(GROUP_JOINER))
        fitting = [at for at, part in enumerate(parts) if part <= labels]
        if len(fitting) > 1:
            raise Refusal(
                f'[stationary] {key} has more than one group that fits "{group}": '
                f"{listing(given[at] for at in fitting)}. Give it the input's group columns."
            )
        return fitting[0] if fitting else -1

    found = np.array([index[group] if group in index else match(group) for group in groups])
    if (found < 0).all():
        raise Refusal(
            f"[stationary] {key} has the groups {listing(given)}, and none is among the "
            f"table's: {listing(groups)}. Use the same labels in both."
        )
    return np.where(men(table), -1, found)
