"""Expected events under a standard table, and the sums that set them against the actual."""

import numpy as np
import xarray as xr

from decrement.config.standard import Standard
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import ALL, DIMS
from decrement.datasets.variables import SELECT_BY_CAUSE
from decrement.errors import listing
from decrement.models.arrays import Mask
from decrement.transforms.standard.labels import compared_causes, matching_groups
from decrement.transforms.standard.rates import (
    Periods,
    class_rates,
    matching_periods,
    select_rates,
)
from decrement.transforms.standard.segments import with_segments
from decrement.transforms.standard.variables import VARIABLES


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
