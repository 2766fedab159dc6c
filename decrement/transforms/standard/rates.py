"""A standard table's rates, laid on the study's ages and years."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from decrement.config.grid import OLDEST_AGE
from decrement.datasets.table import ALL, NO_CALENDAR
from decrement.errors import Refusal, listing
from decrement.models.arrays import Array, Integers, Mask
from decrement.models.graduation.open_class import stationary_shares


@dataclass(frozen=True)
class Periods:
    """For each of the study's periods, the standard's period for each of its years."""

    places: list[Integers]

    @property
    def averaged(self) -> Mask:
        """The periods that span several of the standard's."""
        return np.array([len(set(each)) > 1 for each in self.places])


def matching_periods(table: xr.Dataset, standard: xr.Dataset, year: int | None) -> Periods:
    """The standard's own years, the one `year`, or its only schedule if it has no years."""
    given, count = standard["calendar"].values, table.sizes["calendar"]
    if given[0] == NO_CALENDAR:
        if year is not None:
            raise Refusal(f"[standard] year = {year}, but the table has no years. Remove the key.")
        return Periods([np.array([0])] * count)
    end = given[-1] + standard["calendar_width"].values[-1]
    has = f"[standard] table has the years {spans(np.arange(given[0], end))}"
    mend = f"To use one of its years throughout, set year = {end - 1}."
    if year is not None:
        years = [np.array([year])] * count
    elif table["calendar"].values[0] != NO_CALENDAR:
        periods = zip(table["calendar"].values, table["calendar_width"].values, strict=True)
        years = [np.arange(first, first + width) for first, width in periods]
    elif len(given) == 1:
        years = [given] * count
    else:
        raise Refusal(f"{has}, but the input has no years to match them with. {mend}")
    wanted = np.unique(np.concatenate(years))
    if (missing := wanted[(wanted < given[0]) | (wanted >= end)]).size:
        raise Refusal(f"{has}, but not {spans(missing)}. Add those, or narrow [time]. {mend}")
    return Periods([np.searchsorted(given, each, "right") - 1 for each in years])


def class_rates(
    standard: xr.Dataset, periods: Periods, lower: Integers, width: Array
) -> tuple[Array, Mask]:
    """Rates on (age, calendar, cause, group) in these classes, and which classes are averages.

    `standard` holds only the causes and groups that are needed. Where it is the finer, its ages
    are weighted as in its own stationary population, and its years equally.
    """
    by_year, source = _single_ages(standard, int(lower[-1] + np.nan_to_num(width[-1], posinf=1)))
    by_age = np.stack([by_year[:, places].mean(1) for places in periods.places], 1)
    rates, averaged, needed = [], [], np.zeros(by_age.shape, bool)
    for first, years in zip(lower, width, strict=True):
        span = slice(first, None if np.isinf(years) else first + int(years))
        rate = _carried_on(by_age[span]) if np.isinf(years) else by_age[span]
        needed[span] = np.isnan(rate)
        if np.isinf(years) and needed[first].any():
            needed[first + 1 :] = False
        rate = np.moveaxis(rate, 0, -1)
        rates.append((stationary_shares(rate) * rate).sum(-1))
        averaged.append(len(set(source[span])) > 1)
    if needed.any():
        raise Refusal(_missing(standard, periods, by_year, needed))
    return np.array(rates), np.array(averaged)


def select_rates(
    standard: xr.Dataset, periods: Periods, entry_age: Integers, duration: Integers, chosen: Mask
) -> Array:
    """Rates on (entry_age, duration, cause, group), in the `chosen` cells.

    Beyond the standard's own select table, they are its ultimate rates at entry age plus duration.
    """
    rate = np.full((*chosen.shape, standard.sizes["cause"], standard.sizes["group"]), np.nan)
    is_select: Mask = np.zeros(chosen.shape, bool)
    if "select_q_independent" in standard:
        select = standard["select_q_independent"]
        rate = _force(select.reindex(entry_age=entry_age, duration=duration).values)
        is_select = np.outer(
            np.isin(entry_age, select["entry_age"]), np.isin(duration, select["duration"])
        )
    if (empty := np.argwhere(chosen & is_select & np.isnan(rate).any((2, 3)))).size:
        raise Refusal(
            f"[standard] table has no select rate at entry age {spans(entry_age[empty[:, 0]])} "
            f"(duration {spans(duration[empty[:, 1]])}). Add them, or leave them out with ages."
        )
    attained = np.add.outer(entry_age, duration)
    if (ultimate := chosen & ~is_select).any():
        ages, places = np.unique(attained[ultimate], return_inverse=True)
        all_years = Periods([np.concatenate(periods.places)])
        rate[ultimate] = class_rates(standard, all_years, ages, np.ones(len(ages)))[0][places, 0]
    return np.where(chosen[..., None, None], rate, np.nan)


def spans(values: np.ndarray) -> str:
    """Whole numbers as ranges, such as "0 to 17, 100"."""
    ordered = np.unique(values).astype(int)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _single_ages(standard: xr.Dataset, reach: int) -> tuple[Array, Integers]:
    """The rate at each single age from 0, and the class that gives it, or -1."""
    values = (
        standard["rate"].values if "rate" in standard else _force(standard["q_independent"].values)
    )
    lower = standard["age"].values
    ages = np.arange(max(reach, OLDEST_AGE) + 1)
    source = np.searchsorted(lower, ages, "right") - 1
    source[ages >= lower[-1] + standard["age_width"].values[-1]] = -1
    return np.where((source >= 0)[:, None, None, None], values[source], np.nan), source


def _force(q: Array) -> Array:
    """The constant force behind a probability. A probability of 1 only closes a table."""
    return -np.log1p(-np.where(q < 1, q, np.nan))


def _carried_on(rate: Array) -> Array:
    """The last rate that is given, repeated at the ages after it."""
    last = len(rate) - 1 - np.argmax(~np.isnan(rate[::-1]), axis=0)
    ages = np.arange(len(rate))[:, None, None, None]
    return np.take_along_axis(rate, np.minimum(ages, last), axis=0)


def _missing(standard: xr.Dataset, periods: Periods, by_year: Array, needed: Mask) -> str:
    ages, _, causes, groups = np.nonzero(needed)
    used = np.unique(np.concatenate(periods.places))
    lacking = (np.isnan(by_year[:, used]) & needed.any(1, keepdims=True)).any((0, 2, 3))
    where = [] if lacking.all() else [f"year {spans(standard['calendar'].values[used[lacking]])}"]
    for dim, places in (("cause", causes), ("group", groups)):
        labels = list(dict.fromkeys(standard[dim].values[np.unique(places)]))
        where += [f"{dim} {listing(labels)}"] if labels != [ALL] else []
    text = f"[standard] table has no rate at age {spans(ages)}"
    text += f" for {', '.join(where)}" if where else ""
    if "q_independent" in standard:
        closing = standard["age"].values[(standard["q_independent"].values >= 1).any((1, 2, 3))]
        text += " (a probability of 1 gives none)" if np.isin(closing, ages).any() else ""
    return (
        f"{text}. Add what is missing to it, or leave those ages out with ages = [first, last] "
        "under [standard]."
    )
