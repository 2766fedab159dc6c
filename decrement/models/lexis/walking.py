"""Follows each spell through its triangles. Importing this loads numba.

Bins cost the same for any number of spells in a family. With hundreds of groups most families have
one spell or none, and following the spells themselves is far less work.
"""

import numpy as np
from numpy import float64, int64

from decrement.models.arrays import Array, Integers
from decrement.models.clock import Clock
from decrement.models.compiling import compiled, filled, given
from decrement.models.lexis.families import EARLY, ON_BIRTHDAY, Ends, Triangles
from decrement.models.lexis.observed import Observed

SUMS = (
    *("exposure", "exposure_amount", "exposure_amount_squared"),
    *("at_start", "entries", "exits", "net_early"),
)
_LIVES, _AMOUNT, _SQUARED, _AT_START, _ENTRIES, _EXITS, _NET_EARLY = range(len(SUMS))
_EVENT = -1  # in place of a time of the year of age: an event is not among the exits


def walk(
    spells: Observed,
    ends: tuple[Ends, Ends],
    pieces: Triangles,
    offset: Integers,
    classes: tuple[Integers, Integers],
    clock: Clock,
    shape: tuple[int, int, int],
) -> dict[str, Array]:
    """Each of `SUMS` on age, calendar and group.

    A spell's `offset` and the number of a piece add up to its place in the flat `pieces`. `classes`
    are the class of each age from 0, and the period of each of the `pieces`.
    """
    (first, last), (rows, columns), (ages, periods, groups) = ends, classes, shape
    lives, size = spells.lifelines, len(spells.start)
    has_length = pieces.on_birthday | pieces.crossed
    # A group's cells lie together and its spells come together, so they stay in the cache.
    order = np.argsort(spells.group.astype(np.min_scalar_type(groups)), kind="stable")
    whole = (
        *(offset + first.piece, offset + last.piece, first.when),
        *(np.where(spells.has_event, _EVENT, last.when), lives.cohort, spells.group),
    )
    real = (
        *(spells.start, spells.end, lives.shift),
        np.ones(size) if spells.count is None else spells.count,
        np.zeros(size) if spells.amount is None else spells.amount,
    )
    sums = np.zeros((groups, ages, periods, len(SUMS)))
    _add_spells(
        sums,
        _rows(whole, int64).take(order, axis=0),
        _rows(real, float64).take(order, axis=0),
        _rows((pieces.mark, columns, pieces.on_birthday, pieces.crossed, pieces.early), int64),
        _rows((pieces.edge, has_length / clock.lengths[pieces.mark]), float64),
        rows.astype(int64),
    )
    return dict(zip(SUMS, sums.transpose(3, 1, 2, 0), strict=True))


def _rows(columns: tuple[np.ndarray, ...], kind: type) -> np.ndarray:
    return np.stack(columns, axis=1, dtype=kind)


@compiled(filled(float64, 4), *(filled(kind, 2) for kind in (int64, float64) * 2), given(int64))
def _add_spells(
    sums: Array, whole: Integers, real: Array, pieces: Integers, times: Array, rows: Integers
) -> None:
    for n in range(len(whole)):
        first, last, comes, goes = whole[n, 0], whole[n, 1], whole[n, 2], whole[n, 3]
        cohort, group = whole[n, 4], whole[n, 5]
        now, end, shift, lives, amount = real[n, 0], real[n, 1], real[n, 2], real[n, 3], real[n, 4]
        row, column = rows[pieces[first, 0] - cohort], pieces[first, 1]
        sums[group, row, column, _AT_START if comes == ON_BIRTHDAY else _ENTRIES] += lives
        sums[group, row, column, _NET_EARLY] += lives * (comes == EARLY)
        for piece in range(first, last + 1):
            until = end if piece == last else times[piece + 1, 0] + shift * pieces[piece + 1, 2]
            years = max(until - now, 0.0) * times[piece, 1] * lives
            sums[group, row, column, _LIVES] += years
            sums[group, row, column, _AMOUNT] += years * amount
            sums[group, row, column, _SQUARED] += years * amount * amount
            if piece == last:
                break
            now = until
            to_row, to_column = rows[pieces[piece + 1, 0] - cohort], pieces[piece + 1, 1]
            if pieces[piece + 1, 2]:
                sums[group, to_row, to_column, _AT_START] += lives
            elif pieces[piece + 1, 3] and to_column != column:
                early = lives * pieces[piece + 1, 4]
                sums[group, row, column, _EXITS] += lives
                sums[group, row, column, _NET_EARLY] -= early
                sums[group, to_row, to_column, _ENTRIES] += lives
                sums[group, to_row, to_column, _NET_EARLY] += early
            row, column = to_row, to_column
        if goes not in (_EVENT, ON_BIRTHDAY):
            sums[group, row, column, _EXITS] += lives
            sums[group, row, column, _NET_EARLY] -= lives * (goes == EARLY)
