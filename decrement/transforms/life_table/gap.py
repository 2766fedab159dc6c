"""Arriaga's split of the gap in life expectancy between each table and a chosen one."""

import numpy as np
import xarray as xr

from decrement.config.life_table import Gap
from decrement.datasets.table import GROUP_JOINER, NO_CALENDAR, group_coordinates
from decrement.errors import Refusal, listing, suggest
from decrement.models.arrays import Array, Integers, quotient
from decrement.models.life_table.causes import arriaga
from decrement.transforms.by_group import by_group
from decrement.transforms.life_table.rates import causes_second, curve_inputs, survival_of
from decrement.transforms.life_table.variables import VARIABLES
from decrement.transforms.matching import ABSENT, Classes

_BASE = "base_"


def add_gap(table: xr.Dataset, gap: Gap) -> xr.Dataset:
    """The table with `ex_gap`, which sums over ages and causes to ex less that of the base."""
    inputs = curve_inputs(table).assign(table[["nLx", "ndx_cause"]])
    base = inputs.isel(base_of(table, gap))
    renamed = {f"{_BASE}{name}": base[name].variable for name in inputs}
    return by_group(table, _split, inputs.assign(renamed))


def base_of(table: xr.Dataset, gap: Gap) -> dict[str, Integers]:
    """For each period and each group, the index of the one that it is compared with."""
    base = {}
    if gap.year is not None:
        base["calendar"] = np.full(table.sizes["calendar"], _period(table, gap.year))
    if gap.group is not None:
        base["group"] = _base_groups(table, gap.group)
    return base


def _period(table: xr.Dataset, year: int) -> int:
    periods = Classes.of(table, "calendar")
    if periods.lower[0] == NO_CALENDAR:
        raise Refusal("[life_table.gap] has a year, but the input has none. Remove it.")
    if (place := int(periods.places(year))) == ABSENT:
        raise Refusal(
            f"[life_table.gap] year = {year} is not in the table. "
            f"Give one from {periods.lower[0]} to {periods.end - 1}."
        )
    return place


def _base_groups(table: xr.Dataset, label: str) -> Integers:
    """That group; or, for a label of one column, the group that differs only by having it."""
    groups = list(table["group"].values)
    if label in groups:
        return np.full(len(groups), groups.index(label))
    columns = [list(table[name].values) for name in group_coordinates(table)]
    holding = [column for column in columns if label in column]
    if len(holding) != 1:
        raise Refusal(f'[life_table.gap] group = "{label}" is no group. {suggest(label, groups)}')
    swapped = ([label] * len(groups) if column is holding[0] else column for column in columns)
    partners = [GROUP_JOINER.join(labels) for labels in zip(*swapped, strict=True)]
    index = {group: at for at, group in enumerate(groups)}
    if absent := sorted(set(partners) - set(index)):
        raise Refusal(
            f'[life_table.gap] group = "{label}" needs {listing(absent)}, which the input lacks. '
            f'Name one whole group instead, such as "{groups[holding[0].index(label)]}".'
        )
    return np.array([index[partner] for partner in partners])


def _split(table: xr.Dataset) -> xr.Dataset:
    names = {f"{_BASE}{name}": name for name in table if f"{_BASE}{name}" in table}
    base = table[list(names)].rename(names)
    split = arriaga(survival_of(base), _rates(base), survival_of(table), _rates(table))
    return VARIABLES.add_to(table, ex_gap=causes_second(split))


def _rates(table: xr.Dataset) -> Array:
    """The rates by cause; 0 in classes that so few reach that they live no time there."""
    years = table["nLx"].values[:, None]
    return np.where(years == 0, 0, quotient(causes_second(table["ndx_cause"].values), years))
