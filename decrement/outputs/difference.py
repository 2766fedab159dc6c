"""What changed between two releases."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from decrement.datasets.labels import class_labels
from decrement.datasets.table import axis_name, group_batches
from decrement.errors import counted, listing

# A difference this small, relative to the value, comes from the order of a sum.
_ROUNDING = 1e-9
_HEADLINE = ("events", "exposure", "rate", "rate_graduated", "select_rate", "ex")


@dataclass(frozen=True)
class CellChange:
    """A cell's value in the older and the newer release; NaN where it is missing."""

    variable: str
    cell: str
    before: float
    after: float
    change: float
    """The size of the change relative to `before`. It is infinite from 0 and to or from NaN."""

    def __str__(self) -> str:
        before, after = (_number(value) for value in (self.before, self.after))
        share = f" ({self.after / self.before - 1:+.2%})" if np.isfinite(self.change) else ""
        return f"{self.variable} at {self.cell}: {before} -> {after}{share}"


@dataclass(frozen=True)
class Difference:
    """Each part is a list of findings, empty where the releases agree."""

    inputs: list[str]
    settings: list[str]
    counts: list[str]
    axes: list[str]
    variables: list[str]
    changes: list[CellChange]
    """The cells that moved most, a few for each of the main variables."""

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def sections(self) -> dict[str, list[str]]:
        """The findings under their headings, as `decrement diff` prints them."""
        sections = {
            "Inputs": self.inputs,
            "Settings": self.settings,
            "Counts": self.counts,
            "Axes": self.axes,
            "Variables": self.variables,
            "Cells that moved most": [str(each) for each in self.changes],
        }
        return {heading: lines for heading, lines in sections.items() if lines}


def difference(
    before: xr.Dataset,
    before_manifest: Mapping[str, Any],
    after: xr.Dataset,
    after_manifest: Mapping[str, Any],
    *,
    most: int = 3,
) -> Difference:
    """Compare two releases, naming up to `most` cells for each of the main variables."""
    old, new = before_manifest, after_manifest
    found = _changes_by_variable(*common_cells(before, after), most=most)
    changed = [name for name, (count, _) in found.items() if count]
    shown = [name for name in _HEADLINE if name in changed] or changed[: len(_HEADLINE)]
    cells = ", ".join(f"{name} ({counted(found[name][0], 'cell')})" for name in changed)
    return Difference(
        inputs=_changed_inputs(old["inputs"], new["inputs"]),
        settings=_changed_values(_settings(old), _settings(new)),
        counts=_changed_values(old["counts"], new["counts"], absent="withheld"),
        axes=list(_changed_axes(before, after)),
        variables=[
            *_added_and_removed("variables", list(before.data_vars), list(after.data_vars)),
            *([f"changed: {cells}"] if changed else []),
        ],
        changes=[each for name in shown for each in found[name][1]],
    )


def common_cells(before: xr.Dataset, after: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Both tables on the cells that they share, in the same order.

    An age class must have the same width and time scale in both. A period may have grown, and two
    pooled periods are the same cell even if the window has moved.
    """
    if before.sizes["calendar"] == after.sizes["calendar"] == 1:
        before = before.assign_coords(calendar=after["calendar"].variable)
    before, after = xr.align(before, after, join="inner", copy=False)
    same = before["age_width"].values == after["age_width"].values
    same &= axis_name(before) == axis_name(after)
    return (before, after) if same.all() else (before.isel(age=same), after.isel(age=same))


def paired(before: xr.Dataset, after: xr.Dataset, name: str) -> xr.Dataset:
    """One variable of two tables on their common cells, as `before` and `after`."""
    labels = {dim: after[dim].variable for dim in after[name].dims}
    values = {"before": before[name].variable, "after": after[name].variable}
    return xr.Dataset(values, labels, after.attrs)


def _changes_by_variable(
    before: xr.Dataset, after: xr.Dataset, *, most: int
) -> dict[str, tuple[int, list[CellChange]]]:
    """For each number in both tables, how many cells differ and those that moved most."""
    found = {}
    for name, values in after.data_vars.items():
        if name in before and before[name].dims == values.dims and values.size:
            count, changes = 0, []
            for part in group_batches(paired(before, after, str(name))):
                change = relative_change(part["before"], part["after"])
                count += int((change > _ROUNDING).sum())
                if values.dtype.kind == "f":
                    changes += largest_changes(str(name), part, change, most)
            found[str(name)] = count, sorted(changes, key=_rank, reverse=True)[:most]
    return found


def relative_change(before: xr.DataArray, after: xr.DataArray) -> xr.DataArray:
    """`|after / before - 1|`: 0 where the two agree, infinite where it is otherwise undefined."""
    same = (before == after) | (before.isnull() & after.isnull())
    if after.dtype.kind != "f":
        return xr.where(same, 0.0, np.inf)
    return abs(after / before.where(before != 0) - 1).fillna(np.inf).where(~same, 0.0)


def largest_changes(
    name: str, pair: xr.Dataset, change: xr.DataArray, most: int
) -> list[CellChange]:
    """The cells with the largest `change`, of a pair of variables named before and after."""
    sizes = change.values.ravel()
    moved = np.flatnonzero(sizes > _ROUNDING)
    # Cells that came or went would otherwise crowd out every change that has a size.
    rank = np.where(np.isinf(sizes[moved]), 0, sizes[moved])
    changes = []
    for place in moved[np.argsort(-rank, kind="stable")[:most]]:
        at = dict(zip(change.dims, np.unravel_index(place, change.shape), strict=True))
        cell = pair.isel(at)
        values = float(cell["before"]), float(cell["after"]), float(sizes[place])
        changes.append(CellChange(name, _cell_name(cell, list(map(str, at))), *values))
    return changes


def _rank(cell: CellChange) -> float:
    return cell.change if np.isfinite(cell.change) else 0


def _cell_name(cell: xr.Dataset, dims: list[str]) -> str:
    labels = {dim: cell[dim].item() for dim in dims}
    unsaid = {("calendar", 0), ("cause", "all"), ("group", "all")}
    words = [
        f'{dim} "{label}"' if isinstance(label, str) else f"{_axis_name(cell, dim)} {label}"
        for dim, label in labels.items()
        if (dim, label) not in unsaid
    ]
    return ", ".join(words).replace("calendar ", "year ", 1) or "the whole table"


def _axis_name(table: xr.Dataset, dim: str) -> str:
    return axis_name(table) if dim == "age" else dim


def _number(value: float) -> str:
    return "missing" if np.isnan(value) else f"{value:,.0f}" if value >= 1e6 else f"{value:,.6g}"


def _changed_inputs(before: Mapping[str, str], after: Mapping[str, str]) -> list[str]:
    return [
        f"{name}: {'added' if name not in before else 'changed' if name in after else 'removed'}"
        for name in sorted({*before, *after})
        if before.get(name) != after.get(name)
    ]


def _settings(manifest: Mapping[str, Any]) -> dict[str, Any]:
    return {"decrement version": manifest.get("package_version"), **manifest["study"]}


def _changed_values(before: Any, after: Any, key: str = "", absent: str = "not set") -> list[str]:
    if isinstance(before, Mapping) and isinstance(after, Mapping):
        return [
            line
            for name in dict.fromkeys([*after, *before])
            for line in _changed_values(
                before.get(name), after.get(name), f"{key}.{name}" if key else name, absent
            )
        ]
    if before == after:
        return []
    return [f"{key}: {_setting(before, absent)} -> {_setting(after, absent)}"]


def _setting(value: Any, absent: str) -> str:
    if isinstance(value, Mapping):
        value = {name: each for name, each in value.items() if each not in (None, [], {})}
    return absent if value is None else json.dumps(value, ensure_ascii=False)


def _changed_axes(before: xr.Dataset, after: xr.Dataset) -> Iterator[str]:
    rescaled = axis_name(before) != axis_name(after)
    for dim in after.indexes:
        if dim == "age" and rescaled:
            yield f"time scale: {axis_name(before)} -> {axis_name(after)}"
        elif dim in before.indexes:
            name = _axis_name(after, str(dim))
            yield from _added_and_removed(name, _labels(before, dim), _labels(after, dim))


def _labels(table: xr.Dataset, dim: Any) -> list[str]:
    """The labels along a dimension. A class whose width has changed has another label."""
    if f"{dim}_width" not in table.coords:
        return [str(label) for label in table[dim].values]
    return class_labels(table, dim)


def _added_and_removed(what: str, before: list[Any], after: list[Any]) -> Iterator[str]:
    for verb, these, others in (("added", after, set(before)), ("removed", before, set(after))):
        if only := [label for label in these if label not in others]:
            yield f"{what} {verb}: {listing(only)}"
