"""Totals over groups, and overlapping periods: what they repeat, so that none counts twice."""

import numpy as np
import xarray as xr

from decrement.datasets.table import ALL, IS_TOTAL, group_coordinates
from decrement.errors import Refusal, suggest
from decrement.models.arrays import Integers, Mask

TOTAL = "Total"
# The attribute in which a table with totals states how many groups they were made from.
GROUPS_TOTALLED = "groups_totalled"
# With overlapping periods, these counts are also kept for each year, under names that end so.
SINGLE_YEAR = "single_year"
BY_SINGLE_YEAR = (
    *(
        f"{name}{by}"
        for by in ("", "_amount", "_amount_squared")
        for name in ("events", "exposure", "events_timed", "at_risk_start", "at_risk_end")
    ),
    *("stand_ins", "stand_in_variance"),
)


def totals_of(table: xr.Dataset) -> Mask:
    """Which groups are totals of others."""
    if IS_TOTAL not in table.coords or table[IS_TOTAL].dims != ("group",):
        return np.zeros(table.sizes["group"], bool)
    return table[IS_TOTAL].values.astype(bool)


def periods_overlap(table: xr.Dataset) -> bool:
    """Whether any year is in more than one period."""
    first = table["calendar"].values
    return bool((first[1:] < (first + table["calendar_width"].values)[:-1]).any())


def require_separate_periods(table: xr.Dataset, what: str) -> None:
    """Refuse something that would take overlapping periods for separate ones."""
    if periods_overlap(table):
        raise Refusal(
            f"{what} needs periods that do not overlap. Take it out, or rolling under [grid]."
        )


def group_labels(table: xr.Dataset) -> list[tuple[str, ...]]:
    """Each group's label in each group column."""
    return list(
        zip(*(table[name].values for name in group_coordinates(table) or ["group"]), strict=True)
    )


def group_column(table: xr.Dataset, name: str, key: str) -> int:
    """The place of a group column, by the name of its coordinate or of the file's column."""
    names = group_coordinates(table) or ["group"]
    known = {table[each].attrs.get("long_name", each): at for at, each in enumerate(names)}
    known |= {each: at for at, each in enumerate(names)}
    has_none = list(table["group"].values) == [ALL]
    if name not in known or has_none:
        mend = "List it as group under [input.columns]." if has_none else suggest(name, names)
        raise Refusal(f'{key} names "{name}", which is not a group column. {mend}')
    return known[name]


def members(table: xr.Dataset) -> tuple[Integers, Integers]:
    """Pairs of a group that is no total, counted among those, and each group that it is part of."""
    totals, labels = totals_of(table), group_labels(table)
    parts = [each for each, is_total in zip(labels, totals, strict=True) if not is_total]
    if totals.any() and len(parts) != table.attrs.get(GROUPS_TOTALLED, len(parts)):
        raise Refusal(
            "The table has totals but not all of their parts. Keep all groups, or no total."
        )
    return members_among(parts, labels, totals)


def members_among(
    parts: list[tuple[str, ...]], groups: list[tuple[str, ...]], totals: Mask
) -> tuple[Integers, Integers]:
    """Pairs of a place in `parts` and the place in `groups` of itself and of each total over it."""
    place = {labels: at for at, labels in enumerate(groups)}
    summed = {tuple(label == TOTAL for label in groups[at]) for at in np.flatnonzero(totals)}
    pairs = [(at, place[labels]) for at, labels in enumerate(parts)]
    for columns in sorted(summed):
        for at, labels in enumerate(parts):
            total = tuple(TOTAL if gone else own for own, gone in zip(labels, columns, strict=True))
            pairs += [(at, place[total])] if total in place else []
    rows, places = np.array(pairs, np.int64).reshape(-1, 2).T
    return rows, places


def years_in_periods(years: Integers, table: xr.Dataset) -> tuple[Integers, Integers]:
    """Pairs of a place in `years` and the place of each of the table's periods that holds it."""
    first, width = table["calendar"].values, table["calendar_width"].values
    rows, places = np.nonzero((years[:, None] >= first) & (years[:, None] < first + width))
    return rows, places


def counted_once(table: xr.Dataset) -> xr.Dataset:
    """The table without its totals and, if its periods overlap, with its counts by single years."""
    if (totals := totals_of(table)).any():
        table = table.isel(group=np.flatnonzero(~totals))
    if not periods_overlap(table):
        return table
    if SINGLE_YEAR not in table.dims:
        raise Refusal("The table's periods overlap. Keep its counts by single_year.")
    years = table[SINGLE_YEAR].values
    table = table.isel({SINGLE_YEAR: np.unique(years_in_periods(years, table)[0])})
    names = {f"{name}_{SINGLE_YEAR}": name for name in BY_SINGLE_YEAR}
    single = table.drop_dims("calendar").rename({SINGLE_YEAR: "calendar"})
    single = single.rename({old: new for old, new in names.items() if old in single})
    return single.assign_coords(
        calendar_width=("calendar", np.ones(single.sizes["calendar"], np.int64))
    )
