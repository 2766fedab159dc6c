"""What changed between two releases."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import xarray as xr

from decrement.datasets.labels import class_label, class_labels
from decrement.datasets.table import ALL, DIMS, NO_CALENDAR, axis_name, group_batches
from decrement.errors import counted, listing
from decrement.outputs.attribution import ReleasePair
from decrement.outputs.release.manifest import settings_of
from decrement.outputs.summary import RATIOS, ROUNDING, Figure, FigureChange, figure_changes
from decrement.outputs.text import MISSING, total

_HEADLINE = ("events", "exposure", "rate", "rate_graduated", "select_rate", "ex", "smr")
_MOST_OF_A_FIGURE = 8
_MOST_VARIABLES = 12
_ERRORS_IN_INTERVAL = 2 * 1.96


@dataclass(frozen=True)
class CellChange:
    """A cell's value in the older and the newer release; NaN where it is missing."""

    variable: str
    cell: str
    before: float
    after: float
    change: float
    """The size of the change relative to `before`. It is infinite from 0 and to or from NaN."""
    errors: float = math.nan
    """The size of the change in standard errors of the cell, if it has any."""

    def __str__(self) -> str:
        before, after = (_number(value) for value in (self.before, self.after))
        sizes = [f"{self.after / self.before - 1:+.2%}"] if np.isfinite(self.change) else []
        sizes += [f"{self.errors:.1f} standard errors"] if np.isfinite(self.errors) else []
        size = f" ({', '.join(sizes)})" * bool(sizes)
        return f"{self.variable} at {self.cell}: {before} -> {after}{size}"


@dataclass(frozen=True)
class Difference:
    """Each part is a list of findings, empty where the releases agree."""

    inputs: list[str]
    settings: list[str]
    counts: list[str]
    axes: list[str]
    variables: list[str]
    changes: list[CellChange]
    """The cells that moved most against their sampling error, a few for each main variable."""

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def sections(self) -> dict[str, list[str]]:
        """The findings under their headings, as `decrement diff` prints them."""
        sections = {
            "Inputs": self.inputs,
            "Settings": self.settings,
            "Counts": self.counts,
            "Axes": self.axes,
            "Cells that moved most": [str(each) for each in self.changes],
            "Variables": self.variables,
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
    named = changed if len(changed) <= _MOST_VARIABLES else shown
    cells = ", ".join(f"{name} ({counted(found[name][0], 'cell')})" for name in named)
    cells += f" and {len(changed) - len(named)} more" * (named != changed)
    return Difference(
        inputs=_changed_inputs(old["inputs"], new["inputs"]),
        settings=_changed_settings(settings_of(old), settings_of(new)),
        counts=_changed_counts(old["counts"], new["counts"]),
        axes=list(_changed_axes(before, after)),
        variables=[
            *_added_and_removed("variables", list(before.data_vars), list(after.data_vars)),
            *([f"changed: {cells}"] if changed else []),
        ],
        changes=sorted((each for name in shown for each in found[name][1]), key=_rank),
    )


def headline_tables(releases: ReleasePair) -> dict[str, list[list[str]]]:
    """The headline figures, old and new, and why they moved: small tables with a header first."""
    changes = figure_changes(releases.before, releases.after)
    shown = _most_moved(changes)
    figures = [["", "before", "after", "change", "95% interval"]]
    reasons = [["", "change", "new periods", "revisions", "settings", "not separable"]]
    for each in shown:
        figure, change = each.figure, MISSING
        if each.before and each.after:
            change = figure.change_text(each.change)
            parts = astuple(releases.attribute(each))
            least = ROUNDING * abs(figure.value)
            if any(texts := [figure.change_text(n) * (abs(n) > least) for n in parts]):
                reasons.append([figure.label, change, *texts])
        interval = each.after.interval if each.after else MISSING
        figures.append([figure.label, _dated(each.before), _dated(each.after), change, interval])
    if not any(row[-1] for row in reasons[1:]):
        reasons = [row[:-1] for row in reasons]
    moved = any(not abs(each.change) <= ROUNDING * abs(each.figure.value) for each in shown)
    which = "those that moved most" if moved else "none moved"
    of = f" ({len(shown):,} of {len(changes):,}: {which})"
    tables = {"Headline figures" + of * (len(shown) < len(changes)): figures}
    tables["Why they moved"] = reasons
    return {heading: rows for heading, rows in tables.items() if len(rows) > 1}


def _most_moved(changes: list[FigureChange]) -> list[FigureChange]:
    """Every A/E; of each other variable, the first and those that moved most against chance."""

    def size(each: FigureChange) -> float:
        width = each.figure.upper - each.figure.lower
        return (
            math.inf if math.isnan(each.change) else abs(each.change) / (width if width > 0 else 1)
        )

    alike: dict[str, list[FigureChange]] = {}
    for each in changes:
        ratio = each.figure.label * (each.figure.name in RATIOS)
        alike.setdefault(ratio or each.figure.name, []).append(each)
    kept = {
        id(each)
        for first, *others in alike.values()
        for each in (first, *sorted(others, key=size, reverse=True)[: _MOST_OF_A_FIGURE - 1])
    }
    return [each for each in changes if id(each) in kept]


def _dated(figure: Figure | None) -> str:
    if figure is None:
        return MISSING
    return figure.text() + f" in {figure.period}" * bool(figure.period)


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
    if "calendar" in labels:
        labels["calendar_width"] = after["calendar_width"].variable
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
            pair = paired(before, after, str(name))
            errors = [_standard_error(table, str(name)) for table in (before, after)]
            if errors[0] is not None and errors[1] is not None:
                pair["error"] = np.fmax(errors[0], errors[1])
            for part in group_batches(pair):
                change = relative_change(part["before"], part["after"])
                count += int((change > ROUNDING).sum())
                if values.dtype.kind == "f":
                    changes += largest_changes(str(name), part, change, most)
            found[str(name)] = count, sorted(changes, key=_rank)[:most]
    return found


def _standard_error(table: xr.Dataset, name: str) -> Any:
    """That of a Poisson count, or the one that a variable's interval implies; else None."""
    if name in ("events", "select_events"):
        return np.sqrt(table.variables[name])
    if f"{name}_lower" in table and f"{name}_upper" in table:
        width = table.variables[f"{name}_upper"] - table.variables[f"{name}_lower"]
        return width / _ERRORS_IN_INTERVAL
    return None


def relative_change(before: xr.DataArray, after: xr.DataArray) -> xr.DataArray:
    """`|after / before - 1|`: 0 where the two agree, infinite where it is otherwise undefined."""
    same = (before == after) | (before.isnull() & after.isnull())
    if after.dtype.kind != "f":
        return xr.where(same, 0.0, np.inf)
    return abs(after / before.where(before != 0) - 1).fillna(np.inf).where(~same, 0.0)


def largest_changes(
    name: str, pair: xr.Dataset, change: xr.DataArray, most: int
) -> list[CellChange]:
    """The cells that moved most, of a pair of variables named before and after.

    That is against the pair's `error` if it has one, in years for exposure, and else by `change`.
    """
    sizes = change.values.ravel()
    moved = np.flatnonzero(sizes > ROUNDING)
    # Cells that came or went would otherwise crowd out every change that has a size.
    rank = np.where(np.isinf(sizes[moved]), 0, sizes[moved])
    step, errors = abs(pair["after"] - pair["before"]), np.full(sizes.shape, np.nan)
    if "error" in pair:
        errors = (step / pair["error"].where(pair["error"] > 0)).values.ravel()
    if name == "exposure":
        rank = np.nan_to_num(step.values.ravel()[moved])
    changes = []
    for place in moved[np.lexsort([-rank, -np.nan_to_num(errors[moved])])[:most]]:
        at = dict(zip(change.dims, np.unravel_index(place, change.shape), strict=True))
        cell = pair.isel(at)
        values = float(cell["before"]), float(cell["after"]), float(sizes[place])
        changes.append(
            CellChange(name, _cell_name(cell, list(map(str, at))), *values, float(errors[place]))
        )
    return changes


def _rank(cell: CellChange) -> tuple[float, bool, float]:
    """The order of `largest_changes`, with the variables that have no sampling error last."""
    is_exposure = cell.variable == "exposure"
    size = abs(cell.after - cell.before) if is_exposure else cell.change
    return -float(np.nan_to_num(cell.errors)), is_exposure, -size if np.isfinite(size) else 0


def _cell_name(cell: xr.Dataset, dims: list[str]) -> str:
    words = []
    for dim in dims:
        label = cell[dim].item()
        if dim == "calendar":
            if label != NO_CALENDAR:
                words.append(f"year {class_label(label, cell['calendar_width'].item())}")
        elif not isinstance(label, str):
            words.append(f"{_axis_name(cell, dim)} {label}")
        elif label != ALL or dim not in DIMS:
            words.append(f'{dim} "{label}"')
    return ", ".join(words) or "the whole table"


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


def _changed_counts(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    def said(n: float | None) -> str:
        return total(math.nan if n is None else n)

    return [
        f"{name.replace('_', ' ')}: {said(before[name])} -> {said(n)}"
        for name, n in after.items()
        if before.get(name, n) != n
    ]


def _changed_settings(before: Any, after: Any, key: str = "") -> list[str]:
    if isinstance(before, Mapping) and isinstance(after, Mapping):
        return [
            line
            for name in dict.fromkeys([*after, *before])
            for line in _changed_settings(
                before.get(name), after.get(name), f"{key}.{name}" if key else name
            )
        ]
    return [] if before == after else [f"{key}: {_setting(before)} -> {_setting(after)}"]


def _setting(value: Any) -> str:
    if isinstance(value, Mapping):
        value = {name: each for name, each in value.items() if each not in (None, [], {})}
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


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
