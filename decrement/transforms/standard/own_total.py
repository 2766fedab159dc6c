"""The study's own rates, summed over some group columns, as the standard of each group.

Only the table's counts are read, so under `suppress_below` these rates come from the stand-ins.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.config.standard import Basis, key_of
from decrement.datasets.table import group_coordinates
from decrement.datasets.totals import TOTAL, group_column, group_labels, members, totals_of
from decrement.errors import listing
from decrement.models.arrays import Integers
from decrement.transforms.by_group import sum_by
from decrement.transforms.estimator import Use
from decrement.transforms.matching import labels_of
from decrement.transforms.rates import per, require_cause
from decrement.transforms.variables import unlabelled

# The attribute of `smr` that lists the group columns over which differences are taken.
DIFFERENCES_OVER = "differences_over"


@dataclass(frozen=True)
class OwnTotal:
    """A basis under `own_total`."""

    name: str
    settings: Basis
    columns: list[str]
    """The coordinates that are summed over."""
    causes: list[str]

    @classmethod
    def of(cls, table: xr.Dataset, name: str, settings: Basis) -> Self:
        """The basis for this table. Columns and causes that it lacks are refused."""
        names = group_coordinates(table) or ["group"]
        places = (group_column(table, x, key_of(name, "own_total")) for x in settings.own_total)
        for cause in settings.causes or ():
            require_cause(cause, table["cause"], key_of(name, "causes"))
        causes = list(settings.causes or labels_of(table, "cause"))
        return cls(name, settings, [names[at] for at in places], causes)

    def sums(
        self, table: xr.Dataset, events: xr.DataArray, exposure: xr.DataArray
    ) -> tuple[xr.DataArray, xr.DataArray]:
        """For each group, the events of its total and what was exposed to them, where reported."""
        parts, total = np.flatnonzero(~totals_of(table)), self._totals(table)
        rows, places = members(table)
        pairs = np.unique([total[rows], places], axis=1)
        known = events.notnull() & exposure.notnull()

        def summed(values: xr.DataArray) -> xr.DataArray:
            own = unlabelled(values.where(known, 0).transpose(*events.dims))
            each = sum_by(own, "group", parts, total, total.max() + 1)
            sums = sum_by(each, "group", pairs[0], pairs[1], table.sizes["group"])
            sums = sums.chunk(own.chunksizes) if own.chunks else sums
            return sums.transpose(*events.dims)

        return summed(events), summed(exposure)

    def expected(self, table: xr.Dataset, use: Use, estimate: Estimate) -> list[xr.DataArray]:
        """Each cause's events at the total's rates; by amounts, also their expected squares."""
        seen = use.experience(table, estimate)
        force = per(*self.sums(table, seen.events, seen.exposure))
        weights = [seen]
        if use.amount and use.name("events", "_squared") in table:
            weights.append(use.squares(table, estimate))
        found = [_at_rate(each.exposure, force) for each in weights]
        if not estimate.timing:
            return found
        chance = per(*self.sums(table, seen.timed_events, seen.at_risk))
        return [x + _at_rate(each.at_risk, chance) for x, each in zip(found, weights, strict=True)]

    def remarks(self) -> Iterator[str]:
        """Plain facts about the comparison."""
        yield (
            f"The standard is the study's own total over {listing(self.columns)}, so the ratio of "
            "the whole is 1."
        )

    def warnings(self, table: xr.Dataset) -> Iterator[str]:
        """Signs that the total is not the one that its user means."""
        if np.bincount(self._totals(table)).max() == 1:
            yield (
                f"{key_of(self.name, 'own_total')} sets each group against itself, since no two "
                f"differ only in {listing(self.columns)}. List also the columns that go with it."
            )

    def _totals(self, table: xr.Dataset) -> Integers:
        """A number for the total of each group that is no total itself."""
        labels = pd.Series(_labels_of_totals(table, self.columns))
        return pd.factorize(labels[~totals_of(table)])[0]


def _at_rate(exposure: xr.DataArray, rate: xr.DataArray) -> xr.DataArray:
    return (exposure * rate).where(exposure != 0, 0)


def _labels_of_totals(table: xr.Dataset, columns: list[str]) -> list[tuple[str, ...]]:
    names = group_coordinates(table) or ["group"]
    return [
        tuple(TOTAL if name in columns else own for name, own in zip(names, labels, strict=True))
        for labels in group_labels(table)
    ]


def columns_of_differences(table: xr.Dataset) -> list[str]:
    """The columns of the `own_total` that the table has been compared with, if any."""
    return json.loads(table["smr"].attrs.get(DIFFERENCES_OVER, "[]")) if "smr" in table else []


def beside_totals(values: xr.Dataset, columns: list[str]) -> xr.Dataset | None:
    """For each group, the values of its total; missing for that total itself.

    None if the table has no such total among its groups.
    """
    labels = group_labels(values)
    place = {labels[at]: at for at in np.flatnonzero(totals_of(values))}
    wanted = _labels_of_totals(values, columns)
    places = np.array([place.get(total, own) for own, total in enumerate(wanted)])
    if not (has_total := places != np.arange(len(places))).any():
        return None

    def of_total(own: xr.Variable) -> xr.Variable:
        found = own.isel(group=places)
        found = found.chunk({"group": own.chunksizes["group"]}) if own.chunks else found
        if own.dtype.kind != "f":
            return found
        return found.where(xr.Variable("group", has_total)).transpose(*own.dims)

    return values.assign({name: of_total(each.variable) for name, each in values.items()})
