"""Withholds the life expectancies and standardised rates that rest on too little to trust."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from decrement.config.publish import Floors, Publish
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.labels import tables_named
from decrement.datasets.reconciliation import Note
from decrement.datasets.table import TEMPORARY_CAUSE, assumptions_of, kind_of, scale_of
from decrement.transforms.disclosure.withholding import without
from decrement.transforms.life_table.comparisons import base_of
from decrement.transforms.life_table.variables import VARIABLES as LIFE_TABLE
from decrement.transforms.stationary.variables import VARIABLES as STATIONARY
from decrement.transforms.values.variables import VARIABLES as VALUES

USUAL_FLOOR = 5_000
_ROUNDING = 1e-9
# These say who leaves and when. Any other figure of a life table holds the years lived.
_KEPT = ("nmx", "nqx", "lx", "ndx", "survival", "cumulative_incidence", "eventual_", "grr")
_FORECAST = ("forecast_ex", "forecast_cohort_ex", *(x for x in VALUES if x.startswith("forecast_")))
_OF_COHORTS = ("cohort_ex", "cohort_ex_observed")


def withhold_thin(table: xr.Dataset, floors: Floors) -> xr.Dataset:
    """The table without the summary figures of each period and group that is under a floor.

    Small counts are stand-ins by now, so whether a floor is reached says nothing about them.
    """
    names = [name for name in map(str, table) if _is_summary(name, table[name])]
    ahead = [name for name in map(str, table) if name.startswith(_FORECAST)]
    if kind_of(table) == "probabilities" or not (names or ahead):
        return table
    short = {
        Flag.TOO_LITTLE_EXPOSURE: _under(_exposure(table), floors.min_exposure),
        Flag.TOO_FEW_EVENTS: _under(_events(table), floors.min_events),
    }
    for flag, where in short.items():
        table = with_flag(table, flag, where)
    thin = (short[Flag.TOO_LITTLE_EXPOSURE] | short[Flag.TOO_FEW_EVENTS]).variable
    hidden = dict.fromkeys(names, thin) | dict.fromkeys(ahead, thin.isel(calendar=-1))
    if floors.gap:
        # A table's life expectancy less its gap is that of the table it is compared with.
        of_base = thin.isel(base_of(table, floors.gap))
        hidden["ex_gap"] = thin | of_base
        table = with_flag(table, Flag.COMPARED_WITH_THIN, xr.DataArray(of_base & ~thin))
    if "cohort" in table.dims:
        hidden |= dict.fromkeys(_OF_COHORTS, _cohorts_meeting(table, thin))
    return table.assign({name: without(table.variables[name], hidden[name]) for name in hidden})


def thin_warnings(table: xr.Dataset, settings: Publish) -> Iterator[Note]:
    """Life expectancies at birth that most offices would not publish, if no floor was chosen."""
    if settings.min_exposure is not None or "ex" not in table or "exposure" not in table:
        return
    if scale_of(table) != "age" or table["age"].values[0] != 0:
        return
    published = table["ex"].isel(age=0, drop=True).notnull()
    if (thin := (_under(_exposure(table), USUAL_FLOOR) & published).compute()).any():
        yield Note(
            "disclosure",
            f"Life expectancy at birth rests on under {USUAL_FLOOR:,} years of exposure for "
            f"{tables_named(table, thin)}, which is too little to trust it or its interval. Set "
            f"min_exposure = {USUAL_FLOOR} under [publish] to withhold it, or pool years.",
            warning=True,
        )


def _is_summary(name: str, values: xr.DataArray) -> bool:
    """Whether this is a life expectancy or a standardised rate of a period, or would show one."""
    if not {"calendar", "group"} <= set(values.dims):
        return False
    if name in LIFE_TABLE or name in STATIONARY:
        return not name.removeprefix("abridged_").startswith(_KEPT)
    return name in VALUES or name.startswith(("ex_", "rate_standardised"))


def _exposure(table: xr.Dataset) -> xr.DataArray:
    return table["exposure"].sum("age")


def _events(table: xr.Dataset) -> xr.DataArray:
    """Spells away are not counted, since no life ends with one."""
    temporary = table.attrs.get(TEMPORARY_CAUSE) or assumptions_of(table).temporary
    return table["events"].where(table["cause"] != temporary).sum(["age", "cause"])


def _under(total: xr.DataArray, floor: float | None) -> xr.DataArray:
    return total < (floor or 0) * (1 - _ROUNDING)


def _cohorts_meeting(table: xr.Dataset, thin: xr.Variable) -> xr.Variable:
    """The cohorts that are followed through a thin period."""
    age = table["calendar"].variable - table["cohort"].variable
    first, last = np.asarray(table["age"])[[0, -1]]
    return (thin & (age >= first) & (age <= last)).any("calendar")
