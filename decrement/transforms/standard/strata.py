"""Actual and expected events by stratum: the form that records and cells are both summed into.

A stratum is one value on each of a few clocks. Those with the same clocks make a margin, which
covers the experience once. Records are summed on just the margins that the study asks about.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from decrement.datasets.tally import STRATUM
from decrement.models.arrays import Integers

# `cell` and `period` are the lower edges of the table's own classes, and `select` is 1 in the
# select period. The others are whole years.
COLUMNS = ("select", "cell", "period", "age", "calendar", "duration", "entry_age")
NOT_IN_MARGIN = -1
# By whether it is the select table: each dimension of a table's cells, with its column here.
CELL_COLUMNS = {
    False: {"age": "cell", "calendar": "period"},
    True: {"entry_age": "entry_age", "duration": "duration"},
}

BY_LIVES = ("actual", "expected", "exposure")
BY_AMOUNTS = (
    "amount_actual",
    "amount_expected",
    "amount_actual_squares",
    "amount_expected_squares",
)
# With late reports: the events together with those still to come, and their variance.
COMPLETED = ("completed", "variance_completed")
COMPLETED_AMOUNTS = ("amount_completed", "amount_variance_completed_squares")
# The names of a quantity by lives, amounts and squared amounts, by the ending of the table's own.
WEIGHTS = {"": "{}", "_amount": "amount_{}", "_amount_squared": "amount_{}_squares"}

# The variable in which tabulation hands the strata of records to the standard stage.
_SUMS = "stratum_sums"


@dataclass(frozen=True)
class Strata:
    """The sums of one basis."""

    labels: pd.DataFrame
    """For each stratum, its `cause` and its value in each of `COLUMNS`."""
    sums: xr.DataArray
    """On quantity, stratum and group."""

    @cached_property
    def margin_codes(self) -> Integers:
        """A number for the margin of each stratum, with one bit for each of `COLUMNS` it has."""
        given = self.labels[list(COLUMNS)].to_numpy() != NOT_IN_MARGIN
        return given @ (1 << np.arange(len(COLUMNS)))

    def margin(self, columns: set[str], among: np.ndarray) -> np.ndarray | None:
        """Those of the strata `among` that make the smallest margin with these columns, if any.

        The select period and the rest may each have margins of their own.
        """
        kind, wanted = self.margin_codes, sum(1 << COLUMNS.index(name) for name in columns)
        fits = kind & wanted == wanted
        chosen = np.zeros(len(kind), bool)
        for select in np.unique(self.labels["select"][among]):
            part = among & (self.labels["select"] == select).to_numpy()
            kinds, sizes = np.unique(kind[part & fits], return_counts=True)
            if not len(kinds):
                return None
            chosen |= part & (kind == kinds[sizes.argmin()])
        return chosen


def cells_of(labels: pd.DataFrame, table: xr.Dataset, *, select: bool) -> Integers:
    """The place of each stratum among the flattened cells of the main or the select table."""
    dims = CELL_COLUMNS[select]
    places = [
        np.maximum(np.searchsorted(table[dim].values, labels[column], "right") - 1, 0)
        for dim, column in dims.items()
    ]
    return np.ravel_multi_index(places, [table.sizes[dim] for dim in dims])


def with_strata(table: xr.Dataset, labels: pd.DataFrame, sums: dict[str, np.ndarray]) -> xr.Dataset:
    """The table, carrying the strata of all bases. `labels` also gives the `basis` of each."""
    # Numbers are far quicker to store than text.
    columns, names = {}, {}
    for name, values in labels.items():
        if name in ("basis", "cause"):
            values, names[name] = pd.factorize(values)
        columns[f"{STRATUM}_{name}"] = (STRATUM, np.asarray(values, np.int32))
    axes = {f"{STRATUM}_{name}_names": np.array(list(each), object) for name, each in names.items()}
    quantity = f"{STRATUM}_quantity"
    table = table.assign_coords(columns | axes | {quantity: np.array(list(sums), object)})
    return table.assign({_SUMS: ((quantity, STRATUM, "group"), np.stack(list(sums.values())))})


def take_strata(table: xr.Dataset) -> tuple[xr.Dataset, dict[str, Strata] | None]:
    """The table without the strata that it carries, and those of each basis."""
    if _SUMS not in table:
        return table, None
    labels = pd.DataFrame({name: table[f"{STRATUM}_{name}"].values for name in COLUMNS})
    for name in ("basis", "cause"):
        labels[name] = table[f"{STRATUM}_{name}_names"].values[table[f"{STRATUM}_{name}"].values]
    quantity = {"quantity": table[f"{STRATUM}_quantity"].values}
    sums = xr.DataArray(table[_SUMS].data, quantity, ("quantity", STRATUM, "group"))
    by_basis = {
        str(name): Strata(labels.iloc[rows].reset_index(drop=True), sums.isel({STRATUM: rows}))
        for name, rows in labels.groupby("basis").indices.items()
    }
    return table.drop_dims([dim for dim in table.dims if str(dim).startswith(STRATUM)]), by_basis
