"""From entries to arrays on the grid."""

import numpy as np

from decrement.errors import counted
from decrement.inputs.cells.block import BY_CAUSE, Reading
from decrement.inputs.cells.entries import Entries, sums_at
from decrement.inputs.cells.gathering import Gathering, additive, from_additive
from decrement.inputs.cells.placing import NOWHERE, Placement
from decrement.models.arrays import Array, Mask


def fill(
    entries: Entries,
    placement: Placement,
    gathering: Gathering,
    absent_is_zero: bool,
    reading: Reading,
) -> dict[str, Array]:
    """An array for each role, on `placement.shape`.

    A figure by cause has the causes as a last axis, and after them the censored.
    """
    suspect = _suspect_cells(placement, gathering, reading)
    zero = np.logical_and(~suspect.any(axis=-1), absent_is_zero)
    return {
        role: _by_cause(entries, role, placement, gathering, suspect, absent_is_zero, reading)
        if role in BY_CAUSE
        else _shared(entries, role, placement, zero & (role != "ax"))
        for role in entries.values
    }


def _suspect_cells(placement: Placement, gathering: Gathering, reading: Reading) -> Mask:
    """The cells that a row with a bad label, or one that could not be split, may belong to."""
    suspect = np.full((*placement.shape, len(gathering.causes) + 1), not reading.all_rows_split)
    entry, places = placement.strays[:, 0], placement.strays[:, 1:]
    for known in np.unique(np.column_stack([places, gathering.cause[entry]]), axis=0):
        suspect[tuple(slice(None) if place == NOWHERE else place for place in known)] = True
    return suspect


def _by_cause(
    entries: Entries,
    role: str,
    placement: Placement,
    gathering: Gathering,
    suspect: Mask,
    absent_is_zero: bool,
    reading: Reading,
) -> Array:
    live = (gathering.cause != NOWHERE) & (placement.cell != NOWHERE) & gathering.needed
    slots = placement.cell * suspect.shape[-1]
    slots += gathering.cause
    spoilt, live = slots[live & entries.bad], live & ~entries.bad
    slots, figures = slots[live], gathering.own[live]
    rows = np.bincount(slots, minlength=suspect.size).astype(np.int32).reshape(suspect.shape)
    if rows.max() > 1:
        cube = from_additive(role, sums_at(slots, additive(role, figures), suspect.size))
    else:
        cube = np.zeros(suspect.size)
        cube[slots] = figures
    cube[spoilt] = np.nan
    cube = cube.reshape(suspect.shape)
    short = rows < rows.max(axis=(0, 1, 2))
    cube[short & suspect] = np.nan
    if not absent_is_zero:
        cube[..., :-1][rows[..., :-1] == 0] = np.nan
        if partial := int(np.count_nonzero((short & ~np.isnan(cube))[:-1, ..., :-1])):
            reading.note(
                f"In {counted(partial, 'cell')} some codes of a cause have no row, and the cause "
                'is the sum of the others. If those codes had no events, set absent = "zero".',
                warning=True,
            )
    return cube


def _shared(entries: Entries, role: str, placement: Placement, zero_if_absent: Mask) -> Array:
    """The figure that the rows of each cell repeat."""
    values = entries.values[role]
    live = entries.having(role) & (placement.cell != NOWHERE)
    given = live & ~entries.bad & ~np.isnan(values)
    cube = np.full(placement.size, -np.inf)
    np.maximum.at(cube, placement.cell[given], values[given])
    cube[cube == -np.inf] = np.nan
    zero = zero_if_absent.flatten()
    zero[placement.cell[live]] = False
    cube[zero] = 0
    return cube.reshape(placement.shape)


def spread_unstated(events: Array) -> Array:
    """Share the last age's events among the others, in proportion to the events that they have.

    The shares are those of the same year, group and cause, or of all causes if the cause has no
    event of known age. What cannot be shared stays where it was.
    """
    stated, unstated = events[:-1], np.nan_to_num(events[-1])
    own = np.nan_to_num(stated)
    any_cause = own.sum(axis=-1, keepdims=True) * ~np.isnan(stated)
    weights = np.where(own.sum(axis=0) > 0, own, any_cause)
    total = weights.sum(axis=0)
    shares = np.divide(weights, total, out=np.zeros_like(weights), where=total > 0)
    return np.concatenate([stated + shares * unstated, [np.where(total > 0, 0, unstated)]])
