"""Graduates lives and amounts, in the main and the select table, as four uses of one fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.config.graduate import Graduate, Graduation
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import LAST_REPORTED_AGE, assumptions_of, steps_per_year
from decrement.models.graduation.adequacy import TESTS
from decrement.models.graduation.counts import unit_from_squares
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.estimator import (
    LIVES,
    Experience,
    Use,
    acts_at_once,
    acts_during,
    uses_of,
)
from decrement.transforms.graduate.batches import fit_lazily, groups_at_once
from decrement.transforms.graduate.fitting import COVARIANCE, FLAGS, graduate_chunk, output_dims
from decrement.transforms.graduate.plan import (
    Plan,
    extended,
    keys_by_cause,
    make_plan,
    make_select_plan,
)
from decrement.transforms.graduate.probabilities import implied_figures
from decrement.transforms.graduate.sharing import add_kullback_tests
from decrement.transforms.graduate.standard import (
    Standards,
    is_for_select_only,
    standard_rates,
    standards_of,
)
from decrement.transforms.graduate.variables import VARIABLES, name_in
from decrement.transforms.rates import impossible
from decrement.transforms.variables import with_axis

_LONG_NAMES = {"test": "test of the graduation", "parameter": "law and parameter", "law": "law"}
# A select table is fitted as if its ages at entry were ages, and its durations periods.
_AS_MAIN = {"entry_age": "age", "duration": "calendar"}

Arrays = dict[str, xr.DataArray]


def graduate(
    table: xr.Dataset, settings: Graduate, *, standard: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """The table with graduated rates and probabilities, and the tests of their fit."""
    estimate, last_reported = assumptions_of(table), int(table["age"][-1])
    by_cause = keys_by_cause(table, settings)
    standards = standards_of(table, settings, standard or {})
    by_cause = {
        cause: _within_standard(table, keys, cause, standards) for cause, keys in by_cause.items()
    }
    table = _in_small_chunks(extended(table, by_cause))
    table = table.assign_attrs({LAST_REPORTED_AGE: last_reported})
    plans = {False: make_plan(table, by_cause, last_reported)}
    if "select_events" in table:
        plans[True] = make_select_plan(table, settings)
    labels = _labels(list(plans.values()))
    for dimension, each in labels.items():
        table = with_axis(table, dimension, each, _LONG_NAMES[dimension])
    forces = {
        select: standard_rates(
            table,
            plan,
            standards,
            _by_part(table, estimate, Use(select).experience(table, estimate)),
        )
        for select, plan in plans.items()
        if standards
    }
    for use in uses_of(table):
        plan = replace(plans[use.select], labels=labels)
        data = _data(table, use, estimate, forces.get(use.select))
        table = _with_curves(table, use, estimate, plan, data)
        table = VARIABLES.add_to(table, **implied_figures(table, use, estimate))
        if use == LIVES:
            table = add_kullback_tests(table, data, settings, plan)
    table["rate_graduated"].attrs[LAST_REPORTED_AGE] = last_reported
    doubtful = impossible(table["q_independent_graduated"])
    return with_flag(table, Flag.IMPOSSIBLE_PROBABILITY, doubtful)


def _within_standard(
    table: xr.Dataset, keys: Graduation, cause: str, standards: Standards
) -> Graduation:
    """The keys of the main table, which by default is fitted at the ages that its basis is for."""
    if keys.method != "standard":
        return keys
    if is_for_select_only(table, standards[cause]):
        return keys.model_copy(update={"method": "none"})
    if keys.ages or not (years := standards[cause].settings.ages):
        return keys
    steps = steps_per_year(table)
    return keys.model_copy(update={"ages": (years[0] * steps, (years[1] + 1) * steps - 1)})


def _in_small_chunks(table: xr.Dataset) -> xr.Dataset:
    """Fewer groups a chunk, since a curve's covariance is the square of its size."""
    if not table["events"].chunks:
        return table
    groups = min(table["events"].chunksizes["group"][0], groups_at_once(table.sizes["calendar"]))
    chunks = dict.fromkeys(table.dims, -1) | {"group": groups}
    return table.chunk(chunks).assign_coords(table.coords)


def _labels(plans: list[Plan]) -> dict[str, list[str]]:
    labels = {
        "test": list(TESTS),
        "parameter": [label for plan in plans for label in plan.parameters],
        "law": [label for plan in plans for label in plan.ranked_laws],
    }
    return {dimension: list(dict.fromkeys(each)) for dimension, each in labels.items() if each}


def _data(table: xr.Dataset, use: Use, estimate: Estimate, standard: xr.DataArray | None) -> Arrays:
    """The arrays of a `Chunk`. Amounts are counted in the unit in which they vary as counts do."""
    by_part = partial(_by_part, table, estimate)
    events, exposure = by_part(use.experience(table, estimate))
    data = {"events": events, "exposure": exposure}
    if use.amount:
        lives = by_part(replace(use, amount=False).experience(table, estimate))
        squares = by_part(use.squares(table, estimate))
        unit = apply_lazily(
            unit_from_squares, events, exposure, *squares, takes=["age"], gives=["age"]
        )
        data = {name: each / unit for name, each in data.items()}
        data |= {"events_by_lives": lives[0], "exposure_by_lives": lives[1]}
    if standard is not None:
        chunks = events.chunksizes
        data["standard"] = standard.chunk(group=chunks["group"]) if chunks else standard
    return data


def _by_part(
    table: xr.Dataset, estimate: Estimate, seen: Experience
) -> tuple[xr.DataArray, xr.DataArray]:
    """The events and what was exposed to them, with no labels and the parts along `cause`."""
    during = acts_during(table, estimate)
    mixed = np.flatnonzero(during & acts_at_once(table, estimate))

    def joined(through_year: xr.DataArray, at_instant: xr.DataArray) -> xr.DataArray:
        parts = through_year.variable.set_dims(at_instant.sizes)
        if estimate.timing:
            parts = parts.where(during.variable, at_instant.variable)
        if mixed.size:
            parts = xr.Variable.concat([parts, at_instant.variable.isel(cause=mixed)], "cause")
        values = xr.DataArray(parts.chunk({"cause": -1}) if parts.chunks else parts)
        return values.rename(_AS_MAIN) if "entry_age" in values.dims else values

    return joined(seen.events, seen.timed_events), joined(seen.exposure, seen.at_risk)


def _with_curves(
    table: xr.Dataset, use: Use, estimate: Estimate, plan: Plan, data: Arrays
) -> xr.Dataset:
    dims = output_dims(plan, main_by_lives=use == LIVES)
    sizes = {dimension: len(each) for dimension, each in plan.labels.items()}
    outputs = fit_lazily(
        partial(graduate_chunk, plan=plan, outputs=dims),
        data,
        takes=["calendar", "cause"],
        gives=[each[1:] for each in dims.values()],
        sizes=sizes | {"other_age": data["events"].sizes["age"]},
    )
    by_part = dict(zip(dims, outputs, strict=True))
    results = _by_cause(table, estimate, by_part)
    masks = [results.pop("flag")]
    if estimate.timing:
        masks.append(_of_instants(table, estimate, by_part["flag"]))
    if use == LIVES and "select_events" in table:
        # A young book has nobody in its ultimate table, which is no fault of the graduation.
        masks = [each.where(table["exposure"].sum(["age", "calendar"]) > 0) for each in masks]
    for flag, each in product(FLAGS, masks) if use == LIVES else ():
        table = with_flag(table, flag, each == flag.mask)
    if use.select:
        results = _on_select_axes(results)
    return VARIABLES.add_to(table, **{name_in(use, name): each for name, each in results.items()})


def _by_cause(table: xr.Dataset, estimate: Estimate, by_part: Arrays) -> Arrays:
    """The results of each cause's first part. Under `timing`, the rates of both stay apart."""
    results = {
        name: each if name == COVARIANCE else each.isel(cause=slice(table.sizes["cause"]))
        for name, each in by_part.items()
    }
    if not estimate.timing:
        return results
    for end in ("", "_lower", "_upper"):
        name = f"rate_graduated{end}"
        force = _of_instants(table, estimate, by_part[name]) / steps_per_year(table)
        results[f"q_instant_graduated{end}"] = xr.DataArray(-np.expm1(-force))
        results[f"rate_during_graduated{end}"] = results.pop(name).where(
            acts_during(table, estimate)
        )
    if "spike" in results:
        at_instant = _of_instants(table, estimate, by_part["spike"])
        results["spike"] = xr.DataArray(np.fmax(results["spike"], at_instant))
    return results


def _of_instants(table: xr.Dataset, estimate: Estimate, by_part: xr.DataArray) -> xr.DataArray:
    """The values of each cause's instant; missing for a cause that has none."""
    timed = acts_at_once(table, estimate)
    mixed = (timed & acts_during(table, estimate)).values
    places = np.where(mixed, len(mixed) - 1 + np.cumsum(mixed), np.arange(len(mixed)))
    values = by_part.isel(cause=places).where(timed)
    return values.chunk(cause=-1) if values.chunks else values


def _on_select_axes(results: Arrays) -> Arrays:
    """A select table states its degrees of freedom and smoothing once for all durations."""
    results["graduation_edf"] = results["graduation_edf"].sum("calendar", min_count=1)
    for name in sorted(results.keys() & {"smoothing_age", "smoothing_calendar"}):
        # Durations that were graduated one by one have no smoothing in common.
        first = results[name].isel(calendar=0)
        results[name] = first.where((results[name] == first).all("calendar"))
    return {
        name: each.rename({main: own for own, main in _AS_MAIN.items() if main in each.dims})
        for name, each in results.items()
    }
