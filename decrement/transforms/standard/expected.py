"""Expected events: a standard table's rates laid on the study's cells, times their exposure."""

import json
from dataclasses import dataclass
from itertools import islice, permutations

import numpy as np
import xarray as xr

from decrement.config.grid import OLDEST_AGE
from decrement.config.standard import Standard
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import ALL, DIMS, GROUP_JOINER, NO_CALENDAR, group_coordinates
from decrement.datasets.variables import SELECT_BY_CAUSE
from decrement.errors import Refusal, listing, suggest
from decrement.models.arrays import Array, Integers, Mask
from decrement.models.graduation.curves import stationary_shares
from decrement.transforms.rates import require_cause
from decrement.transforms.standard.segments import with_segments
from decrement.transforms.standard.variables import VARIABLES


@dataclass(frozen=True)
class Periods:
    """For each of the study's periods, the standard's period for each of its years."""

    places: list[Integers]

    @property
    def averaged(self) -> Mask:
        """The periods that span several of the standard's."""
        return np.array([len(set(each)) > 1 for each in self.places])


def compare(table: xr.Dataset, standard: xr.Dataset, ages: Mask, settings: Standard) -> xr.Dataset:
    """The table with expected events in the chosen ages, and actual over expected by segment."""
    causes = compared_causes(table, standard, settings)
    used, groups = np.unique(matching_groups(table, standard, settings), return_inverse=True)
    periods = matching_periods(table, standard, settings.year)
    standard = standard.isel(cause=list(dict.fromkeys(causes.values())), group=used)
    summed = standard.sizes["cause"] < len(causes)

    rates = np.full((len(ages), len(periods.places), standard.sizes["cause"], len(used)), np.nan)
    averaged = np.zeros(len(ages), bool)
    lower, width = table["age"].values[ages], table["age_width"].values[ages]
    rates[ages], averaged[ages] = class_rates(standard, periods, lower, width)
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
    inexact = xr.DataArray(averaged[:, None] | periods.averaged, dims=DIMS[:2])
    compared = table["cause"].isin(list(causes)) & (table["expected_events_total"] > 0)
    table = with_flag(table, Flag.STANDARD_AVERAGED, inexact & compared)
    table = with_segments(table, sums, settings)
    table["smr"].attrs["comment"] = " ".join(
        _remarks(table, standard, list(causes), summed, periods)
    )
    return table


def _select(
    table: xr.Dataset, standard: xr.Dataset, periods: Periods, settings: Standard
) -> np.ndarray:
    entry_age, duration = table["entry_age"].values, table["duration"].values
    attained = np.add.outer(entry_age, duration)
    first, last = settings.ages or (0, np.inf)
    chosen = (attained >= first) & (attained <= last)
    return select_rates(standard, periods, entry_age, duration, chosen)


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
    if ours > theirs and len(set(np.concatenate(periods.places))) > 1:
        remarks.append("Select cells have no year, so they take the mean over the study's years.")
    return remarks


_MOST_WAYS = 120


def compared_causes(table: xr.Dataset, standard: xr.Dataset, settings: Standard) -> dict[str, int]:
    """The causes to compare, each with its place in the standard; they may all share one."""
    own, theirs = _labels(table, "cause"), _labels(standard, "cause")
    for cause in settings.causes or ():
        require_cause(cause, table["cause"], "[standard] causes")
    causes = list(settings.causes or own)
    if theirs == [ALL]:
        if settings.causes is None and len(own) > 1:
            raise Refusal(
                f"[standard] table has no causes, but the study has {listing(own)}. Say which of "
                f"them the table is for, as in causes = {_toml(own[:1])}; several are summed."
            )
        return dict.fromkeys(causes, 0)
    if missing := [cause for cause in causes if cause not in theirs]:
        raise Refusal(
            f"[standard] table has the causes {listing(theirs)}, but not {listing(missing)}. "
            "Use the same labels in both, or list the causes to compare as causes."
        )
    return {cause: theirs.index(cause) for cause in causes}


def matching_groups(table: xr.Dataset, standard: xr.Dataset, settings: Standard) -> list[int]:
    """For each group, the place in the standard of the one with its label in some columns."""
    theirs = _labels(standard, "group")
    _check_renaming(table, standard, settings)
    if theirs == [ALL]:
        return [0] * table.sizes["group"]
    place = {label: at for at, label in enumerate(theirs)}
    ways = {_renamed(table, columns, settings) for columns in _ways(table, standard)}
    whole = [way for way in ways if place.keys() >= set(way)]
    if not whole:
        nearest = min(sorted(ways), key=lambda way: sum(label not in place for label in way))
        missing = [label for label in dict.fromkeys(nearest) if label not in place]
        raise Refusal(
            f"[standard] table has the groups {listing(theirs)}, but none for {listing(missing)}. "
            "Add them to it, or say which to use, as in "
            f'groups = {{ {_toml(missing[0])} = "its label in the standard table" }}.'
        )
    if len(whole) > 1:
        raise Refusal(
            f"[standard] table has the groups {listing(theirs)}, which fit more than one of the "
            f"group columns {listing(group_coordinates(table))}. Give its group column the name "
            "of the one that is meant, under [standard.table.columns]."
        )
    return [place[label] for label in whole[0]]


def _ways(table: xr.Dataset, standard: xr.Dataset) -> list[tuple[str, ...]]:
    """The choices of the study's columns that could stand for the standard's."""
    own = {name.casefold(): name for name in group_coordinates(table)}
    theirs = [name.casefold() for name in group_coordinates(standard)]
    if theirs and own.keys() >= set(theirs):
        return [tuple(own[name] for name in theirs)]
    choices = permutations(own.values(), max(1, len(theirs)))
    return [("group",), *islice(choices, _MOST_WAYS)]


def _renamed(table: xr.Dataset, columns: tuple[str, ...], settings: Standard) -> tuple[str, ...]:
    """Each group's label in these columns, in the standard's words."""
    rename = settings.groups
    parts = zip(*(_labels(table, name) for name in columns), strict=True)
    return tuple(
        rename.get(group, GROUP_JOINER.join(rename.get(label, label) for label in labels))
        for group, labels in zip(_labels(table, "group"), parts, strict=True)
    )


def _check_renaming(table: xr.Dataset, standard: xr.Dataset, settings: Standard) -> None:
    sides = (
        ("the study", table, settings.groups),
        ("the table", standard, settings.groups.values()),
    )
    for owner, side, named in sides:
        known = [x for name in ("group", *group_coordinates(side)) for x in _labels(side, name)]
        for label in named:
            if label not in known:
                raise Refusal(
                    f'[standard] groups names "{label}", which is no group label of {owner}. '
                    f"{suggest(label, known)}"
                )


def _labels(table: xr.Dataset, name: str) -> list[str]:
    return [str(label) for label in table[name].values]


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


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
