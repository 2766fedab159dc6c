"""Exposure from head counts: the mean of those at the two ends of each year."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from decrement.config.grid import Grid
from decrement.config.time import Time
from decrement.datasets.labels import number_ranges
from decrement.datasets.table import GROUP_JOINER
from decrement.datasets.window import OUTSIDE, Cells, cells_in_window
from decrement.errors import Refusal, counted
from decrement.inputs.cells.classes import ClassAxis
from decrement.inputs.cells.long_table import NOWHERE, LongTable
from decrement.inputs.cells.own_classes import Form
from decrement.inputs.cells.placing import Placement
from decrement.models.arrays import Array, Integers, Mask

# The forms of count that can open or close a year, each with how many years later it is labelled:
# 31 December 2018 opens 2019. A year's own count comes first, in case the two differ.
_OPENING = {(Form.AT_START, Form.AT_START_AFTER): 0, (Form.AT_END, Form.AT_END_AFTER): -1}
_CLOSING = {(Form.AT_END, Form.AT_END_BEFORE): 0, (Form.AT_START, Form.AT_START_BEFORE): 1}
_YEARS_LIVED = (Form.WHOLE, Form.LOWER_TRIANGLE, Form.UPPER_TRIANGLE)
_MID_YEAR = "If the figures are for mid-year, or are years lived, take out population_at."

AgeSums = Callable[[str, Array, tuple[Form, ...]], tuple[Array, Mask]]


def exposure(
    sums: AgeSums, role: str, cube: Array, years: ClassAxis, rows: LongTable
) -> tuple[Array, Mask]:
    """The exposure on the shared ages, and the cells that have a count at only one end."""

    def at_one_end(sources: dict[tuple[Form, Form], int]) -> tuple[Array, Mask]:
        found, known = np.full_like(lived, np.nan), np.zeros_like(stated)
        for forms, shift in sources.items():
            counts, given = sums(role, cube, forms)
            places = _shifted(years, shift)
            # Even in a file that leaves out its zeros, a year with no row is not known.
            has_year = (np.asarray(given.any(axis=(0, 2)))[places] & (places != NOWHERE))[:, None]
            found = np.where(
                has_year & ~known & ~np.isnan(counts[:, places]), counts[:, places], found
            )
            known |= has_year & given[:, places]
        return found, known | ~np.isnan(found)

    lived, stated = sums(role, cube, _YEARS_LIVED)
    (opening, opens), (closing, closes) = at_one_end(_OPENING), at_one_end(_CLOSING)
    mean = (opening + closing) / 2
    if (stated & opens & closes)[:-1].any():
        twice = years.lower[(stated & opens & closes)[:-1].any(axis=(0, 2))]
        raise Refusal(
            f"{rows.first_location(rows.head_counts())}: the head counts give the {role} "
            f"of {number_ranges(twice)}, and so does another table. Pass over one with leave_out."
        )
    return np.where(stated, lived, mean), (opens != closes) & ~stated


def _shifted(years: ClassAxis, shift: int) -> Integers:
    """For each single year, the place of the one that is so many years later."""
    single = {year: at for at, year in enumerate(years.lower.tolist()) if years.width[at] == 1}
    places = np.array([single.get(year + shift, NOWHERE) for year in years.lower.tolist()])
    return np.where(years.width == 1, places, NOWHERE)


def other_years(own: Placement, shared: Placement, year_target: Integers) -> Integers:
    """For each row of head counts, the cell of the year beside its own that it also serves."""
    assert own.own_ages
    cells, placed = np.full(len(own.cell), NOWHERE), np.flatnonzero(own.cell != NOWHERE)
    age, year, _ = np.unravel_index(own.cell[placed], own.shape)
    for forms, shift in (_OPENING | _CLOSING).items():
        other = _shifted(own.years, -shift)[year]
        serves = np.isin(own.own_ages.forms[age], forms) & (other != NOWHERE) & (shift != 0)
        steps = (year_target[other] - year_target[year]) * len(own.groups)
        cells[placed[serves]] = (shared.cell[placed] + steps)[serves]
    return cells


def years_with_both_ends(rows: LongTable, exposure: Array) -> slice:
    """The periods from the first to the last that has any exposure."""
    known = np.flatnonzero(~np.isnan(exposure[:-1]).all(axis=(0, 2)))
    if not known.size:
        raise Refusal(
            f"{rows.first_location(rows.head_counts())}: no period has a head count at "
            f"both ends of each of its years. Add the counts of the years beside it. {_MID_YEAR}"
        )
    return slice(known[0], known[-1] + 1)


def cells_with_both_ends(
    table: xr.Dataset, rows: LongTable, placement: Placement, kept: slice, grid: Grid, time: Time
) -> Cells:
    """The cells in the window, which closes in on the `kept` years. What that costs is said."""
    asked = cells_in_window(table, grid, time)
    if not asked.years.inside[kept].any():
        known = number_ranges(table["calendar"].values[kept])
        raise Refusal(
            f"{rows.first_location(rows.head_counts())}: only {known} can have a head "
            f"count at both ends, outside the window. Add counts, or widen [time]. {_MID_YEAR}"
        )
    years = cells_in_window(table.isel(calendar=kept), grid, time).years
    target = np.full(table.sizes["calendar"], OUTSIDE)
    target[kept] = years.target
    cells = replace(asked, years=replace(years, target=target))
    warn_of_one_end(rows, placement, kept, asked.ages.inside, asked.years.inside)
    return cells


def warn_of_one_end(
    rows: LongTable, placement: Placement, kept: slice, ages: Mask, years: Mask
) -> None:
    """Report the years and cells, among those asked for, that lack a count at an end."""
    assert placement.head_counts
    lower, parsed = placement.years.lower, rows.parsed
    asked = np.append(ages, False)[:, None, None] & years[:, None]
    inside = np.zeros(len(lower), bool)
    inside[kept] = True
    one_ended = placement.head_counts.one_ended & asked

    def place(cells: Mask) -> str:
        near = placement.rows_serving(cells)
        return rows.location(int((near * 1 + 2 * rows.head_counts()).argmax()))

    with_events = placement.cell[(rows.values["events"] > 0) & (placement.cell != NOWHERE)]
    _, year, _ = np.unravel_index(with_events, placement.shape)
    lost = (np.bincount(year, minlength=len(lower)) > 0) & years & ~inside
    if lost.any():
        cells = np.broadcast_to(lost[:, None], placement.shape)
        last = int(lower[kept][-1] + placement.years.width[kept][-1]) - 1
        parsed.warn(
            f"{place(cells)}: {counted(int(lost.sum()), 'year')} ({number_ranges(lower[lost])}) "
            "cannot be in the table, for want of a head count at both ends. Add the counts, or set "
            f"start = {lower[kept][0]}-01-01 and end = {last}-12-31 under [time]. {_MID_YEAR}"
        )
    if (edge := one_ended.any(axis=(0, 2)) & ~inside & ~lost).any():
        parsed.note(
            f"Under population_at, {number_ranges(lower[edge])} has a head count at only one end, "
            "and is not in the table."
        )
    if (cells := one_ended & inside[:, None]).any():
        _, year, group = np.nonzero(cells)
        name = GROUP_JOINER.join(placement.groups[group[0]])
        where = number_ranges(lower[year]) + f', first in the group "{name}"' * bool(name)
        parsed.warn(
            f"{place(cells)}: a head count is at only one end of the year in "
            f"{counted(len(year), 'cell')} ({where}), so no exposure is known there. Add the other "
            f'count, or set absent = "zero" if nobody was left. {_MID_YEAR}'
        )
