"""The comparison with each basis: expected events by cell, by segment and by factor."""

import json
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.config.standard import Basis, Standard, key_of
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.populations import named_population
from decrement.datasets.table import (
    AGE_BASIS,
    ALL,
    OWN_BASES,
    kind_of,
    last_reported_age,
    scale_of,
    steps_per_year,
    with_name_free,
)
from decrement.datasets.tally import STRATUM
from decrement.datasets.totals import counted_once, periods_overlap, totals_of, years_in_periods
from decrement.errors import Refusal, listing
from decrement.models.arrays import Mask
from decrement.models.regression import relative_survival
from decrement.transforms.by_group import apply_lazily, sum_by
from decrement.transforms.estimator import timing_of
from decrement.transforms.matching import Classes, Groups, labels_of, match_causes
from decrement.transforms.rates import require_cause
from decrement.transforms.standard.basis import ExpectedRates, expected_rates
from decrement.transforms.standard.cells import (
    Compared,
    axis_of,
    strata_of_cells,
    strata_under_own_total,
    sums_under_own_total,
)
from decrement.transforms.standard.matches import remarks_on, warnings_on
from decrement.transforms.standard.own_total import DIFFERENCES_OVER, OwnTotal
from decrement.transforms.standard.population import standardise
from decrement.transforms.standard.segments import Experience
from decrement.transforms.standard.stand_ins import with_stand_ins
from decrement.transforms.standard.strata import BY_LIVES, Strata, take_strata
from decrement.transforms.standard.variables import FINER_THAN_CELLS, VARIABLES
from decrement.transforms.totals.stage import in_periods, with_totals

SideTables = Mapping[str, xr.Dataset]


def compare_with_standard(
    experience: xr.Dataset,
    settings: Standard,
    *,
    bases: Mapping[str, SideTables] | None = None,
    **shared: xr.Dataset,
) -> xr.Dataset:
    """The experience set against each standard table, and standardised to a population."""
    table, strata = take_strata(experience)
    each = settings.each_basis()
    tables = {name: shared | dict((bases or {}).get(name, {})) for name in each}
    for name, wanted in (
        ("basis", settings.bases),
        ("level", any(k.factors for k in each.values())),
    ):
        table = with_name_free(table, name) if wanted else table
    found = {}
    totals = {name: OwnTotal.of(table, name, keys) for name, keys in each.items() if keys.own_total}
    for name, keys in each.items():
        if keys.own_total:
            found[name] = _compare_with_own_total(table, totals[name])
        elif keys.table is not None:
            rates = expected_rates(name, keys, tables[name], axis_of(table))
            table, found[name] = _compare(table, rates, tables[name], strata)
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


def _compare(
    table: xr.Dataset, rates: ExpectedRates, tables: SideTables, handed: dict[str, Strata] | None
) -> tuple[xr.Dataset, xr.Dataset]:
    """The table with any flags, and the results of one basis."""
    keys, compared = rates.settings, compared_causes(table, rates)
    once = counted_once(table)
    rates.require_labels(Groups.of(once))
    found = xr.Dataset()
    if handed is None:
        strata, expected, averaged = strata_of_cells(
            once, rates, compared, _chosen_ages(table, keys)
        )
        strata = replace(strata, sums=with_totals(strata.sums, table))
        expected = with_totals(in_periods(expected, once, table), table)
        averaged = in_periods(averaged, once, table) > 0
        causes = table["cause"].isin([cause for each in compared.values() for cause in each])
        table = with_flag(
            table, Flag.STANDARD_AVERAGED, averaged & causes & (expected.sum("cause") > 0)
        )
    else:
        strata = _own_strata(handed.get(rates.name), compared, rates)
        if "stand_ins" in table:
            strata = with_stand_ins(strata, table, rates, compared)
        cells = _in_cells(table, strata, compared, select=False)
        expected = cells["expected"].where(_within_ages(table, rates, cells))
        if scale_of(table) == "duration" and rates.clocks & {"age", "entry_age"}:
            found = _relative_survival(table, cells.sum("cause"))
        if "select_events" in table:
            select = _in_cells(table, strata, compared, select=True)["expected"]
            found = found.assign(_by_cause(table, select, compared, "select_"))
    found = _with_ratios(
        found.assign(_by_cause(table, expected, compared, "")), table, strata, rates.name, keys
    )
    exact = handed is not None or kind_of(table) != "records"
    own_basis = tables["table"].attrs.get(AGE_BASIS)
    return table, found.assign_attrs(
        {FINER_THAN_CELLS: found.attrs.get(FINER_THAN_CELLS, "") * (handed is not None)},
        comment="\n".join(remarks_on(table, rates, compared, from_records=handed is not None)),
        warnings="\n".join(warnings_on(once, rates, own_basis, exact)),
    )


def _compare_with_own_total(table: xr.Dataset, total: OwnTotal) -> xr.Dataset:
    """The results of a basis under `own_total`, whose rates are those of the table's own cells."""
    once, ages = counted_once(table), _chosen_ages(table, total.settings)
    estimate = timing_of(table) or Estimate()
    # The single years behind rolling periods keep their exposure, but no lives at risk.
    strata = strata_under_own_total(
        once, total, Estimate() if periods_overlap(table) else estimate, ages
    )
    strata = replace(strata, sums=with_totals(strata.sums, table))
    parts = table.isel(group=np.flatnonzero(~totals_of(table)))
    compared, found = {cause: [cause] for cause in total.causes}, xr.Dataset()
    for select in (False, True) if "select_events" in table else (False,):
        expected = sums_under_own_total(parts, total, estimate, ages, select=select)["expected"]
        expected = with_totals(xr.DataArray(expected.variable), table)
        found = found.assign(_by_cause(table, expected, compared, "select_" * select))
    return _with_ratios(found, table, strata, total.name, total.settings).assign_attrs(
        {FINER_THAN_CELLS: ""},
        comment="\n".join(total.remarks()),
        warnings="\n".join(total.warnings(table)),
    )


def _with_ratios(
    found: xr.Dataset, table: xr.Dataset, strata: Strata, name: str, keys: Basis
) -> xr.Dataset:
    experience = Experience(table, strata, keys, key_of(name, "").strip())
    parts = [experience.ratios(), found, *([experience.regression()] if keys.factors else [])]
    return xr.merge(parts, join="exact", compat="override", combine_attrs="override")


def compared_causes(table: xr.Dataset, rates: ExpectedRates) -> Compared:
    """The study's causes that are set against each of the basis's."""
    listed, own = rates.settings.causes, labels_of(table, "cause")
    for cause in listed or ():
        require_cause(cause, table["cause"], rates.key("causes"))
    split = [each for each in rates.lookups if each.causes != [ALL]]
    matches = [
        match_causes(own, each.causes, rates.key(each.key), listed)
        for each in split or rates.lookups
    ]
    causes = list(matches[0])
    return {cause: [cause] for cause in causes} if split else {ALL: causes}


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
    dims, columns = ("entry_age", "duration"), ("entry_age", "duration")
    if not select:
        dims, columns = ("age", "calendar"), ("cell", "period")
    margin = strata.margin(set(columns), (strata.labels["select"] == select).to_numpy())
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
    places = [
        np.maximum(np.searchsorted(table[dim].values, labels[column], "right") - 1, 0)
        for dim, column in zip(dims, columns, strict=True)
    ]
    places.append(np.array([list(compared).index(cause) for cause in labels["cause"]], np.int64))
    lives = strata.sums.sel(quantity=list(BY_LIVES))
    sums = sum_by(lives, STRATUM, rows, np.ravel_multi_index(places, shape), int(np.prod(shape)))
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


def _relative_survival(table: xr.Dataset, cells: xr.Dataset) -> xr.Dataset:
    results = apply_lazily(
        relative_survival,
        *(cells[name] for name in BY_LIVES),
        takes=["age"],
        gives=["age"],
        results=3,
        width=table["age_width"].values / steps_per_year(table),
    )
    names = (f"relative_survival{end}" for end in ("", "_lower", "_upper"))
    return xr.Dataset(dict(zip(names, results, strict=True)))
