"""Prints parts of a table, and the summary with which a run or a check ends."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from decrement.cli.printing import say, say_list, say_table
from decrement.datasets.labels import class_label, class_labels
from decrement.datasets.reconciliation import Note, Reconciliation
from decrement.datasets.table import ALL, NO_CALENDAR, ONLY_VARIABLES, axis_name
from decrement.errors import Refusal, listing, suggest
from decrement.flows.outcome import Outcome, detections, rows_set_aside
from decrement.outputs.text import counts_table

# The usual columns, each the first of its choices that the table has.
_USUAL = (
    ("exposure", "at_start"),
    ("events",),
    ("rate",),
    ("rate_graduated",),
    ("q_independent",),
    ("q_dependent",),
    ("ex",),
)
LIFE_TABLE_COLUMNS = ("nmx", "nax", "nqx", "lx", "ndx", "nLx", "Tx", "ex")
_OPTIONS = {"calendar": "year", "cause": "cause", "group": "group"}
_PREVIEW_ROWS = 6


def say_cells(
    table: xr.Dataset,
    variables: Sequence[str],
    labels: Mapping[str, Sequence[Any] | None],
    ages: tuple[float, float],
    everything: bool,
) -> None:
    """Print a block for each year, cause and group in `labels`, and name what else there is.

    Along a dimension with no labels, one is printed, or all if `everything`.
    """
    names = _variables(table, variables)
    part = _within(table, ages)[names]
    places = {
        dim: _places(table, dim, labels[dim], everything) for dim in _OPTIONS if dim in part.dims
    }
    part = part.isel(places).compute()
    for indices in product(*(range(len(each)) for each in places.values())):
        _say_block(part.isel(dict(zip(places, indices, strict=True))), names)
    hints = [
        f"--{_OPTIONS[dim]} takes {_available(table, dim)}."
        for dim, shown in places.items()
        if len(shown) < table.sizes[dim] and not labels[dim]
    ]
    if hints:
        say("\n".join(["", *hints, "--all prints them all."]), dim=True)


def say_variables(table: xr.Dataset) -> None:
    """Print the name and meaning of each variable."""
    width = max(len(str(name)) for name in table)
    for name, variable in table.items():
        say(variable.attrs.get("long_name", ""), indent=f"{name!s:<{width}}  ")


def _variables(table: xr.Dataset, asked: Sequence[str]) -> list[str]:
    names = [name for each in asked for name in each.split(",")]
    for name in names:
        if name not in table.data_vars:
            raise Refusal(
                f'The release has no variable "{name}". {suggest(name, map(str, table))} '
                "--list gives them all."
            )
    usual = (next((name for name in choices if name in table), None) for choices in _USUAL)
    if not names and ONLY_VARIABLES in table.attrs:
        return [str(name) for name in table if name != "flag"]
    return list(dict.fromkeys(names)) or [name for name in usual if name]


def _within(table: xr.Dataset, ages: tuple[float, float]) -> xr.Dataset:
    edges, widths = table["age"].values, table["age_width"].values
    chosen = np.flatnonzero((edges + widths > ages[0]) & (edges <= ages[1]))
    if not chosen.size:
        raise Refusal(f"The release has no such age. Its ages run {edges[0]} to {edges[-1]}.")
    return table.isel(age=chosen)


def _places(
    table: xr.Dataset, dim: str, asked: Sequence[Any] | None, everything: bool
) -> list[int]:
    if asked:
        return [_place(table, dim, label) for label in asked]
    if everything:
        return list(range(table.sizes[dim]))
    return [table.sizes[dim] - 1 if dim == "calendar" else 0]


def _place(table: xr.Dataset, dim: str, label: Any) -> int:
    labels = table[dim].values
    if dim == "calendar":
        matches = (labels <= label) & (label < labels + table["calendar_width"].values)
        mend = f"It has {_available(table, dim)}."
    else:
        matches, mend = labels == label, suggest(label, labels)
    if not matches.any():
        raise Refusal(f'The release has no {_OPTIONS[dim]} "{label}". {mend}')
    # Of periods that overlap, the last is the one labelled by this year.
    return int(matches.nonzero()[0][-1])


def _available(table: xr.Dataset, dim: str) -> str:
    labels = table[dim].values
    if dim != "calendar":
        return listing(labels)
    end = labels[-1] + table["calendar_width"].values[-1] - 1
    return "no dates" if labels[0] == NO_CALENDAR else f"{labels[0]} to {end}"


def _say_block(block: xr.Dataset, names: list[str]) -> None:
    """Print one year, cause and group: a table for each set of dimensions that remains."""
    say()
    if heading := _heading(block):
        say(heading, bold=True)
    alike: dict[tuple[Any, ...], list[str]] = {}
    for name in names:
        alike.setdefault(block[name].dims, []).append(name)
    for place, (dims, same) in enumerate(alike.items()):
        if place:
            say()
        labels = list(product(*(_labels(block, dim) for dim in dims)))
        columns = [_numbers(block[name].values.ravel()) for name in same]
        rows = [[*label, *row] for label, *row in zip(labels, *columns, strict=True)]
        axes = [axis_name(block) if dim == "age" else str(dim) for dim in dims]
        say_table([[*axes, *same], *rows], labels=len(dims))


def _heading(block: xr.Dataset) -> str:
    parts = []
    if "calendar" in block.coords and block["calendar"] != NO_CALENDAR:
        parts.append(class_label(block["calendar"].item(), block["calendar_width"].item()))
    for dim in ("cause", "group"):
        if dim in block.coords and block[dim] != ALL:
            parts.append(f"{dim} {block[dim].item()}".replace("\n", " "))
    return ", ".join(parts)


def _labels(block: xr.Dataset, dim: Any) -> list[str]:
    if dim == "age":
        return class_labels(block, dim)
    return [str(label) for label in block[dim].values]


def _numbers(values: np.ndarray) -> list[str]:
    """A column with one number of decimals, which suits its size. A dot is a missing value."""
    known = np.abs(values[~np.isnan(values)])
    if np.array_equal(known, known.round()):
        decimals = 0
    else:
        typical = np.median(known[known > 0])
        decimals = 6 if typical < 1 else 2 if typical < 100 else 1 if typical < 10_000 else 0
    return ["." if np.isnan(value) else f"{value:,.{decimals}f}" for value in values]


def say_reconciliation(reconciliation: Reconciliation, notes: list[Note]) -> None:
    """Print what was detected, where the rows went, and the notes."""
    say_list("Detected", detections(reconciliation))
    say()
    say_table(counts_table(reconciliation.counts))
    say_list("Set aside", rows_set_aside(reconciliation), fg="yellow")
    say_list("Warnings", (note.text for note in notes if note.warning), fg="yellow")
    say_list("Findings", (note.text for note in notes if not note.warning))


def say_outcome(outcome: Outcome) -> None:
    """Print a run's reconciliation, and a few ages of the last period, first cause and group."""
    say_reconciliation(outcome.reconciliation, outcome.notes)
    table = outcome.table
    names = _variables(table, ())
    block = table[names].isel(calendar=-1, cause=0, group=0, missing_dims="ignore").compute()
    if any(block[name].dims != ("age",) for name in names):
        shown = {dim: slice(_PREVIEW_ROWS) for dim in block.dims}
        _say_block(block.isel(shown), names)
        say()
        return
    weight = block[names[0]].values
    known = np.flatnonzero(weight > 0 if names[0] == "exposure" else ~np.isnan(weight))
    known = known if known.size else np.arange(block.sizes["age"])
    spread = np.linspace(0, known.size - 1, _PREVIEW_ROWS).round().astype(int)
    _say_block(block.isel(age=known[np.unique(spread)]), names)
    say()
