"""Brings a table that a user has reshaped back to the form that the stages take, or refuses it.

Labels are checked at once. Values are checked at once in memory, and otherwise inside the graph.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from decrement.datasets.table import ALL, DIMS, GROUP_JOINER, NO_CALENDAR, chunked
from decrement.datasets.totals import SINGLE_YEAR
from decrement.datasets.variables import PROBABILITIES, Variable
from decrement.errors import Refusal, listing

# The attribute in which a table states the classes and causes that its figures were made on.
MADE_ON = "made_on"

_ORDERED = ("age", "calendar", "entry_age", "duration")
_AXES = (*DIMS, "entry_age", "duration")
_NOT_ADDITIVE = (*PROBABILITIES, "ax")
_REGRID = (
    "To gather classes, give the original table to decrement.tabulate with grid=, as in "
    'tabulate(table, kind="exposures", grid={"age": [0, 1, 5], "calendar": "pooled"}).'
)
_KEEP_LABEL = "To pick a cause, leave out drop=True. To sum causes, use causes= of tabulate."

# Where the values are at fault, and the message for it.
Check = tuple[xr.DataArray, str]


@dataclass(frozen=True)
class Canonical:
    """A table with all its dimensions, each in order, and what the user had done to it."""

    table: xr.Dataset
    changed: set[str]
    """Those of age, calendar and cause whose labels are not the ones that it was made on."""
    unlabelled: list[str]
    """The dimensions that were dropped with their label, and have a stand-in for it."""


def is_lazy(table: xr.Dataset) -> bool:
    """Whether any of the figures is a dask array."""
    return any(table.variables[name].chunks is not None for name in table.data_vars)


def made_on(table: xr.Dataset) -> dict[str, Any]:
    """What `with_axes_stated` recorded, or nothing if that is lost."""
    return json.loads(table.attrs.get(MADE_ON, "{}"))


def with_axes_stated(table: xr.Dataset, unlabelled: list[str] | None = None) -> xr.Dataset:
    """The table, stating enough of itself for a later pick or sum to be told from the other."""
    stated = made_on(table) | {dim: _classes(table, dim) for dim in DIMS[:3]}
    if "select_events" in table:
        stated.setdefault("select", {dim: stated[dim] for dim in DIMS[:2]})
    if not is_lazy(table):
        stated["most"] = {
            name: dict(zip(map(str, most[dim].values), most.values.tolist(), strict=True))
            for name, dim, most in _greatest(table)
        }
    if "other_age" in table.dims:
        table = table.assign_coords(other_age=table["age"].values)
    table = table.isel(dict.fromkeys(unlabelled or (), 0), drop=True)
    return table.assign_attrs({MADE_ON: json.dumps(stated, ensure_ascii=False)})


def select_covers_more(table: xr.Dataset) -> bool:
    """Whether ages or years were cut from the main table, which leaves the select table whole."""
    tabulated = made_on(table).get("select", {}) if "select_events" in table else {}
    return any(each not in _classes(table, d) for d in tabulated for each in tabulated[d])


def canonical(
    table: xr.Dataset, variables: Mapping[str, Variable], *, gaps: bool = False
) -> Canonical:
    """The table as the stages take it. Variables that are not declared pass through.

    With `gaps`, ages may be picked here and there, as years always may.
    """
    if not isinstance(table, xr.Dataset):
        raise Refusal(
            f"The table must be an xarray Dataset, but is a {type(table).__name__}. "
            "Make one with decrement.tabulate."
        )
    if "group" in table.indexes and table.indexes["group"].nlevels > 1:  # after `set_index`
        labels = [GROUP_JOINER.join(map(str, each)) for each in table.indexes["group"]]
        table = table.reset_index("group").assign_coords(group=np.array(labels, object))
    # `Dataset.chunk` makes even the labels lazy, and no stage can be planned without them.
    table = table.assign_coords(table.coords.to_dataset().compute(scheduler="sync").coords)
    stated, lazy = made_on(table), is_lazy(table)
    table, unlabelled = _with_every_axis(table, variables, stated)
    table, checks = _as_declared(_in_order(table, gaps), variables)
    changed = {dim for dim in DIMS[:3] if dim in stated and _classes(table, dim) != stated[dim]}
    if "cause" in unlabelled and "cause" not in stated:
        changed.add("cause")
    checks += _sums_checked(table, stated, unlabelled)
    if "cause" in changed or "cause" not in stated:
        table = _with_other_causes_as_exits(table)
    table = chunked(table) if lazy else table.compute()
    return Canonical(checked(table, checks), changed, unlabelled)


def checked(table: xr.Dataset, checks: list[Check]) -> xr.Dataset:
    """The table if it passes. Lazy figures are made to depend on the checks of their group."""
    pending = []
    for at_fault, message in checks:
        if at_fault.chunks is None:
            _refuse_any(at_fault.values, message)
        else:
            by_group = at_fault.variable.any([dim for dim in at_fault.dims if dim != "group"])
            pending.append(_lazily(_refuse_any, by_group, message=message))
    if not pending:
        return table
    failed = sum(pending[1:], pending[0])
    if "group" in failed.dims:
        failed = failed.chunk(group=table.chunksizes["group"])
    figures = {name: table.variables[name] for name in table if "group" in table[name].dims}
    return table.assign({name: _lazily(_first, each, failed) for name, each in figures.items()})


def rates_checked(table: xr.Dataset) -> list[Check]:
    """That each crude rate is still its events over its exposure, and no missing one became 0."""
    checks = []
    for pattern in ("{}", "{}_amount", "select_{}", "select_{}_amount"):
        names = [pattern.format(name) for name in ("rate", "events", "exposure")]
        if all(name in table for name in names):
            rate, events, exposure = (table[name] for name in names)
            message = (
                "{} is no longer {} over {}, as happens when an estimated table is summed or "
                "edited. Do that before decrement.estimate. "
            )
            at_fault = differ(rate, events / exposure.where(exposure > 0))
            at_fault = at_fault | (rate.notnull() & (exposure == 0))
            checks.append((at_fault, message.format(*names) + _REGRID))
    if "rate_graduated" in table and "events" in table:
        message = (
            "rate_graduated is 0 where there are events, as sum and fillna leave the ages that "
            "were not graduated. Do that before decrement.estimate."
        )
        checks.append(((table["rate_graduated"] == 0) & (table["events"] > 0), message))
    return checks


def differ(first: xr.DataArray, second: xr.DataArray) -> xr.DataArray:
    """Where both are known, and further apart than single precision explains."""
    return abs(first - second) > 1e-6 * abs(second) + 1e-12


def _lazily(function: Any, values: xr.Variable, *others: xr.Variable, **keys: str) -> xr.Variable:
    return xr.apply_ufunc(
        function,
        values,
        *others,
        kwargs=keys,
        dask="parallelized",
        output_dtypes=[values.dtype],
        keep_attrs="override",
    )


def _refuse_any(at_fault: np.ndarray, message: str) -> np.ndarray:
    if at_fault.any():
        raise Refusal(message)
    return at_fault


def _first(values: np.ndarray, failed: np.ndarray) -> np.ndarray:
    return values


def _classes(table: xr.Dataset, dim: str) -> list:
    labels = table[dim].values.tolist()
    if dim == "cause":
        return sorted(labels)
    return [list(each) for each in zip(labels, table[f"{dim}_width"].values.tolist(), strict=True)]


def _with_every_axis(
    table: xr.Dataset, variables: Mapping[str, Variable], stated: dict[str, Any]
) -> tuple[xr.Dataset, list[str]]:
    """A label that was picked becomes a dimension of length one again."""
    known = {dim for entry in variables.values() for dim in entry.dims} | {"basis"}
    own = [str(name) for name in table if name in variables]
    if not own:
        raise Refusal("The table has no events or rates. Make one with decrement.tabulate.")
    if foreign := {dim for name in own for dim in table[name].dims if dim not in known}:
        if any(table.sizes[dim] > 1 for dim in foreign):
            raise Refusal(
                f"The table's figures lie along {listing(sorted(map(str, foreign)))}, but a table "
                f"has {listing(DIMS)}. Pick one label there, or give the table to "
                "decrement.tabulate, which makes groups of other dimensions."
            )
        table = table.squeeze(list(foreign))
    used = {dim for name in own for dim in variables[name].dims}
    placeholders: dict[str, dict[str, Any]] = {
        "calendar": {"calendar": NO_CALENDAR, "calendar_width": 1},
        "cause": {"cause": ALL},
        "group": {"group": ALL},
    }
    unlabelled = []
    for dim in (dim for dim in _AXES if dim in DIMS or dim in used):
        if dim not in table.coords:
            if dim not in placeholders or table.sizes.get(dim, 1) > 1:
                raise Refusal(f"The table has lost its labels of {dim}. Keep them. {_REGRID}")
            table = table.squeeze(dim) if dim in table.dims else table
            if dim == "cause" and len(stated.get(dim, ())) == 1:
                table = table.assign_coords(cause=stated[dim][0])
            else:
                table = table.assign_coords(placeholders[dim])
                unlabelled.append(dim)
        if table[dim].ndim == 0:
            along = {
                name: each.variable.set_dims(dim)
                for name, each in table.coords.items()
                if name in (dim, f"{dim}_width")
                or (dim == "group" and not each.ndim and name not in known and _is_text(each))
            }
            table = table.drop_vars(list(along)).assign_coords(along)
    return table, unlabelled


def _is_text(labels: xr.DataArray) -> bool:
    return labels.dtype.kind in "OUT"


def _in_order(table: xr.Dataset, gaps: bool) -> xr.Dataset:
    """Classes ascend, and follow one another as their widths say. Labels are distinct text."""
    for dim in (dim for dim in _AXES if dim in table.dims):
        index = table[dim].to_index()
        if index.empty:
            raise Refusal(f"The table has no {dim} left. A slice goes from the lower label up.")
        if index.has_duplicates:
            raise Refusal(
                f"The table has the {dim} {listing(index[index.duplicated()].unique())} more than "
                "once. Keep one of each, or join the tables along group under different labels."
            )
        if dim in _ORDERED and not index.is_monotonic_increasing:
            table = table.sortby(dim)
        if dim in _ORDERED:
            table = table.assign_coords(_edges(table, dim, gaps or dim == "calendar"))
    for name, labels in table.coords.items():
        if labels.dims in (("cause",), ("group",)) and (name in DIMS or _is_text(labels)):
            if labels.isnull().any():
                raise Refusal(f"Some labels of {name} are missing. Use sel in place of reindex.")
            text = np.array([str(label) for label in labels.values], object)
            table = table.assign_coords({name: (labels.dims, text, labels.attrs)})
    if "other_age" not in table.dims:
        return table
    if "other_age" in table.coords and table["age"].isin(table["other_age"]).all():
        return table.sel(other_age=table["age"].values)
    is_whole = "other_age" not in table.coords and table.sizes["other_age"] == table.sizes["age"]
    return table if is_whole else table.drop_dims("other_age")


def _edges(table: xr.Dataset, dim: str, gaps: bool) -> dict[str, tuple]:
    """The lower edges along a dimension, and their widths if it has any."""
    lower, name = table[dim].values, f"{dim}_width"
    if lower.dtype.kind not in "iuf" or (dim in DIMS and name not in table.variables):
        raise Refusal(f"The table has lost the edges of its classes of {dim}, or {name}. {_REGRID}")
    widths = table[name] if dim in DIMS else xr.ones_like(table[dim])
    widths = widths.broadcast_like(table[dim])
    others = [each for each in widths.dims if each != dim]
    width = widths.max(others).values.astype(float)
    if (width != widths.min(others).values).any():
        raise Refusal(
            f"Some classes of {dim} have no width, or two, as reindex and concat leave them. "
            "Use sel in place of reindex, and give the tables to be joined one grid= in tabulate."
        )
    between = lower[1:] - (lower + width)[:-1]
    # `coarsen` leaves gaps too, but it averages the edges, which makes them floats.
    averaged = lower.dtype.kind == "f" and (gaps or len(lower) == 1 or (lower % 1 != 0).any())
    wrong = between < 0 if gaps else between != 0
    if dim == "calendar" and SINGLE_YEAR in table.dims:
        wrong = width[1:] != width[:-1]  # rolling periods overlap
    if averaged or wrong.any() or (width < 1).any():
        place = "Its edges are not integers"
        if wrong.any():
            at = wrong.argmax()
            place = f"{lower[at]:g} has a width of {width[at]:g}, but {lower[at + 1]:g} is next"
        raise Refusal(
            f"The table's classes of {dim} do not agree with their widths, as happens when they "
            f"are dropped or coarsened. {place}. Keep an unbroken slice. {_REGRID}"
        )
    edges = {dim: (dim, lower.astype(np.int64), table[dim].attrs)}
    if dim in DIMS:
        edges[name] = (dim, width.astype(float if dim == "age" else np.int64), table[name].attrs)
    return edges


def _as_declared(
    table: xr.Dataset, variables: Mapping[str, Variable]
) -> tuple[xr.Dataset, list[Check]]:
    """Each variable on its own dimensions. `where` and `concat` repeat it along others."""
    checks, shaped = [], {}
    for name in (str(name) for name in table if name in variables):
        values, dims = table.variables[name], [d for d in variables[name].dims if d in table.dims]
        dims = ["basis"] * ("basis" in values.dims) + dims
        if extra := [dim for dim in values.dims if dim not in dims]:
            least, values = values.min(extra), values.max(extra, keep_attrs=True)
            message = (
                f"{name} differs along {listing(extra)}, but a table has one for all of them. "
                "Tabulate the data together, and do not join tables along that dimension."
            )
            checks.append((xr.DataArray(least < values), message))
        if name == "flag" and values.dtype.kind == "f":
            values = values.fillna(0).astype(np.int32)
        shaped[name] = values.set_dims({dim: table.sizes[dim] for dim in dims})
    return table.assign(shaped), checks


def _greatest(table: xr.Dataset) -> Iterator[tuple[str, str, xr.DataArray]]:
    """Figures that a pick can only lower, and that a sum raises."""
    given = [name for name in _NOT_ADDITIVE if name == "ax" or "events" not in table]
    for name in (name for name in given if name in table):
        yield name, "age", table[name].fillna(0).max(set(table[name].dims) - {"age"})
    for name in (name for name in ("exposure", "at_start") if name in table):
        yield name, "calendar", table[name].sum(["age", "group"])


def _sums_checked(table: xr.Dataset, stated: dict[str, Any], unlabelled: list[str]) -> list[Check]:
    """That nothing was summed which cannot be. By its labels alone, a sum can look like a pick."""
    checks: list[Check] = []
    for dim in (dim for dim in DIMS[:2] if dim in stated and dim not in unlabelled):
        widths = dict(stated[dim])
        merged = any(width > widths.get(lower, width) for lower, width in _classes(table, dim))
        if merged and ("ax" in table or not {"events", "exposure"} & set(table)):
            raise Refusal(f"Classes were merged, but rates and ax cannot be added up. {_REGRID}")
    years = _classes(table, "calendar")
    fewer_years = all(each in stated.get("calendar", ()) for each in years) and (
        years != stated["calendar"]
    )
    for name, dim, most in _greatest(table):
        if (before := stated.get("most", {}).get(name)) and (
            fewer_years or (unlabelled and dim == "age")
        ):
            limit = np.array([before.get(str(label), np.inf) for label in most[dim].values])
            message = f"{name} was summed, and is not that of the table's labels. {_REGRID}"
            checks.append((most > limit * (1 + 1e-6), message))
    causes, before = set(table["cause"].values), stated.get("cause", ())
    if "cause" in unlabelled or (len(causes) < len(before) and not causes <= set(before)):
        message = f"Each cause has its own movements, which cannot be summed. {_KEEP_LABEL}"
        if {"exposure_initial", "exposure", "events"} <= set(table):
            after_events = table["exposure_initial"] - table["exposure"]
            checks.append((after_events > 1.01 * table["events"] + 1e-6, message))
        elif "net_entries" in table:
            raise Refusal(message)
    return checks


def _with_other_causes_as_exits(table: xr.Dataset) -> xr.Dataset:
    """Lives that left by a cause which the table no longer has count among `exits`."""
    if not {"entries", "exits", "net_entries", "events"} <= set(table):
        return table
    others = table["events"].isel(cause=slice(1, None)).sum("cause", skipna=False)
    exits = table["entries"] - table["net_entries"].isel(cause=0, drop=True) - others
    return table.assign(exits=table["exits"].where(~differ(table["exits"], exits), exits))
