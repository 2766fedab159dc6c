"""Compiled loops that follow each spell through its pieces. Importing this loads numba.

Bins cost the same for any number of spells in a family. With dozens of groups most families have
one spell or none, and following the spells themselves is far less work.

No index is checked. Indices are unsigned, since numba would otherwise test each of them for
counting from the end.
"""

import numpy as np
from numpy import float64, int32, int64, uint64

from decrement.models.arrays import Array, Integers, Places
from decrement.models.clock import FIRST_YEAR, Clock
from decrement.models.compiling import compiled, filled, given
from decrement.models.lexis.cells import Cells
from decrement.models.lexis.families import EARLY, ON_BIRTHDAY, ends_of, kinds_of, triangles
from decrement.models.lexis.observed import CENSORED, Observed

# The rows of the sums that the loop fills, which are those of `Cells.zeros`.
_AT_START, _ENTRIES, _EXITS, _NET_EARLY, _EXPOSURE = range(5)
_REST_OF_YEAR, _LEAVING, _LEAVING_EARLY, _EVENTS = range(4)
# The columns of the two tables of pieces.
_MARK, _PERIOD, _BIRTHDAY, _CROSSED, _FIRST_HALF = range(5)
_EDGE, _PER_TIME, _NEXT_MARK, _LENGTH = range(4)


def walk(by_cell: Array, by_cause: Array, spells: Observed, clock: Clock, cells: Cells) -> None:
    """Add the spells to the sums of `Cells.zeros`. It is quickest if they are in order of group."""
    (first, last), lives, size = ends_of(spells, clock), spells.lifelines, len(spells.start)
    kinds = kinds_of(spells, first, last, clock)
    pieces = triangles(clock, kinds.numbers, kinds.bounds)
    pieces = pieces.take(np.arange(pieces.mark.size))
    offset = kinds.of_spell * int32(len(kinds.numbers)) - kinds.numbers.start
    ages = np.arange(pieces.mark.max() - lives.cohort.min() + 1)
    rows, periods = cells.classes(ages, pieces.year + FIRST_YEAR)
    length, has_length = clock.lengths[pieces.mark], pieces.on_birthday | pieces.crossed
    _add_spells(
        by_cell,
        by_cause,
        np.stack([pieces.mark, periods, pieces.on_birthday, pieces.crossed, pieces.early], 1),
        np.stack([pieces.edge, has_length / length, clock.marks[pieces.mark + 1], length], 1),
        rows * len(cells.calendar),
        *_each(int32, offset + first.piece, offset + last.piece, first.when, last.when),
        *_each(int32, lives.cohort, spells.cause, cells.first_of(spells.group)),
        *_each(float64, spells.start, spells.end, lives.shift),
        *_each(float64, np.ones(size) if spells.count is None else spells.count),
        *_each(float64, np.zeros(0) if spells.amount is None else spells.amount),
    )


def _each(kind: type, *columns: np.ndarray) -> list[np.ndarray]:
    return [np.ascontiguousarray(column, kind) for column in columns]


@compiled(
    *(filled(float64, 2), filled(float64, 3), filled(int64, 2), filled(float64, 2), given(int64)),
    *[given(int32)] * 7,
    *[given(float64)] * 5,
)
def _add_spells(
    by_cell: Array,
    by_cause: Array,
    pieces: Integers,
    times: Array,
    rows: Integers,
    first: Places,
    last: Places,
    comes: Places,
    goes: Places,
    cohort: Places,
    cause: Places,
    first_cell: Places,
    start: Array,
    end: Array,
    shift: Array,
    count: Array,
    amounts: Array,
) -> None:
    has_amounts = len(amounts) > 0
    for n in range(len(first)):
        piece, final, born, base = uint64(first[n]), uint64(last[n]), cohort[n], first_cell[n]
        now, later, lives, amount = start[n], shift[n], count[n], amounts[n] if has_amounts else 0.0
        cell = uint64(base + rows[uint64(pieces[piece, _MARK] - born)] + pieces[piece, _PERIOD])
        by_cell[_AT_START if comes[n] == ON_BIRTHDAY else _ENTRIES, cell] += lives
        by_cell[_NET_EARLY, cell] += lives * (comes[n] == EARLY)
        while True:
            to = piece + uint64(1)
            until = end[n] if piece == final else times[to, _EDGE] + later * pieces[to, _BIRTHDAY]
            years = max(until - now, 0.0) * times[piece, _PER_TIME] * lives
            by_cell[_EXPOSURE, cell] += years
            if has_amounts:
                by_cell[_EXPOSURE + 1, cell] += years * amount
                by_cell[_EXPOSURE + 2, cell] += years * amount * amount
            if piece == final:
                break
            following = uint64(base + rows[uint64(pieces[to, _MARK] - born)] + pieces[to, _PERIOD])
            if pieces[to, _BIRTHDAY]:
                by_cell[_AT_START, following] += lives
            elif pieces[to, _CROSSED] and following != cell:
                early = lives * pieces[to, _FIRST_HALF]
                by_cell[_EXITS, cell] += lives
                by_cell[_NET_EARLY, cell] -= early
                by_cell[_ENTRIES, following] += lives
                by_cell[_NET_EARLY, following] += early
            now, piece, cell = until, to, following

        # To go at the very end of a year of age is no exit.
        leaving, early = lives * (goes[n] != ON_BIRTHDAY), lives * (goes[n] == EARLY)
        if cause[n] == CENSORED:
            by_cell[_EXITS, cell] += leaving
            by_cell[_NET_EARLY, cell] -= early
            continue
        own, rest = uint64(cause[n]), times[final, _NEXT_MARK] - (end[n] - later)
        by_cause[_REST_OF_YEAR, own, cell] += leaving * rest / times[final, _LENGTH]
        by_cause[_LEAVING, own, cell] += leaving
        by_cause[_LEAVING_EARLY, own, cell] += early
        by_cause[_EVENTS, own, cell] += lives
        if has_amounts:
            by_cause[_EVENTS + 1, own, cell] += lives * amount
            by_cause[_EVENTS + 2, own, cell] += lives * amount * amount
