"""Actual and expected events from a table's own cells, for input that holds nothing finer."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.table import steps_per_year
from decrement.datasets.tally import STRATUM
from decrement.errors import Refusal
from decrement.models.arrays import Mask
from decrement.transforms.estimator import Experience, Use, timing_of, uses_of
from decrement.transforms.standard.basis import Compared, ExpectedRates
from decrement.transforms.standard.cells import select_ages
from decrement.transforms.standard.own_total import OwnTotal
from decrement.transforms.standard.strata import (
    CELL_COLUMNS,
    COLUMNS,
    NOT_IN_MARGIN,
    WEIGHTS,
    Strata,
)


def sums_under_table(
    table: xr.Dataset,
    force: xr.DataArray,
    rates: ExpectedRates,
    compared: Compared,
    *,
    select: bool,
) -> xr.Dataset:
    """The quantities of each cell under a standard table with this `force`, by its causes."""
    prefix, settings, chance = "select_" * select, timing_of(table), -np.expm1(-force)
    sums: dict[str, xr.DataArray] = {}
    for ending, name in WEIGHTS.items():
        if f"{prefix}events{ending}" not in table:
            continue
        actual = _summed_as_compared(table[f"{prefix}events{ending}"], compared)
        exposure = table[f"{prefix}exposure{ending}"]
        expected = exposure * force
        if rates.settings.exposure == "initial":
            # An event leaves half of its year, on average.
            expected = (exposure + actual / 2) * chance
        if settings:
            use = Use(select, amount=bool(ending))
            experience = use.squares if ending == "_amount_squared" else use.experience
            lives = _lives(table, experience(table, settings), compared, settings.timing)
            timed = [bool(settings.timing.keys() & own) for own in compared.values()]
            expected = expected.where(~xr.DataArray(timed, dims="cause"), lives * chance)
        sums |= {name.format("actual"): actual, name.format("expected"): expected}
    if (added := table.get(f"{prefix}stand_in_variance")) is not None:
        sums["actual_variance"] = _summed_as_compared(added, compared)
    sums["exposure"] = table[f"{prefix}exposure"].broadcast_like(sums["expected"])
    return xr.Dataset(sums).reset_coords(drop=True)


def sums_under_own_total(
    table: xr.Dataset, total: OwnTotal, ages: Mask, *, select: bool
) -> xr.Dataset:
    """The quantities of each cell. Amounts are set against the total's rates by amounts."""
    prefix, sums, estimate = "select_" * select, {}, timing_of(table) or Estimate()
    for use in (use for use in uses_of(table) if use.select == select):
        endings = ("_amount", "_amount_squared") if use.amount else ("",)
        for ending, expected in zip(endings, total.expected(table, use, estimate), strict=False):
            sums[WEIGHTS[ending].format("actual")] = table[f"{prefix}events{ending}"]
            sums[WEIGHTS[ending].format("expected")] = expected
    if (added := table.get(f"{prefix}stand_in_variance")) is not None:
        sums["actual_variance"] = added
    sums["exposure"] = table[f"{prefix}exposure"].broadcast_like(sums["expected"])
    found = xr.Dataset(sums).reset_coords(drop=True).sel(cause=total.causes).drop_vars("cause")
    chosen = select_ages(table, total.settings) if select else xr.DataArray(ages, dims="age")
    return found.where(chosen)


def _summed_as_compared(values: xr.DataArray, compared: Compared) -> xr.DataArray:
    """Figures by the study's causes, summed into those of the standard."""
    each = [values.sel(cause=own).sum("cause", skipna=False) for own in compared.values()]
    return xr.concat(each, "cause")


def strata_of(sums: Mapping[bool, xr.Dataset], table: xr.Dataset, compared: Compared) -> Strata:
    """The sums of the main cells, under False, and of any select ones, with each cell a stratum."""
    parts = [_as_strata(each, table, compared, select) for select, each in sums.items()]
    labels = pd.concat([part.labels for part in parts], ignore_index=True)
    return Strata(labels, xr.concat([part.sums for part in parts], STRATUM))


def _lives(
    table: xr.Dataset, seen: Experience, compared: Compared, timing: Mapping[str, str]
) -> xr.DataArray:
    """What the standard's q is for: the lives at the causes' one instant, else initial exposure."""
    each = []
    for own in compared.values():
        first, *others = {timing.get(cause) for cause in own}
        if steps_per_year(table) > 1 and (first or others):
            raise Refusal(
                "A standard's q is for a whole year, and the cells of a table by shorter steps "
                "do not show who was at risk of a timed cause in each year. Give the records with "
                "the standard (in Python, as standard= of decrement.tabulate), or take step out."
            )
        if first in ("start", "end") and not others:
            each.append(seen.at_risk.sel(cause=own[0], drop=True))
            continue
        opening = [cause for cause in own if timing.get(cause, "").startswith("start")]
        rest = seen.events.sel(cause=own).sum("cause", skipna=False) / 2
        each.append(
            seen.exposure + rest + seen.timed_events.sel(cause=opening).sum("cause", skipna=False)
        )
    return xr.concat(each, "cause")


def _as_strata(sums: xr.Dataset, table: xr.Dataset, compared: Compared, select: bool) -> Strata:
    """A cell whose actual or expected events are missing counts on neither side."""
    known = sums["actual"].notnull() & sums["expected"].notnull()
    dims = CELL_COLUMNS[select]
    values = sums.where(known, 0).to_dataarray("quantity")
    values = values.transpose("quantity", "cause", *dims, "group")
    values = values.chunk(quantity=-1, cause=-1) if values.chunks else values
    index = pd.MultiIndex.from_product(
        [compared, *(table[dim].values for dim in dims)], names=["cause", *dims.values()]
    )
    labels = index.to_frame(index=False).assign(select=int(select))
    labels = labels.reindex(columns=["cause", *COLUMNS], fill_value=NOT_IN_MARGIN)
    flat = values.data.reshape(values.shape[0], -1, values.shape[-1])
    return Strata(
        labels,
        xr.DataArray(flat, {"quantity": values["quantity"].values}, ("quantity", STRATUM, "group")),
    )
