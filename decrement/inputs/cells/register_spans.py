"""Which cells a register covers, and warnings where it may be incomplete."""

import numpy as np
import xarray as xr

from decrement.datasets.labels import number_ranges
from decrement.inputs.cells.causes import CauseAssignment
from decrement.inputs.cells.classes import period_band
from decrement.inputs.cells.long_table import (
    NOWHERE,
    LongTable,
    Register,
)
from decrement.inputs.cells.placing import Placement
from decrement.models.arrays import Integers, Mask

# A register's first or last year is questioned if its events would keep so far from the year's
# end less often than this, were they spread evenly.
_RARELY = 1e-4
# Events may be dated to any one day of their month, so only a whole month without one counts.
_JANUARY, _DECEMBER = 30.5 / 366, 31.5 / 366


def register_zeros(rows: LongTable, placement: Placement, assigned: CauseAssignment) -> Mask:
    """By period, group and cause: where a register covers the cells, so that no row means 0.

    That is in the years that it spans, but not for a group or cause that only other files have.
    """
    _, periods, groups = placement.shape
    zeros = np.zeros((periods, groups, len(assigned.causes) + 1), bool)
    if not rows.parsed.registers:
        return zeros
    live = rows.having(rows.by_cause) & (placement.cell != NOWHERE) & (assigned.cause != NOWHERE)

    def covered(own: Mask, places: Integers, size: int) -> Mask:
        mine, others = (np.bincount(places[live & x], minlength=size) > 0 for x in (own, ~own))
        return mine | ~others

    for register in rows.parsed.registers:
        own, columns = rows.from_register(register), placement.group_columns
        admitted = [all(map(register.admits, columns, group)) for group in placement.groups]
        of_group = covered(own, placement.cell % groups, groups) & admitted
        of_cause = covered(own, assigned.cause, zeros.shape[2])
        years = _years_spanned(register, placement, placement.cell[live & own] // groups % periods)
        zeros |= years[:, None, None] & of_group[:, None] & of_cause
    return zeros


def _years_spanned(register: Register, placement: Placement, used: Integers) -> Mask:
    lower, width = placement.years.lower, placement.years.width
    has_rows = np.bincount(used, minlength=len(lower)) > 0
    if not register.years:
        return has_rows
    within = (lower >= min(register.years)) & (lower <= max(register.years))
    alike = np.isin(width, width[has_rows])
    return has_rows | within & alike & [register.admits("calendar", str(year)) for year in lower]


def review_registers(rows: LongTable, table: xr.Dataset) -> None:
    """Warn of first and last years whose zeros or counts may not be whole."""
    lower, width = table["calendar"].values, table["calendar_width"].values
    years_in_table = np.arange(lower[0], lower[-1] + int(width[-1]))
    for register in rows.parsed.registers:
        own = rows.from_register(register)
        if register.years and own.any():
            file = rows.first_file(own)
            _warn_of_years_left_out(rows, register, own, file, years_in_table)
            _warn_of_part_years(rows, register, own, file, years_in_table)


def _warn_of_years_left_out(
    rows: LongTable, register: Register, own: Mask, file: str, years: Integers
) -> None:
    read = [band.lower for band in map(period_band, rows.labels["calendar"].used(own)) if band]
    spanned = years[(years >= min(register.years)) & (years <= max(register.years))]
    if read and (bare := spanned[(spanned < min(read)) | (spanned > max(read))]).size:
        rows.parsed.warn(
            f"{file}: only and leave_out pass over every row of {number_ranges(bare)}, which so "
            "has no events. If those years are not meant to be in the table, narrow [time]."
        )


def _warn_of_part_years(
    rows: LongTable, register: Register, own: Mask, file: str, years: Integers
) -> None:
    """A register that starts or stops within a year has too few events for its exposure."""
    if register.first is None or register.last is None:
        return
    first, last = int(register.first), int(register.last)
    late, early = register.first - first, last + 1 - register.last
    for year, bare, verb, key in (
        (first, late * (late > _JANUARY), "starts late", f"start = {first + 1}-01-01"),
        (last, early * (early > _DECEMBER), "stops early", f"end = {last - 1}-12-31"),
    ):
        events = rows.values["events"][own & rows.labels["calendar"].where({str(year)})].sum()
        if year in years and (1 - bare) ** events < _RARELY:
            rows.parsed.warn(
                f"{file} {verb} in {year}, but is set against the whole year's exposure, so the "
                f"rates are too low. Complete the year, or set {key} under [time]."
            )


def warn_of_unexposed_ages(rows: LongTable, table: xr.Dataset) -> None:
    """A register has events at any age, while the exposure may be for only some."""
    unexposed = table["exposure"].isnull().all(["calendar", "group"]).values
    if unexposed.any() and not unexposed.all():
        ages, first = table["age"].values, table["age"].values[~unexposed][0]
        rows.parsed.warn(
            f"{rows.first_location(rows.having('exposure'))}: there is no exposure at the "
            f"ages {number_ranges(ages[unexposed])}, which the register reaches. Add it"
            + (
                f", or start age under [grid] at {first}."
                if unexposed[0]
                else ", or write the last class as open, such as 100+."
            )
        )
