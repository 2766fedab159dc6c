"""The checks that a run must pass to become the latest release."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from decrement.config.publish import Gates
from decrement.datasets.reconciliation import Counts
from decrement.datasets.table import ONLY_VARIABLES, group_batches
from decrement.errors import listing
from decrement.outputs.difference import common_cells, largest_changes, paired, relative_change
from decrement.outputs.summary import ROUNDING, overall_ratios


def failed_gates(
    table: xr.Dataset,
    counts: Counts,
    previous_table: xr.Dataset | None,
    previous_counts: Counts | None,
    gates: Gates,
) -> list[str]:
    """Each gate that the run fails, in plain words.

    With no previous release only `max_set_aside` applies. A gate with nothing to compare fails:
    it has not shown that the run is sound.
    """
    failed = list(_set_aside(counts, gates))
    if previous_counts is not None:
        failed += _row_drop(previous_counts, counts, gates)
    if previous_table is not None:
        failed += _not_published(previous_table, gates)
        failed += _labels_gone(previous_table, table, gates)
        failed += _rate_change(previous_table, table, gates)
        failed += _ex_change(previous_table, table, gates)
        failed += _smr_change(previous_table, table, gates)
    return failed


def _set_aside(counts: Counts, gates: Gates) -> Iterator[str]:
    limit = gates.max_set_aside
    if limit is not None and counts.rows_set_aside > limit * counts.rows_read + ROUNDING:
        yield (
            f"max_set_aside = {limit:g}: {counts.rows_set_aside:,} of {counts.rows_read:,} rows "
            f"were set aside ({counts.rows_set_aside / counts.rows_read:.2%})."
        )


def _row_drop(previous: Counts, counts: Counts, gates: Gates) -> Iterator[str]:
    limit, before, after = gates.max_row_drop, previous.rows_used, counts.rows_used
    if limit is None:
        return
    if any(rows is None or math.isnan(rows) for rows in (before, after)):
        yield f"max_row_drop = {limit:g}: cannot be checked, since a count of rows is withheld."
    elif before - after > limit * before + ROUNDING:
        yield (
            f"max_row_drop = {limit:g}: the rows used fell from {before:,} to {after:,} "
            f"({after / before - 1:.2%})."
        )


def _labels_gone(previous: xr.Dataset, table: xr.Dataset, gates: Gates) -> Iterator[str]:
    for dim in ("cause", "group") if gates.keep_labels else ():
        if gone := list(previous.indexes[dim].difference(table.indexes[dim], sort=False)):
            yield f"keep_labels: the table no longer has the {dim} {listing(gone)}."


def _not_published(previous: xr.Dataset, gates: Gates) -> Iterator[str]:
    """A stage that is new has nothing to move from, but a figure that was left out may have."""
    for name in ("rate", "ex", "smr") if ONLY_VARIABLES in previous.attrs else ():
        key = f"max_{name}_change"
        if (limit := getattr(gates, key)) is not None and name not in previous:
            yield f"{key} = {limit:g}: cannot be checked, since the latest release has no {name}."


def _rate_change(previous: xr.Dataset, table: xr.Dataset, gates: Gates) -> Iterator[str]:
    limit = gates.max_rate_change
    if limit is None:
        return
    before, after = common_cells(previous, table)
    if "rate" not in before:
        return
    pair = paired(before, after, "rate")
    if "events" in before and "events" in after:
        events = paired(before, after, "events")
        pair = pair.where(np.fmax(events["before"], events["after"]) >= gates.min_events)
    if "rate_graduated" in before and "rate_graduated" in after:
        graduated = paired(before, after, "rate_graduated")
        pair = graduated.where(graduated["before"].notnull(), pair)
    yield from _moved(f"max_rate_change = {limit:g}", "rate", pair, limit, relative=True)


def _ex_change(previous: xr.Dataset, table: xr.Dataset, gates: Gates) -> Iterator[str]:
    limit = gates.max_ex_change
    if limit is None:
        return
    gate = f"max_ex_change = {limit:g}"
    if "ex" not in table:
        yield f"{gate}: cannot be checked, since the study has no [life_table]."
    elif "ex" in previous:
        pair = paired(*common_cells(previous, table), "ex")
        # The life table of a thin year or group may start later than the others.
        known = pair["before"].notnull()
        yield from _moved(gate, "ex", pair.where(known.cumsum("age") == 1), limit, relative=False)


def _smr_change(previous: xr.Dataset, table: xr.Dataset, gates: Gates) -> Iterator[str]:
    limit = gates.max_smr_change
    if limit is None:
        return
    gate = f"max_smr_change = {limit:g}"
    if "smr" not in table:
        yield f"{gate}: cannot be checked, since the study has no table under [standard]."
        return
    old = [each for each in overall_ratios(previous) if each.name in ("smr", "smr_amount")]
    new = {each.key: each for each in overall_ratios(table)}
    if "smr" in previous and not old:
        yield f"{gate}: cannot be checked, since the latest release has no overall A/E."
    for before in old:
        if (after := new.get(before.key)) is None:
            yield f"{gate}: {before.label} was {before.value:.2%}, and is now missing."
        elif abs(change := after.value - before.value) > limit + ROUNDING:
            yield (
                f"{gate}: {before.label} moved from {before.value:.2%} to {after.value:.2%} "
                f"({100 * change:+.2f} points)."
            )


def _moved(gate: str, name: str, pair: xr.Dataset, limit: float, relative: bool) -> Iterator[str]:
    """The cells that had a value and have moved past the limit, or have lost their value."""
    compared, failing, worst = 0, 0, []
    for part in group_batches(pair):
        known = part["before"].notnull()
        change = relative_change(part["before"], part["after"])
        size = change if relative else abs(part["after"] - part["before"]).fillna(np.inf)
        past = known & (size > limit + ROUNDING)
        compared, failing = compared + int(known.sum()), failing + int(past.sum())
        worst += largest_changes(name, part, change.where(past, 0), most=1)
    if failing:
        cells = f"{failing:,} of {compared:,} cells moved further, such as"
        yield f"{gate}: {cells} {max(worst, key=lambda cell: cell.change)}."
    elif not compared:
        mend = " If the cells are thin, lower min_events." * relative
        yield f"{gate}: cannot be checked, since the releases have no {name} to compare.{mend}"
