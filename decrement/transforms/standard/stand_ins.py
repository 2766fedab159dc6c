"""Under `suppress_below`, makes the strata of records follow from the table's stand-ins.

Each stratum then lies in one cell of the table. A cell with a stand-in has its events shared among
its strata as its expected events are, so that nothing shows where the true ones fell.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from decrement.datasets.table import tabulated_timing
from decrement.datasets.tally import STRATUM
from decrement.datasets.totals import counted_once, totals_of
from decrement.transforms.by_group import sum_by
from decrement.transforms.rates import per
from decrement.transforms.standard.basis import Compared, ExpectedRates
from decrement.transforms.standard.strata import COLUMNS, WEIGHTS, Strata, cells_of
from decrement.transforms.totals.stage import with_totals


def with_stand_ins(
    strata: Strata, table: xr.Dataset, rates: ExpectedRates, compared: Compared
) -> Strata:
    """The strata with no trace of a small count."""
    once, labels = counted_once(table), strata.labels
    own = strata.sums.isel(group=np.flatnonzero(~totals_of(table))).to_dataset("quantity")
    cell = _cell_of(labels, once, compared)
    in_margin, _ = pd.factorize(cell * (1 << len(COLUMNS)) + strata.margin_codes)
    rows = np.arange(len(labels))

    def of_cell(name: str) -> xr.DataArray:
        return _by_cell(once, name, compared).isel({STRATUM: cell})

    def summed(values: xr.DataArray, places: np.ndarray) -> xr.DataArray:
        return sum_by(values, STRATUM, rows, places, places.max() + 1).isel({STRATUM: places})

    replaced, exposure = of_cell("stand_ins") > 0, summed(own["exposure"], cell)
    # `ages` may leave out some of a cell.
    compared_share = (
        per(exposure, of_cell("exposure")).clip(max=1).fillna(1) if rates.settings.ages else 1
    )
    share = per(own["expected"], summed(own["expected"], in_margin)).fillna(0) * compared_share
    timing = tabulated_timing(table)
    runs_on = labels["cause"].map(
        {c: rates.runs_on({timing.get(n) for n in each}) for c, each in compared.items()}
    )
    # An event leaves half of its year, on average.
    longer = per(of_cell("events") * compared_share / 2, exposure).fillna(0) * xr.DataArray(
        runs_on.to_numpy(), dims=STRATUM
    )
    sums = {"exposure": own["exposure"], "actual_variance": of_cell("stand_in_variance") * share}
    for ending, pattern in WEIGHTS.items():
        if (actual := pattern.format("actual")) in own:
            expected, after = (own[pattern.format(name)] for name in ("expected", "run_on"))
            sums[actual] = own[actual].where(~replaced, of_cell(f"events{ending}") * share)
            sums[pattern.format("expected")] = expected + after.where(~replaced, expected * longer)
    stacked = xr.Dataset(sums).to_dataarray("quantity").transpose("quantity", STRATUM, "group")
    return replace(
        strata, sums=with_totals(stacked.chunk(quantity=-1) if stacked.chunks else stacked, table)
    )


def _cell_of(labels: pd.DataFrame, table: xr.Dataset, compared: Compared) -> np.ndarray:
    """The place of each stratum's cell: by cause, the main table's and then the select one's."""
    cell, size = cells_of(labels, table, select=False), table.sizes["age"] * table.sizes["calendar"]
    if "select_events" in table:
        cell = np.where(labels["select"] == 1, size + cells_of(labels, table, select=True), cell)
        size += table.sizes["entry_age"] * table.sizes["duration"]
    return pd.Index(list(compared)).get_indexer(labels["cause"]) * size + cell


def _by_cell(table: xr.Dataset, name: str, compared: Compared) -> xr.DataArray:
    """A variable of the causes compared, on the places of `_cell_of` and group."""
    parts = [
        (
            table[each].sel(cause=causes).sum("cause")
            if "cause" in table[each].dims
            else table[each]
        ).data
        for causes in compared.values()
        for each in (name, f"select_{name}")
        if each in table
    ]
    flat = np.concatenate([part.reshape(-1, part.shape[-1]) for part in parts])
    return xr.DataArray(flat, dims=(STRATUM, "group"))
