"""The comparison with each basis: expected events by cell, by segment and by factor."""

import json
from collections.abc import Mapping
from dataclasses import replace
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from decrement.config.standard import Basis, Standard, key_of
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.populations import named_population
from decrement.datasets.table import (
    AGE_BASIS,
    OWN_BASES,
    last_reported_age,
    scale_of,
    steps_per_year,
    with_name_free,
)
from decrement.datasets.tally import STRATUM
from decrement.datasets.totals import counted_once, periods_overlap, years_in_periods
from decrement.errors import Refusal, listing
from decrement.models.arrays import Mask
from decrement.models.poisson import relative_survival
from decrement.transforms.by_group import apply_lazily, sum_by
from decrement.transforms.estimator import uses_of
from decrement.transforms.matching import Classes, Groups, labels_of
from decrement.transforms.standard.basis import Compared, ExpectedRates, SideTables, expected_rates
from decrement.transforms.standard.cell_sums import (
    strata_of,
    sums_under_own_total,
    sums_under_table,
)
from decrement.transforms.standard.cells import axis_of, rates_in_cells, select_forces
from decrement.transforms.standard.matches import remarks_on, warnings_on
from decrement.transforms.standard.own_total import DIFFERENCES_OVER, OwnTotal
from decrement.transforms.standard.population import standardise
from decrement.transforms.standard.segments import Segments
from decrement.transforms.standard.stand_ins import with_stand_ins
from decrement.transforms.standard.strata import (
    BY_LIVES,
    CELL_COLUMNS,
    Strata,
    cells_of,
    take_strata,
)
from decrement.transforms.standard.variables import FINER_THAN_CELLS, VARIABLES
from decrement.transforms.totals.stage import in_periods, with_totals, without_totals
from decrement.transforms.variables import named_with_limits, unlabelled


def compare_with_standard(
    experience: xr.Dataset,
    settings: Standard,
    *,
    bases: Mapping[str, SideTables] | None = None,
    **shared: xr.Dataset,
) -> xr.Dataset:
    """The experience set against each standard table, and standardised to a population."""
    table, of_records = take_strata(experience)
    each = settings.each_basis()
    tables = {name: {**shared, **(bases or {}).get(name, {})} for name in each}
    if settings.bases:
        table = with_name_free(table, "basis")
    if any(keys.factors for keys in each.values()):
        table = with_name_free(table, "level")
    found = {}
    totals = {name: OwnTotal.of(table, name, keys) for name, keys in each.items() if keys.own_total}
    for name, keys in each.items():
        if keys.own_total:
            found[name] = _against_own_total(table, totals[name])
        elif keys.table is not None:
            table, found[name] = _against_table(table, name, keys, tables[name], of_records)
    table = _with_results(table, found, bool(settings.bases), "smr")
    if columns := next((total.columns for total in totals.values()), []):
        table["smr"].attrs[DIFFERENCES_OVER] = json.dumps(columns)
        table["smr"].attrs[OWN_BASES] = json.dumps(list(totals))
    apart = any({"population", "ages"} & own.model_fields_set for own in settings.bases.values())
    standardised = {
        name: standardise(
            table, _population(keys, tables[name]), _chosen_ages(table, keys), columns
        )
        for name, keys in list(each.items())[: None if apart else 1]
        if keys.population is not None
    }
    return _with_results(table, standardised, apart, "rate_standardised")


def _population(keys: Basis, tables: SideTables) -> xr.Dataset:
    named = keys.population
    return named_population(named) if isinstance(named, str) else tables["population"]


def _with_results(
    table: xr.Dataset, found: dict[str, xr.Dataset], by_basis: bool, described: str
) -> xr.Dataset:
    """The table with the variables of each basis. One is `described` with their notes."""
    if not found:
        return table
    said = {kind: _said_once(found, kind) for kind in ("comment", "warnings")}
    results = _side_by_side(table, found) if by_basis else next(iter(found.values()))
    table = table.assign_coords(
        {n: c.variable for n, c in results.coords.items() if n not in table.coords}
    )
    table = VARIABLES.add_to(
        table, **{str(name): xr.DataArray(results.variables[name]) for name in results}
    )
    table[described].attrs["comment"] = "\n".join(said["comment"])
    if finer := {
        x for each in found.values() for x in each.attrs.get(FINER_THAN_CELLS, "").splitlines()
    }:
        table[described].attrs[FINER_THAN_CELLS] = "\n".join(sorted(finer))
    if said["warnings"]:
        table[described].attrs["warnings"] = "\n".join(said["warnings"])
    return table


def _said_once(found: dict[str, xr.Dataset], kind: str) -> list[str]:
    """Each line of the bases' notes, with those that it holds for unless that is all."""
    bases: dict[str, list[str]] = {}
    for name, each in found.items():
        for line in each.attrs.get(kind, "").splitlines():
            bases.setdefault(line, []).append(name)
    return [
        line if len(names) == len(found) else f"Under {listing(names)}: {line[0].lower()}{line[1:]}"
        for line, names in bases.items()
    ]


def _side_by_side(table: xr.Dataset, found: dict[str, xr.Dataset]) -> xr.Dataset:
    """The results along `basis`, missing where a basis lacks a variable, a segment or a level."""
    names = list(dict.fromkeys([*table.coords.get("basis", xr.DataArray([])).values, *found]))
    coords = {"basis": xr.Variable("basis", np.array(names, object), {"long_name": "standard"})}
    for dim in ("segment", "level"):
        if own := [each[dim].coords.to_dataset() for each in found.values() if dim in each.dims]:
            factors = {n: c for each in own for n, c in each.coords.variables.items()}
            own = [
                each.assign_coords(
                    {
                        name: (dim, np.full(each.sizes[dim], "", object), labels.attrs)
                        for name, labels in factors.items()
                        if name not in each.coords
                    }
                )
                for each in own
            ]
            coords |= xr.concat(own, dim).drop_duplicates(dim).coords.variables  # type: ignore[arg-type]
    variables = {}
    for name in dict.fromkeys(name for each in found.values() for name in each):
        given = {
            basis: each[name]
            .reindex({d: coords[d].values for d in each[name].dims if d in coords})
            .variable.transpose(*VARIABLES[str(name)].dims)
            for basis, each in found.items()
            if name in each
        }
        missing = next(iter(given.values())) * np.nan
        joined = xr.Variable.concat([given.get(basis, missing) for basis in names], "basis")
        variables[name] = joined.chunk({"basis": -1}) if joined.chunks else joined
    return xr.Dataset(variables, coords)


def _chosen_ages(table: xr.Dataset, keys: Basis) -> Mask:
    """The classes within `ages`, less any that were added only to extrapolate a graduation."""
    age, end = table["age"].values, last_reported_age(table)
    first, last = keys.ages or (0, np.inf)
    years = age // steps_per_year(table)
    chosen = (years >= first) & (years <= last) & (age <= end)
    if not chosen.any():
        raise Refusal(
            f"[standard] ages = [{first}, {last}] holds no class of the table, whose classes start "
            f"at ages {age[0]} to {end}. Choose ages among those."
        )
    return chosen


def _against_table(
    table: xr.Dataset,
    name: str,
    keys: Basis,
    tables: SideTables,
    of_records: dict[str, Strata] | None,
) -> tuple[xr.Dataset, xr.Dataset]:
    """The table with any flags, and the results of a basis that has a standard table."""
    rates = expected_rates(name, keys, tables, axis_of(table))
    compared, once = rates.compared(labels_of(table, "cause")), counted_once(table)
    rates.require_labels(Groups.of(once))
    from_records = of_records is not None
    if of_records is None:
        table, found = _from_cells(table, rates, compared)
    else:
        found = _from_records(table, rates, compared, of_records.get(name))
    age_basis = tables["table"].attrs.get(AGE_BASIS)
    return table, found.assign_attrs(
        comment="\n".join(remarks_on(table, rates, compared, from_records=from_records)),
        warnings="\n".join(warnings_on(once, rates, age_basis, from_records=from_records)),
    )


def _from_records(
    table: xr.Dataset, rates: ExpectedRates, compared: Compared, strata: Strata | None
) -> xr.Dataset:
    """The results from the strata that tabulation summed."""
    strata = _own_strata(strata, compared, rates)
    if "stand_ins" in table:
        strata = with_stand_ins(strata, table, rates, compared)
    cells = _in_cells(table, strata, compared, select=False)
    expected = {False: cells["expected"].where(_within_ages(table, rates, cells))}
    if "select_events" in table:
        expected[True] = _in_cells(table, strata, compared, select=True)["expected"]
    found = _results(table, strata, expected, compared, rates)
    if scale_of(table) == "duration" and rates.clocks & {"age", "entry_age"}:
        return found.assign(_relative_survival(table, cells.sum("cause")))
    return found


def _from_cells(
    table: xr.Dataset, rates: ExpectedRates, compared: Compared
) -> tuple[xr.Dataset, xr.Dataset]:
    """The table, flagged where the standard is finer than its cells, and the results from those."""
    once, causes = _in_single_years(table), list(compared)
    force, averaged = rates_in_cells(once, rates, causes, _chosen_ages(table, rates.settings))
    sums = {False: sums_under_table(once, force, rates, compared, select=False)}
    if "select_events" in table:
        force = select_forces(once, rates, causes)
        sums[True] = sums_under_table(once, force, rates, compared, select=True)
    expected = with_totals(in_periods(sums[False]["expected"], once, table), table)
    inexact = (in_periods(averaged, once, table) > 0) & (expected.sum("cause") > 0)
    inexact = inexact & table["cause"].isin([cause for own in compared.values() for cause in own])
    table = with_flag(table, Flag.STANDARD_AVERAGED, inexact)
    strata = _with_total_groups(strata_of(sums, once, compared), table)
    return table, _results(table, strata, {False: expected}, compared, rates)


def _against_own_total(table: xr.Dataset, total: OwnTotal) -> xr.Dataset:
    """The results of a basis under `own_total`, whose rates are those of the table's own cells."""
    once, ages = _in_single_years(table), _chosen_ages(table, total.settings)
    compared = {cause: [cause] for cause in total.causes}
    sums = {
        select: sums_under_own_total(once, total, ages, select=select)
        for select in dict.fromkeys(use.select for use in uses_of(table))
    }
    strata = _with_total_groups(strata_of(sums, once, compared), table)
    if periods_overlap(table):
        # The cells of a period are set against the total's rates in that same period.
        sums[False] = sums_under_own_total(without_totals(table), total, ages, select=False)
    expected = {
        select: with_totals(unlabelled(each["expected"]), table) for select, each in sums.items()
    }
    found = _results(table, strata, expected, compared, total)
    return found.assign_attrs(
        comment="\n".join(total.remarks()), warnings="\n".join(total.warnings(table))
    )


def _in_single_years(table: xr.Dataset) -> xr.Dataset:
    """The cells that count each event once, with their exposure."""
    if "exposure" not in (once := counted_once(table)):
        raise Refusal(
            "[standard] needs the exposure of each year, but movements give one only for the "
            "table's periods, which overlap. Take rolling out of [grid], or give the input as "
            'kind = "exposures".'
        )
    return once


def _with_total_groups(strata: Strata, table: xr.Dataset) -> Strata:
    return replace(strata, sums=with_totals(strata.sums, table))


def _results(
    table: xr.Dataset,
    strata: Strata,
    expected: dict[bool, xr.DataArray],
    compared: Compared,
    basis: ExpectedRates | OwnTotal,
) -> xr.Dataset:
    """The ratios, any regression, and the `expected` events of the main and the select cells."""
    segments = Segments(table, strata, basis.settings, key_of(basis.name, "").strip())
    cells: dict[str, xr.DataArray] = {}
    for select, each in expected.items():
        cells |= _by_cause(table, each, compared, "select_" * select)
    parts = [segments.ratios(), xr.Dataset(cells)]
    parts += [segments.regression()] if basis.settings.factors else []
    return xr.merge(parts, join="exact", compat="override", combine_attrs="override")


def _own_strata(strata: Strata | None, compared: Compared, rates: ExpectedRates) -> Strata:
    """Those of the causes compared, in their order."""
    if strata is None:
        raise Refusal(
            f"{rates.key('ages')} = {list(rates.settings.ages or ())} holds none of the exposure. "
            "Choose ages that the lives have."
        )
    rows = np.concatenate([np.flatnonzero(strata.labels["cause"] == cause) for cause in compared])
    return Strata(
        strata.labels.iloc[rows].reset_index(drop=True), strata.sums.isel({STRATUM: rows})
    )


def _in_cells(table: xr.Dataset, strata: Strata, compared: Compared, *, select: bool) -> xr.Dataset:
    """The sums on the cells of the main table or of the select one, by the standard's causes."""
    dims = CELL_COLUMNS[select]
    margin = strata.margin(set(dims.values()), (strata.labels["select"] == select).to_numpy())
    assert margin is not None
    rows = np.flatnonzero(margin)
    labels = strata.labels.iloc[rows]
    if not select and periods_overlap(table):
        each, periods = years_in_periods(labels["period"].to_numpy(), table)
        rows, labels = (
            rows[each],
            labels.iloc[each].assign(period=table["calendar"].values[periods]),
        )
    shape = [*(table.sizes[dim] for dim in dims), len(compared)]
    cause = pd.Index(list(compared)).get_indexer(labels["cause"])
    places = cells_of(labels, table, select=select) * len(compared) + cause
    sums = sum_by(strata.sums.sel(quantity=list(BY_LIVES)), STRATUM, rows, places, prod(shape))
    values = sums.transpose("quantity", STRATUM, "group").data.reshape(len(BY_LIVES), *shape, -1)
    return xr.Dataset(
        {name: ((*dims, "cause", "group"), values[n]) for n, name in enumerate(BY_LIVES)}
    )


def _within_ages(table: xr.Dataset, rates: ExpectedRates, cells: xr.Dataset) -> xr.DataArray:
    """The classes in which anything could be compared. Only these have expected events."""
    classes, ages = Classes.of(table, "age"), rates.settings.ages
    within = xr.DataArray(classes.lower <= last_reported_age(table), dims="age")
    if ages and scale_of(table) == "age":
        overlaps = (classes.lower <= ages[1]) & (classes.lower + classes.width > ages[0])
        return (within & xr.DataArray(overlaps, dims="age")) | (cells["exposure"] > 0)
    return within


def _by_cause(
    table: xr.Dataset, expected: xr.DataArray, compared: Compared, prefix: str
) -> dict[str, xr.DataArray]:
    """The expected events of all causes together, and of each unless they were summed."""
    found = {f"{prefix}expected_events_total": expected.sum("cause", skipna=False)}
    if all(len(each) == 1 for each in compared.values()):
        own = expected.assign_coords(cause=[each[0] for each in compared.values()])
        own = own.reindex(cause=table["cause"].values).drop_vars("cause")
        found[f"{prefix}expected_events"] = own.chunk(cause=-1) if own.chunks else own
    return found


def _relative_survival(table: xr.Dataset, cells: xr.Dataset) -> dict[str, xr.DataArray]:
    results = apply_lazily(
        relative_survival,
        *(cells[name] for name in BY_LIVES),
        takes=["age"],
        gives=["age"],
        results=3,
        width=table["age_width"].values / steps_per_year(table),
    )
    return named_with_limits("relative_survival", results)
