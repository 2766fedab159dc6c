"""Life expectancy beside another table's: Arriaga's split of the gap, and the group's own total."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from decrement.config.life_table import Gap, LifeTable
from decrement.datasets.table import GROUP_JOINER, NO_CALENDAR, group_coordinates
from decrement.errors import Refusal, listing, suggest
from decrement.models.arrays import Array, Integers, quotient
from decrement.models.life_table import precision
from decrement.models.life_table.causes import arriaga
from decrement.transforms.by_group import by_group
from decrement.transforms.life_table.curves import curve_inputs, survival_of
from decrement.transforms.life_table.rates import causes_second
from decrement.transforms.life_table.variables import VARIABLES
from decrement.transforms.matching import ABSENT, Classes
from decrement.transforms.standard.own_total import beside_totals, columns_of_differences

_OTHER = "other_"


def add_gap(table: xr.Dataset, gap: Gap) -> xr.Dataset:
    """The table with `ex_gap`, which sums over ages and causes to ex less that of the base."""
    inputs = curve_inputs(table).assign(table[["nLx", "ndx_cause"]])
    return _compared(table, _split, inputs, inputs.isel(base_of(table, gap)))


def add_difference(table: xr.Dataset, settings: LifeTable) -> xr.Dataset:
    """The table with `ex_difference`, if it was set against a total that is one of its groups."""
    if not (columns := columns_of_differences(table)) or "ex_upper" not in table:
        return table
    inputs = curve_inputs(table).assign(table[["ex_upper", "exposure"]])
    if (total := beside_totals(inputs, columns)) is None:
        return table
    return _compared(table, partial(_difference, settings=settings), inputs, total)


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


def _compared(
    table: xr.Dataset,
    compare: Callable[[xr.Dataset, xr.Dataset], xr.Dataset],
    own: xr.Dataset,
    other: xr.Dataset,
) -> xr.Dataset:
    """The table with what `compare` adds. The other figures travel in the chunks of its own."""
    names = {f"{_OTHER}{name}": name for name in own}
    both = own.assign({new: other[name].variable for new, name in names.items()})
    return by_group(table, lambda chunk: compare(chunk, chunk[list(names)].rename(names)), both)


def _split(table: xr.Dataset, base: xr.Dataset) -> xr.Dataset:
    split = arriaga(survival_of(base), _rates(base), survival_of(table), _rates(table))
    return VARIABLES.add_to(table, ex_gap=causes_second(split))


def _rates(table: xr.Dataset) -> Array:
    """The rates by cause; 0 in classes that so few reach that they live no time there."""
    years = table["nLx"].values[:, None]
    return np.where(years == 0, 0, quotient(causes_second(table["ndx_cause"].values), years))


def _difference(table: xr.Dataset, total: xr.Dataset, settings: LifeTable) -> xr.Dataset:
    own, whole = survival_of(table), survival_of(total)
    correlation = precision.correlation_with_total(
        own,
        whole,
        *(each[name].values for name in ("nmx", "exposure") for each in (table, total)),
        constant_force=settings.rules == "constant-force",
    )
    difference = table["ex"].values - total["ex"].values
    margin = precision.margin_of_difference(
        _margin(table, settings), _margin(total, settings), correlation
    )
    return VARIABLES.add_to(
        table,
        ex_difference=difference,
        ex_difference_lower=difference - margin,
        ex_difference_upper=difference + margin,
    )


def _margin(table: xr.Dataset, settings: LifeTable) -> Array:
    """``z se``, from the limits: they allow for graduation, timing and stand-ins already."""
    ex, upper = table["ex"].values, table["ex_upper"].values
    return upper - ex if settings.rules == "chiang" else ex * np.log(quotient(upper, ex))
