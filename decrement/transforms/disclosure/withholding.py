"""Leaves out each small count with the crude figures of its cell, and flags what rests on it."""

import numpy as np
import xarray as xr

from decrement.config.publish import Publish
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import kind_of
from decrement.datasets.totals import SINGLE_YEAR, periods_overlap, totals_of
from decrement.datasets.variables import INPUT_VARIABLES
from decrement.transforms.disclosure.stand_ins import is_small
from decrement.transforms.estimate.variables import VARIABLES as ESTIMATED
from decrement.transforms.standard.variables import FINER_THAN_CELLS
from decrement.transforms.totals import VARIABLES as SINGLE_YEARS

# From these, a reader could follow the lives from one age to the next and so count the events.
_LIVES_PRESENT = ("at_start", "at_risk", "entries", "exits", "net_entries")


def withhold(table: xr.Dataset, settings: Publish) -> xr.Dataset:
    """The table as it is published."""
    if settings.suppress_below is None or kind_of(table) == "probabilities":
        return table
    limit = settings.suppress_below
    hidden = {
        prefix: _hidden(table, prefix, limit)
        for prefix in ("", "select_")
        if f"{prefix}events" in table
    }
    with_stand_ins = table["stand_ins"] > 0
    in_group = with_stand_ins.any(["age", "calendar", "cause"])
    if "select_stand_ins" in table:
        in_group = in_group | (table["select_stand_ins"] > 0).any(
            ["entry_age", "duration", "cause"]
        )
    shown = {}
    for name in (name for name in (INPUT_VARIABLES | SINGLE_YEARS | ESTIMATED) if name in table):
        stem = name.removeprefix("select_")
        if stem.startswith(_LIVES_PRESENT):
            where = in_group
        elif name.endswith(SINGLE_YEAR) and stem.startswith("events"):
            where = _hidden(table, "", limit, f"_{SINGLE_YEAR}")
        elif name == "events_away":
            where = is_small(table[name], limit)
        elif name == "flag" or (stem.startswith("exposure") and name != "exposure_initial"):
            continue
        else:
            where = hidden["select_" * (stem != name)]
        shown[name] = without(table.variables[name], where.variable)
    table = _without_small_segments(table.assign(shown), limit)
    table = with_flag(table, Flag.SUPPRESSED, hidden[""])
    return with_flag(table, Flag.FROM_STAND_INS, with_stand_ins.any(["age", "cause"]))


def _hidden(table: xr.Dataset, prefix: str, limit: int, ending: str = "") -> xr.DataArray:
    """The cells whose count is a stand-in, and the sums of stand-ins that are as small."""
    is_own = xr.DataArray(~totals_of(table), dims="group")
    is_own = is_own & bool(prefix or ending or not periods_overlap(table))
    return is_small(table[f"{prefix}events{ending}"], limit) | (
        (table[f"{prefix}stand_ins{ending}"] > 0) & is_own
    )


def without(values: xr.Variable, where: xr.Variable) -> xr.Variable:
    """The values, missing wherever the condition holds in a cell that they cover."""
    # Bare variables, since aligning their labels would take longer than all the rest.
    where = where.any([dim for dim in where.dims if dim not in values.dims])
    return values.copy(data=values.where(~where).transpose(*values.dims).data)


def _without_small_segments(table: xr.Dataset, limit: int) -> xr.Dataset:
    """A breakdown by a clock that the cells lack may part a large count into small ones."""
    finer = table["smr"].attrs.get(FINER_THAN_CELLS, "").splitlines() if "smr" in table else []
    if not finer:
        return table
    actual = table["smr_actual"].compute()
    where = xr.zeros_like(actual, bool)
    for breakdown in finer:
        own = actual.where(actual["segment_by"] == breakdown)
        small = is_small(own, limit)
        # A lone one would be the whole less the others, so the next smallest goes with it.
        next_smallest = own == own.where(own >= limit, np.inf).min("segment")
        where = where | small | (next_smallest & (small.sum("segment") == 1))
    names = [name for name in map(str, table) if name.startswith("smr") and "expected" not in name]
    return table.assign({name: without(table.variables[name], where.variable) for name in names})
