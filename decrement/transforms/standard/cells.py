"""A basis's forces in the cells of a table, for all that has no records to go by."""

from dataclasses import replace

import numpy as np
import xarray as xr

from decrement.config.grid import OLDEST_AGE
from decrement.config.standard import Basis
from decrement.datasets.table import (
    DIMS,
    MEDIAN_AGE,
    NO_CALENDAR,
    kind_of,
    scale_of,
    steps_per_year,
)
from decrement.datasets.totals import totals_of
from decrement.datasets.variables import SELECT_BY_CAUSE
from decrement.errors import Refusal
from decrement.models.arrays import Array, Integers, Mask
from decrement.models.graduation.curves import stationary_shares
from decrement.transforms.matching import Classes, Groups
from decrement.transforms.standard.basis import ExpectedRates, StudyAxis
from decrement.transforms.standard.lookup import Clocks
from decrement.transforms.totals.stage import with_totals, without_totals
from decrement.transforms.variables import unlabelled

_LEAST_WEIGHT = 1e-12


def axis_of(table: xr.Dataset) -> StudyAxis:
    """What a basis must know of a table's axis."""
    is_open = np.isinf(table["age_width"].values[-1])
    open_from = int(table["age"].values[-1]) // steps_per_year(table) if is_open else None
    dated = bool(table["calendar"].values[0] != NO_CALENDAR)
    return StudyAxis(scale_of(table), open_from, dated, table.attrs.get(MEDIAN_AGE))


def rates_in_cells(
    table: xr.Dataset, rates: ExpectedRates, causes: list[str], ages: Mask
) -> tuple[xr.DataArray, xr.DataArray]:
    """The forces of these causes of the standard in the chosen classes, and where they are means.

    Where the standard is the finer, its ages are weighted as in its own stationary population,
    and its years equally. A select standard gives its ultimate rates.
    """
    scale, per_year = scale_of(table), steps_per_year(table)
    if rates.select and rates.ultimate and scale == "age":
        rates = replace(rates, select=None)
    if unknown := rates.clocks - {scale, "calendar"}:
        mend = "Give the records behind it as the input."
        if kind_of(table) == "records":
            mend = "Give the standard to decrement.tabulate, as standard=, which has the records."
        by = " and ".join(sorted(unknown)).replace("entry_age", "age at issue")
        raise Refusal(
            f"{rates.key('table')} goes by {by}, which a table by {scale} does not have. {mend}"
        )
    lower, width = table["age"].values[ages], table["age_width"].values[ages]
    ends = np.where(np.isinf(width), np.maximum(lower, OLDEST_AGE * per_year) + 1, lower + width)
    spans = [np.arange(first, int(end)) // per_year for first, end in zip(lower, ends, strict=True)]
    years = np.unique(np.concatenate(spans))
    # An open class needs a rate only at its start, from which the last one is carried on.
    needed = years <= (spans[-1][0] if np.isinf(width[-1]) else years[-1])
    single, groups = _forces(table, rates, causes, {scale: years}, needed, _periods(table))
    forces = np.full((len(ages), *single.shape[1:]), np.nan)
    for place, span in zip(np.flatnonzero(ages), spans, strict=True):
        each = np.moveaxis(single[np.searchsorted(years, span)], 0, -1)
        forces[place] = (stationary_shares(each / per_year) * each).sum(-1)
    over_ages = np.zeros(len(ages), bool)
    over_ages[ages] = _varies(rates, scale, spans)
    averaged = over_ages[:, None] | _varies(rates, "calendar", _periods(table))
    of_parts = xr.DataArray(forces[..., groups], dims=DIMS)
    return _with_means(of_parts, table, "exposure"), xr.DataArray(averaged, dims=DIMS[:2])


def select_forces(table: xr.Dataset, rates: ExpectedRates, causes: list[str]) -> xr.DataArray:
    """The forces in the select cells. These have no year, so they take the mean over all years."""
    entry_age, duration = np.meshgrid(table["entry_age"], table["duration"], indexing="ij")
    cells = {"entry_age": entry_age.ravel(), "duration": duration.ravel()}
    cells["age"] = cells["entry_age"] + cells["duration"]
    chosen = select_ages(table, rates.settings).values.ravel()
    forces, groups = _forces(table, rates, causes, cells, chosen, [np.concatenate(_periods(table))])
    forces = np.where(chosen[:, None, None], forces[:, 0], np.nan)[..., groups]
    forces = forces.reshape(*entry_age.shape, *forces.shape[1:])
    return _with_means(xr.DataArray(forces, dims=SELECT_BY_CAUSE), table, "select_exposure")


def select_ages(table: xr.Dataset, keys: Basis) -> xr.DataArray:
    """The select cells whose attained age is within `ages`."""
    first, last = keys.ages or (0, np.inf)
    age = unlabelled(table["entry_age"]) + unlabelled(table["duration"])
    return (age >= first) & (age <= last)


def _with_means(of_parts: xr.DataArray, table: xr.Dataset, exposure: str) -> xr.DataArray:
    """A total has its parts' rates, weighted by their exposure or, with none, equally."""
    if not totals_of(table).any():
        return of_parts
    weight = unlabelled(without_totals(table)[exposure]).fillna(0) + _LEAST_WEIGHT
    mean = with_totals(of_parts * weight, table) / with_totals(weight, table)
    return mean.transpose(*of_parts.dims)


def _periods(table: xr.Dataset) -> list[Integers]:
    periods = Classes.of(table, "calendar")
    return list(map(np.arange, periods.lower, periods.lower + periods.width))


def _varies(rates: ExpectedRates, clock: str, spans: list[Integers]) -> Mask:
    """Whether each span of years holds several classes of any of the basis's tables."""
    varies = np.zeros(len(spans), bool)
    for lookup in rates.lookups:
        if clock in lookup.classes:
            own = rates.own_classes if lookup.key == "table" else lookup.classes
            varies |= [len(set(own[clock].places(span))) > 1 for span in spans]
    return varies


def _forces(
    table: xr.Dataset,
    rates: ExpectedRates,
    causes: list[str],
    cells: Clocks,
    needed: Mask,
    periods: list[Integers],
) -> tuple[Array, Integers]:
    """Forces on cell, period, cause and the standard's groups; and each part's place there."""
    places = rates.match_groups(Groups.of(without_totals(table)))
    kinds, groups = np.unique(np.array(list(places.values())), axis=1, return_inverse=True)
    by_key = dict(zip(places, kinds, strict=True))
    forces = np.empty((len(needed), len(periods), len(causes), kinds.shape[1]))
    lacking: list[tuple] = []
    for column, years in enumerate(periods):
        clocks = {name: each[:, None, None] for name, each in cells.items()}
        for place, cause in enumerate(causes):
            each = rates.forces(clocks | {"calendar": years[:, None]}, cause, by_key)
            each = np.broadcast_to(each, (len(needed), len(years), kinds.shape[1]))
            forces[:, column, place] = each.mean(axis=1)
            if np.isnan(each[needed]).any():
                wanted = {name: x[needed] for name, x in clocks.items()}
                lacking += rates.lacking(wanted | {"calendar": years[:, None]}, cause, by_key)
    rates.refuse_lacking(lacking)
    return forces, groups.ravel()
