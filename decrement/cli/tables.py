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
from decrement.datasets.totals import TOTAL, group_labels, totals_of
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
RATIO_COLUMNS = ("smr_actual", "smr_expected", "smr", "smr_lower", "smr_upper", "smr_amount")
_OPTIONS = {"calendar": "year", "cause": "cause", "group": "group"}
_PREVIEW_ROWS = 6
# No step lies at 1, around which ratios fall.
_DECIMALS_BELOW = {0.5: 6, 5: 4, 100: 2, 10_000: 1}


def say_cells(
    table: xr.Dataset,
    variables: Sequence[str],
    labels: Mapping[str, Sequence[Any] | None],
    ages: tuple[float, float],
    everything: bool,
) -> None:
    """Print a block for each year, cause and group in `labels`, and name what else there is.

    Along a dimension with no labels, one is printed, or all if `everything`. Where there is only
    one age, the groups share a block.
    """
    names = _variables(table, variables)
    part = _within(table, ages)[names]
    if "forecast_year" in part.dims:
        part, years = _forecast_years(part, labels["calendar"] or [])
        labels = {**labels, "calendar": years}
    places = {
        dim: _places(table, dim, labels[dim], everything) for dim in _OPTIONS if dim in part.dims
    }
    part = part.isel(places).compute()
    blocks = {dim: range(len(each)) for dim, each in places.items()}
    if part.sizes.get("age", 1) == 1 and part.sizes.get("group", 1) > 1:
        del blocks["group"]
    for indices in product(*blocks.values()):
        _say_block(part.isel(dict(zip(blocks, indices, strict=True))), names)
    hints = [
        f"--{_OPTIONS[dim]} takes {_available(table, dim)}."
        for dim, shown in places.items()
        if len(shown) < table.sizes[dim] and not labels[dim]
    ]
    if hints:
        say("\n".join(["", *hints, "--all prints them all."]), dim=True)


def in_breakdown(table: xr.Dataset, by: str) -> xr.Dataset:
    """The table with only the segments of one breakdown of actual over expected."""
    if "segment_by" not in table.coords:
        raise Refusal("The release has no actual over expected. Add [standard] to its study.")
    breakdowns = table["segment_by"].values
    if not (chosen := breakdowns == ", ".join(name.strip() for name in by.split(","))).any():
        raise Refusal(
            f'The release has no breakdown by "{by}". {suggest(by, breakdowns)} '
            "For another, list it in by under [standard]."
        )
    return table.isel(segment=chosen)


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


def _forecast_years(part: xr.Dataset, asked: Sequence[int]) -> tuple[xr.Dataset, list[int]]:
    """The part in those of the asked years that are forecast, if any, and the other years."""
    years = part["forecast_year"].values
    others = [year for year in asked if year not in years]
    if others and "calendar" not in part.dims:
        raise Refusal(f'The forecast has no year "{others[0]}". It has {years[0]} to {years[-1]}.')
    chosen = np.isin(years, asked)
    return (part.isel(forecast_year=chosen) if chosen.any() else part), others


def _places(
    table: xr.Dataset, dim: str, asked: Sequence[Any] | None, everything: bool
) -> list[int]:
    if asked and dim == "group":
        return [place for label in asked for place in _groups_named(table, label)]
    if asked:
        return [_place(table, dim, label) for label in asked]
    return list(range(table.sizes[dim])) if everything else [_usual_place(table, dim)]


def _usual_place(table: xr.Dataset, dim: str) -> int:
    """The last period, the first cause, and the widest total or else the first group."""
    if dim == "group":
        return _widest(table, range(table.sizes[dim]))[0]
    return table.sizes[dim] - 1 if dim == "calendar" else 0


def _groups_named(table: xr.Dataset, name: str) -> list[int]:
    """The group of this name, or else the widest that have each of its labels in some column."""
    if name in (names := table["group"].values.tolist()):
        return [names.index(name)]
    groups, parts = group_labels(table), name.split(" / ")
    known = dict.fromkeys(str(label) for labels in groups for label in labels)
    if found := [at for at, labels in enumerate(groups) if set(parts) <= set(labels)]:
        return _widest(table, found)
    unknown = [part for part in parts if part not in known]
    mend = suggest(unknown[0], known) if unknown else f"It has {listing(names)}."
    raise Refusal(f'The release has no group "{name}". {mend}')


def _widest(table: xr.Dataset, groups: Sequence[int]) -> list[int]:
    """Those of the groups that are totals over the most columns."""
    summed = np.array([labels.count(TOTAL) for labels in group_labels(table)]) * totals_of(table)
    most = summed[groups].max()
    return [at for at in groups if summed[at] == most]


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
    if dim == "group" and len(columns := list(zip(*group_labels(table), strict=True))) > 1:
        each = (listing(dict.fromkeys(column), most=3) for column in columns)
        return f'labels of one or more columns, joined by " / ": {"; ".join(each)}'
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
        columns = [_numbers(block[name], _figure_of(block, name)) for name in same]
        rows = [[*label, *row] for label, *row in zip(labels, *columns, strict=True)]
        axes = [axis_name(block) if dim == "age" else str(dim) for dim in dims]
        say_table([[*axes, *same], *rows], labels=len(dims))


def _heading(block: xr.Dataset) -> str:
    parts = []
    if "calendar" in block.coords and block["calendar"] != NO_CALENDAR:
        parts.append(class_label(block["calendar"].item(), block["calendar_width"].item()))
    for dim in ("cause", "group"):
        if dim in block.coords and dim not in block.dims and block[dim] != ALL:
            parts.append(f"{dim} {block[dim].item()}".replace("\n", " "))
    return ", ".join(parts)


def _labels(block: xr.Dataset, dim: Any) -> list[str]:
    if dim == "age":
        return class_labels(block, dim)
    return [str(label) for label in block[dim].values]


def _figure_of(block: xr.Dataset, name: str) -> xr.DataArray:
    """The figure that a limit belongs to, if the block has it, and else the variable itself."""
    figure = name.removesuffix("_lower").removesuffix("_upper")
    return block[figure if figure in block else name]


def _numbers(column: xr.DataArray, like: xr.DataArray) -> list[str]:
    """A column with the decimals that suit the size of `like`. A dot is a missing value."""
    values = column.values.ravel()
    known = np.abs(values[~np.isnan(values)])
    if np.array_equal(known, known.round()):
        decimals = 0
    else:
        sizes = np.abs(like.values[np.abs(like.values) > 0])
        typical = np.median(sizes if sizes.size else known[known > 0])
        decimals = next((n for limit, n in _DECIMALS_BELOW.items() if typical < limit), 0)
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
    """Print a run's reconciliation, and a few ages of the block that `show` prints unasked."""
    say_reconciliation(outcome.reconciliation, outcome.notes)
    table = outcome.table
    names = _variables(table, ())
    places = {dim: _usual_place(table, dim) for dim in _OPTIONS if dim in table[names].dims}
    block = table[names].isel(places).compute()
    rows = "age" if "age" in block.dims else next(iter(block.dims), None)
    block = block.isel({dim: [0] for dim in block.dims if dim != rows})
    if rows and (along := [name for name in names if rows in block[name].dims]):
        first = block[along[0]]
        filled = first > 0 if along[0] == "exposure" else first.notnull()
        known = np.flatnonzero(filled.values if filled.any() else ~filled.values)
        spread = np.linspace(0, known.size - 1, _PREVIEW_ROWS).round().astype(int)
        block = block.isel({rows: known[np.unique(spread)]})
    _say_block(block, names)
    say()
