"""Expected events from a table's own cells, for input that holds nothing finer."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.config.grid import OLDEST_AGE
from decrement.datasets.table import (
    DIMS,
    MEDIAN_AGE,
    NO_CALENDAR,
    kind_of,
    scale_of,
    steps_per_year,
)
from decrement.datasets.tally import STRATUM
from decrement.datasets.totals import totals_of
from decrement.datasets.variables import SELECT_BY_CAUSE
from decrement.errors import Refusal
from decrement.models.arrays import Array, Integers, Mask
from decrement.models.graduation.curves import stationary_shares
from decrement.transforms.estimator import Experience, Use, timing_of, uses_of
from decrement.transforms.matching import Classes, Groups
from decrement.transforms.standard.basis import ExpectedRates, StudyAxis
from decrement.transforms.standard.lookup import Clocks
from decrement.transforms.standard.own_total import OwnTotal
from decrement.transforms.standard.strata import COLUMNS, NOT_IN_MARGIN, WEIGHTS, Strata
from decrement.transforms.totals.stage import with_totals

# The causes of the study that are set against each cause of the standard.
Compared = dict[str, list[str]]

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
    if (totals := totals_of(table)).any():
        parts = table.isel(group=np.flatnonzero(~totals))
        of_parts, inexact = rates_in_cells(parts, rates, causes, ages)
        # A total has its parts' rates, weighted by their exposure or, with none, equally.
        weight = xr.DataArray(parts["exposure"].variable.fillna(0)) + _LEAST_WEIGHT
        mean = with_totals(of_parts * weight, table) / with_totals(weight, table)
        return mean.transpose(*DIMS), inexact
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
    return xr.DataArray(forces[..., groups], dims=DIMS), xr.DataArray(averaged, dims=DIMS[:2])


def strata_of_cells(
    table: xr.Dataset, rates: ExpectedRates, compared: Compared, ages: Mask
) -> tuple[Strata, xr.DataArray, xr.DataArray]:
    """The strata, the expected events of each cell, and where these are approximate."""
    forces, averaged = rates_in_cells(table, rates, list(compared), ages)
    sums = _sums(table, "", forces, compared, rates)
    parts = [_as_strata(sums, table, compared, ("age", "calendar"))]
    if "select_events" in table:
        select = _sums(
            table, "select_", select_forces(table, rates, list(compared)), compared, rates
        )
        parts.append(_as_strata(select, table, compared, ("entry_age", "duration")))
    return _joined(parts), sums["expected"], averaged


def strata_under_own_total(
    table: xr.Dataset, total: OwnTotal, estimate: Estimate, ages: Mask
) -> Strata:
    """The strata of each cause, against the total's rates in the same cells."""
    compared = {cause: [cause] for cause in total.causes}
    parts = []
    for select in (False, True) if "select_events" in table else (False,):
        sums = sums_under_own_total(table, total, estimate, ages, select=select)
        dims = ("entry_age", "duration") if select else ("age", "calendar")
        parts.append(_as_strata(sums, table, compared, dims))
    return _joined(parts)


def sums_under_own_total(
    table: xr.Dataset, total: OwnTotal, estimate: Estimate, ages: Mask, *, select: bool
) -> xr.Dataset:
    """The quantities of each cell. Amounts are set against the total's rates by amounts."""
    prefix, sums = "select_" * select, {}
    for use in (use for use in uses_of(table) if use.select == select):
        endings = ("_amount", "_amount_squared") if use.amount else ("",)
        for ending, expected in zip(endings, total.expected(table, use, estimate), strict=False):
            sums[WEIGHTS[ending].format("actual")] = table[f"{prefix}events{ending}"]
            sums[WEIGHTS[ending].format("expected")] = expected
    if (added := table.get(f"{prefix}stand_in_variance")) is not None:
        sums["actual_variance"] = added
    sums["exposure"] = table[f"{prefix}exposure"].broadcast_like(sums["expected"])
    found = xr.Dataset(sums).reset_coords(drop=True).sel(cause=total.causes).drop_vars("cause")
    if not select:
        return found.where(xr.DataArray(ages, dims="age"))
    first, last = total.settings.ages or (0, np.inf)
    age = table["entry_age"].variable + table["duration"].variable
    return found.where(xr.DataArray((age >= first) & (age <= last)))


def _joined(parts: list[Strata]) -> Strata:
    labels = pd.concat([part.labels for part in parts], ignore_index=True)
    return Strata(labels, xr.concat([part.sums for part in parts], STRATUM))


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
    """Forces on cell, period, cause and the standard's groups; and each group's place there."""
    places = rates.match_groups(Groups.of(table))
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


def select_forces(table: xr.Dataset, rates: ExpectedRates, causes: list[str]) -> xr.DataArray:
    """Select cells have no year and no birthday, so they take the mean over the study's years."""
    entry_age, duration = np.meshgrid(table["entry_age"], table["duration"], indexing="ij")
    cells = {"entry_age": entry_age.ravel(), "duration": duration.ravel()}
    cells["age"] = cells["entry_age"] + cells["duration"]
    first, last = rates.settings.ages or (0, np.inf)
    chosen = (cells["age"] >= first) & (cells["age"] <= last)
    forces, groups = _forces(table, rates, causes, cells, chosen, [np.concatenate(_periods(table))])
    forces = np.where(chosen[:, None, None], forces[:, 0], np.nan)[..., groups]
    return xr.DataArray(forces.reshape(*entry_age.shape, *forces.shape[1:]), dims=SELECT_BY_CAUSE)


def _sums(
    table: xr.Dataset, prefix: str, force: xr.DataArray, compared: Compared, rates: ExpectedRates
) -> xr.Dataset:
    """The quantities of each cell, by the standard's causes."""
    sums: dict[str, xr.DataArray] = {}
    for ending, name in WEIGHTS.items():
        if f"{prefix}events{ending}" in table:
            events = table[f"{prefix}events{ending}"]
            each = [events.sel(cause=own).sum("cause", skipna=False) for own in compared.values()]
            actual, exposure = xr.concat(each, "cause"), table[f"{prefix}exposure{ending}"]
            expected = exposure * force
            if rates.settings.exposure == "initial":
                # An event leaves half of its year, on average.
                expected = (exposure + actual / 2) * -np.expm1(-force)
            if settings := timing_of(table):
                use = Use(select=bool(prefix), amount=bool(ending))
                experience = use.squares if ending == "_amount_squared" else use.experience
                lives = _lives(table, experience(table, settings), compared, settings.timing)
                timed = [bool(settings.timing.keys() & own) for own in compared.values()]
                by_lives = lives * -np.expm1(-force)
                expected = expected.where(~xr.DataArray(timed, dims="cause"), by_lives)
            sums |= {name.format("actual"): actual, name.format("expected"): expected}
    if (added := table.get(f"{prefix}stand_in_variance")) is not None:
        sums["actual_variance"] = xr.concat(
            [added.sel(cause=own).sum("cause") for own in compared.values()], "cause"
        )
    sums["exposure"] = table[f"{prefix}exposure"].broadcast_like(sums["expected"])
    return xr.Dataset(sums).reset_coords(drop=True)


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


def _as_strata(
    sums: xr.Dataset, table: xr.Dataset, compared: Compared, dims: tuple[str, str]
) -> Strata:
    """A cell whose actual or expected events are missing counts on neither side."""
    known = sums["actual"].notnull() & sums["expected"].notnull()
    values = (
        sums.where(known, 0).to_dataarray("quantity").transpose("quantity", "cause", *dims, "group")
    )
    values = values.chunk(quantity=-1, cause=-1) if values.chunks else values
    is_select = dims[0] == "entry_age"
    names = ("cause", *(dims if is_select else ("cell", "period")))
    index = pd.MultiIndex.from_product(
        [compared, *(table[dim].values for dim in dims)], names=names
    )
    labels = index.to_frame(index=False).assign(select=int(is_select))
    labels = labels.reindex(columns=["cause", *COLUMNS], fill_value=NOT_IN_MARGIN)
    flat = values.data.reshape(values.shape[0], -1, values.shape[-1])
    return Strata(
        labels,
        xr.DataArray(flat, {"quantity": values["quantity"].values}, ("quantity", STRATUM, "group")),
    )
