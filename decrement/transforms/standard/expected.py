"""Expected events: a standard table's rates laid on the study's cells, times their exposure."""

from itertools import chain

import numpy as np
import xarray as xr

from decrement.config.grid import OLDEST_AGE
from decrement.config.standard import Standard
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.labels import number_ranges
from decrement.datasets.table import ALL, DIMS, NO_CALENDAR
from decrement.datasets.variables import SELECT_BY_CAUSE
from decrement.errors import Refusal, listing
from decrement.models.arrays import Array, Integers, Mask
from decrement.models.graduation.curves import stationary_shares
from decrement.transforms.matching import (
    ABSENT,
    Classes,
    Groups,
    labels_of,
    match_causes,
    match_groups,
    match_years,
    require_label,
)
from decrement.transforms.rates import require_cause
from decrement.transforms.standard.segments import with_segments
from decrement.transforms.standard.variables import VARIABLES

_KEY = "[standard] table"

# For each of the study's periods, the standard's period for each of its years.
Periods = list[Integers]


def compare(table: xr.Dataset, standard: xr.Dataset, ages: Mask, settings: Standard) -> xr.Dataset:
    """The table with expected events in the chosen ages, and actual over expected by segment."""
    causes, group_places, periods = _match(table, standard, settings)
    used, groups = np.unique(group_places, return_inverse=True)
    standard = standard.isel(cause=list(dict.fromkeys(causes.values())), group=used)
    summed = standard.sizes["cause"] < len(causes)

    rates = np.full((len(ages), len(periods), standard.sizes["cause"], len(used)), np.nan)
    averaged = np.zeros(len(ages), bool)
    lower, width = table["age"].values[ages], table["age_width"].values[ages]
    rates[ages], averaged[ages] = _class_rates(standard, periods, lower, width)
    parts = {"": xr.DataArray(rates[..., groups], dims=DIMS)}
    if "select_events" in table:
        select = _select(table, standard, periods, settings)
        parts["select_"] = xr.DataArray(select[..., groups], dims=SELECT_BY_CAUSE)
    sums = {key: _sums(table, key, rate, list(causes), summed) for key, rate in parts.items()}

    expected = table["exposure"] * parts[""]
    table = VARIABLES.add_to(table, expected_events_total=expected.sum("cause", skipna=False))
    if not summed:
        by_cause = expected.assign_coords(cause=list(causes)).reindex(cause=table["cause"])
        table = VARIABLES.add_to(table, expected_events=_chunked_as(by_cause, table["events"]))
    several_years = np.array([len(set(places)) > 1 for places in periods])
    inexact = xr.DataArray(averaged[:, None] | several_years, dims=DIMS[:2])
    compared = table["cause"].isin(list(causes)) & (table["expected_events_total"] > 0)
    table = with_flag(table, Flag.STANDARD_AVERAGED, inexact & compared)
    table = with_segments(table, sums, settings)
    table["smr"].attrs["comment"] = " ".join(
        _remarks(table, standard, list(causes), summed, periods)
    )
    return table


def _match(
    table: xr.Dataset, standard: xr.Dataset, settings: Standard
) -> tuple[dict[str, int], Integers, Periods]:
    """The standard's place for each cause compared, for each group, and for each year."""
    for cause in settings.causes or ():
        require_cause(cause, table["cause"], "[standard] causes")
    causes = match_causes(
        labels_of(table, "cause"), labels_of(standard, "cause"), _KEY, settings.causes
    )
    own, theirs = Groups.of(table), Groups.of(standard)
    for owner, side, named in (
        ("the study", own, settings.groups.keys()),
        ("the table", theirs, settings.groups.values()),
    ):
        known = list(chain(side.labels, *side.columns.values()))
        for label in named:
            require_label(label, known, "[standard] groups", f"a group label of {owner}")
    groups = match_groups(own, theirs, _KEY, complete=True, rename=settings.groups)
    years, year = Classes.of(standard, "calendar"), settings.year
    if year is not None and years.lower[0] == NO_CALENDAR:
        raise Refusal(f"[standard] year = {year}, but the table has no years. Remove the key.")
    mend = f"To use one of its years throughout, set year = {years.end - 1}."
    study = Classes.of(table, "calendar")
    return causes, groups, match_years(study, years, _KEY, complete=True, mend=mend, year=year)


def _select(
    table: xr.Dataset, standard: xr.Dataset, periods: Periods, settings: Standard
) -> np.ndarray:
    entry_age, duration = table["entry_age"].values, table["duration"].values
    attained = np.add.outer(entry_age, duration)
    first, last = settings.ages or (0, np.inf)
    chosen = (attained >= first) & (attained <= last)
    return _select_rates(standard, periods, entry_age, duration, chosen)


def _sums(
    table: xr.Dataset, prefix: str, rate: xr.DataArray, causes: list[str], summed: bool
) -> xr.Dataset:
    """What segments add up, cell by cell; 0 where either the actual or the expected is missing."""

    def actual(name: str) -> xr.DataArray:
        values = table[prefix + name].sel(cause=causes, drop=True).drop_vars("cause")
        return values.sum("cause", skipna=False).expand_dims("cause") if summed else values

    sums = {"actual": actual("events"), "expected": table[f"{prefix}exposure"] * rate}
    if f"{prefix}events_amount" in table:
        sums |= {
            "amount_actual": actual("events_amount"),
            "amount_actual_squares": actual("events_amount_squared"),
            "amount_expected": table[f"{prefix}exposure_amount"] * rate,
            "amount_expected_squares": table[f"{prefix}exposure_amount_squared"] * rate,
        }
    known = sums["actual"].notnull() & sums["expected"].notnull()
    return xr.Dataset(sums).where(known, 0).assign_coords(cause=[ALL] if summed else causes)


def _chunked_as(values: xr.DataArray, model: xr.DataArray) -> xr.DataArray:
    return values.chunk(model.chunksizes) if model.chunks else values


def _remarks(
    table: xr.Dataset, standard: xr.Dataset, causes: list[str], summed: bool, periods: Periods
) -> list[str]:
    """What a reader must know of how the two tables were matched."""
    remarks = []
    if table.sizes["cause"] > 1 and standard.sizes["cause"] == 1:
        remarks.append(f"The events are {'the sum' if summed else 'those'} of {listing(causes)}.")
    if standard.sizes["group"] == 1 and table.sizes["group"] > 1:
        remarks.append("One standard serves all groups.")
    theirs = standard.sizes["duration"] if "select_q_independent" in standard else 0
    ours = table.sizes["duration"] if "select_events" in table else 0
    if theirs > ours:
        remarks.append(
            f"The standard is select for {theirs} years and the study for {ours}, so its ultimate "
            "rates serve for the rest; select_period under [time] changes that."
        )
    if ours > theirs and len(set(np.concatenate(periods))) > 1:
        remarks.append("Select cells have no year, so they take the mean over the study's years.")
    return remarks


def _class_rates(
    standard: xr.Dataset, periods: Periods, lower: Integers, width: Array
) -> tuple[Array, Mask]:
    """Rates on (age, calendar, cause, group) in these classes, and which classes are averages.

    `standard` holds only the causes and groups that are needed. Where it is the finer, its ages
    are weighted as in its own stationary population, and its years equally.
    """
    by_year, source = _single_ages(standard, int(lower[-1] + np.nan_to_num(width[-1], posinf=1)))
    by_age = np.stack([by_year[:, places].mean(1) for places in periods], 1)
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
        raise Refusal(_describe_missing_rates(standard, periods, by_year, needed))
    return np.array(rates), np.array(averaged)


def _select_rates(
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
            f"{_KEY} has no select rate at entry age {number_ranges(entry_age[empty[:, 0]])} "
            f"(duration {number_ranges(duration[empty[:, 1]])}). "
            "Add them, or leave them out with ages."
        )
    attained = np.add.outer(entry_age, duration)
    if (ultimate := chosen & ~is_select).any():
        ages, places = np.unique(attained[ultimate], return_inverse=True)
        all_years = [np.concatenate(periods)]
        rate[ultimate] = _class_rates(standard, all_years, ages, np.ones(len(ages)))[0][places, 0]
    return np.where(chosen[..., None, None], rate, np.nan)


def _single_ages(standard: xr.Dataset, oldest: int) -> tuple[Array, Integers]:
    """The rate at each single age from 0, and the class that gives it, if any."""
    values = (
        standard["rate"].values if "rate" in standard else _force(standard["q_independent"].values)
    )
    source = Classes.of(standard, "age").places(np.arange(max(oldest, OLDEST_AGE) + 1))
    return np.where((source != ABSENT)[:, None, None, None], values[source], np.nan), source


def _force(q: Array) -> Array:
    """The constant force behind a probability. A probability of 1 only closes a table."""
    return -np.log1p(-np.where(q < 1, q, np.nan))


def _carried_on(rate: Array) -> Array:
    """The last rate that is given, repeated at the ages after it."""
    last = len(rate) - 1 - np.argmax(~np.isnan(rate[::-1]), axis=0)
    ages = np.arange(len(rate))[:, None, None, None]
    return np.take_along_axis(rate, np.minimum(ages, last), axis=0)


def _describe_missing_rates(
    standard: xr.Dataset, periods: Periods, by_year: Array, needed: Mask
) -> str:
    ages, _, causes, groups = np.nonzero(needed)
    used = np.unique(np.concatenate(periods))
    lacking = (np.isnan(by_year[:, used]) & needed.any(1, keepdims=True)).any((0, 2, 3))
    where = (
        []
        if lacking.all()
        else [f"year {number_ranges(standard['calendar'].values[used[lacking]])}"]
    )
    for dim, places in (("cause", causes), ("group", groups)):
        labels = list(dict.fromkeys(standard[dim].values[np.unique(places)]))
        where += [f"{dim} {listing(labels)}"] if labels != [ALL] else []
    text = f"[standard] table has no rate at age {number_ranges(ages)}"
    text += f" for {', '.join(where)}" if where else ""
    if "q_independent" in standard:
        closing = standard["age"].values[(standard["q_independent"].values >= 1).any((1, 2, 3))]
        text += " (a probability of 1 gives none)" if np.isin(closing, ages).any() else ""
    return (
        f"{text}. Add what is missing to it, or leave those ages out with ages = [first, last] "
        "under [standard]."
    )
