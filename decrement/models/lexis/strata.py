"""Compiled loops that do the work of `pieces` for yearly clocks. Importing this loads numba.

A stratum is one whole year on each clock, for one kind of life. Few occur, however many the spells.
So each piece is given the number of its stratum, and a rate need be looked up only once for each.
No index is checked.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numba import types
from numpy import float64, int32, int64, uint32, uint64

from decrement.models.arrays import Array, Instants, Integers, Places
from decrement.models.clock import FIRST_YEAR
from decrement.models.compiling import compiled, filled, given
from decrement.models.lexis.pieces import Anniversaries, CalendarYears

_CLOCKS = 3
# A stratum's key has so many bits for its count on each clock, and then its kind.
_BITS = 14
_FIRST, _SECOND, _THIRD, _KIND = (1 << _BITS * n for n in range(_CLOCKS + 1))
# The strata lie in a hash table. When that is half full they are forgotten, and numbered afresh.
_SLOT_BITS = 18
MOST_STRATA = 1 << _SLOT_BITS - 1
_SCRAMBLE = uint64(0x9E3779B97F4A7C15)
PIECES_AT_ONCE = 500_000
# More than the clocks can cut a spell into within the oldest age.
_MOST_OF_A_SPELL = 1_000

Yearly = Anniversaries | CalendarYears


@dataclass(frozen=True)
class NumberedPieces:
    """The pieces of some spells, and the strata that are new among them."""

    rows: Integers
    """The spells."""
    stops: Places
    """Where the pieces of each end."""
    stratum: np.ndarray
    years: Array
    """Of the first clock."""
    new: slice
    """The numbers of the new strata. Those from its start on no longer mean what they did."""
    new_rows: Integers
    """For each new stratum, a spell that passes through it."""
    new_counts: list[Places]
    """Its count on each clock."""


class ExpectedSums:
    """Years, and years times a rate, by group and by a row that each stratum is given."""

    def __init__(self, groups: int) -> None:
        # Row 0 takes the strata that are given none.
        self._sums = np.zeros((groups, 1, 4))
        size = MOST_STRATA + _MOST_OF_A_SPELL
        self._rows, self._rates = np.zeros(size, int32), np.zeros(size)

    def assign(self, new: slice, chosen: Integers, rows: Integers, rates: Array | float) -> None:
        """Give rows and rates to those `chosen` among some new strata, and none to the others."""
        self._rows[new] = 0
        self._rows[new][chosen], self._rates[new][chosen] = rows + 1, rates
        if (needed := rows.max(initial=-1) + 2) > (size := self._sums.shape[1]):
            self._sums = np.pad(self._sums, [(0, 0), (0, needed * 5 // 4 - size), (0, 0)])

    def add(self, pieces: NumberedPieces, group: Places, weights: Sequence[Array]) -> None:
        """Add pieces, given the group of each of their spells, and its three weights."""
        some = pieces.stops, pieces.stratum, pieces.years
        _add(self._sums, *some, self._rows, self._rates, group.astype(int32), *weights)

    def result(self, rows: int) -> Array:
        """The expected by each weight and the years by the first, each on rows and groups."""
        return self._sums[:, 1 : rows + 1].transpose(2, 1, 0)


def numbered_pieces(
    batches: Iterator[tuple[Integers, Instants, Instants]], scales: Sequence[Yearly], kind: Places
) -> Iterator[NumberedPieces]:
    """The spells cut by every scale. Each result holds until the next is asked for.

    A batch is some spells, with their starts and ends. `kind` numbers all spells, below 2**21.
    """
    clock = scales[0].clock
    edges = np.full((_CLOCKS, len(clock.marks)), np.inf)
    for n, scale in enumerate(scales):
        edges[n] = clock.marks if isinstance(scale, Anniversaries) else clock.new_years
    clocks = edges, 1 / clock.lengths, clock.tolerance
    # The number 0 marks a free slot.
    slots, known = np.zeros(1 << _SLOT_BITS, uint32), 1
    keys, spells = np.zeros((2, MOST_STRATA + _MOST_OF_A_SPELL), int64)
    stratum, years = (np.empty(PIECES_AT_ONCE + _MOST_OF_A_SPELL, x) for x in (uint32, float))
    for rows, start, end in batches:
        paths, first, stops = _paths(rows, start, end, scales, kind), 0, np.empty(len(rows), int32)
        while first < len(rows):
            if known >= MOST_STRATA:
                slots[:], known = 0, 1
            room = MOST_STRATA, PIECES_AT_ONCE
            stop, found = _cut(
                first, *paths, *clocks, slots, keys, spells, known, *room, stratum, years, stops
            )
            new, size = slice(known, found), stops[stop - 1]
            counts = [(keys[new] >> _BITS * n) % (1 << _BITS) for n in range(len(scales))]
            yield NumberedPieces(
                *(rows[first:stop], stops[first:stop], stratum[:size], years[:size]),
                *(new, rows.take(spells[new]), [each.astype(int32) for each in counts]),
            )
            first, known = stop, found


def _paths(
    rows: Integers, start: Instants, end: Instants, scales: Sequence[Yearly], kind: Places
) -> tuple[np.ndarray, ...]:
    """The starts, ends and first keys; and for each clock, its last edges and their shifts."""
    places, shifts = np.zeros((_CLOCKS, len(rows)), int32), np.zeros((_CLOCKS, len(rows)))
    key, within = kind.take(rows) * int64(_KIND), start + scales[0].clock.tolerance
    for n, scale in enumerate(scales):
        if isinstance(scale, Anniversaries):
            shifts[n] = scale.lives.shift.take(rows)
            places[n] = scale.clock.mark_place(within - shifts[n])
            count = places[n] - scale.lives.cohort.take(rows)
        else:
            places[n] = scale.clock.year_place(within)
            count = places[n] + FIRST_YEAR
        key += count * int64(1 << _BITS * n)
    return start.astype(float), end.astype(float), key, places, shifts


@compiled(
    *(types.int64, given(float64), given(float64), given(int64), filled(int32, 2)),
    *(filled(float64, 2), filled(float64, 2), given(float64), types.float64),
    *(filled(uint32), filled(int64), filled(int64), types.int64, types.int64, types.int64),
    *(filled(uint32), filled(float64), filled(int32)),
)
def _cut(
    first_spell: int,
    start: Array,
    end: Array,
    first_key: Integers,
    places: Places,
    shifts: Array,
    edges: Array,
    per_time: Array,
    near: float,
    slots: np.ndarray,
    keys: Integers,
    spells: Integers,
    known: int,
    most_strata: int,
    most_pieces: int,
    stratum: np.ndarray,
    years: Array,
    stops: Places,
) -> tuple[int, int]:
    """Cut spells while there is room. Gives the next spell, and the next number of a stratum."""
    one, piece = uint64(1), uint64(0)
    for n in range(first_spell, len(start)):
        if known >= most_strata or piece >= most_pieces:
            return n, known
        now, stop, key = start[n], end[n], first_key[n]
        i, j, k = uint64(places[0, n]), uint64(places[1, n]), uint64(places[2, n])
        u, v, w = shifts[0, n], shifts[1, n], shifts[2, n]
        first, second, third = edges[0, i + one] + u, edges[1, j + one] + v, edges[2, k + one] + w
        for _ in range(_MOST_OF_A_SPELL):
            slot = uint64(key) * _SCRAMBLE >> uint64(64 - _SLOT_BITS)
            while slots[slot] and keys[slots[slot]] != key:
                slot = (slot + one) % uint64(1 << _SLOT_BITS)
            if not slots[slot]:
                slots[slot], keys[known], spells[known] = known, key, n
                known += 1
            until = min(first, second, third)
            final = until > stop - near
            stratum[piece] = slots[slot]
            years[piece] = ((stop if final else until) - now) * per_time[i]
            now, piece = until, piece + one
            if final:
                break
            if first <= now + near:
                i, key = i + one, key + _FIRST
                first = edges[0, i + one] + u
            if second <= now + near:
                j, key = j + one, key + _SECOND
                second = edges[1, j + one] + v
            if third <= now + near:
                k, key = k + one, key + _THIRD
                third = edges[2, k + one] + w
        else:
            raise ValueError("A spell is longer than any life.")
        stops[n] = piece
    return len(start), known


@compiled(
    *(filled(float64, 3), given(int32), given(uint32), given(float64)),
    *(given(int32), given(float64), given(int32), *[given(float64)] * 3),
)
def _add(
    sums: Array,
    stops: Places,
    stratum: np.ndarray,
    years: Array,
    places: Places,
    rates: Array,
    group: Places,
    count: Array,
    amount: Array,
    square: Array,
) -> None:
    first = uint64(0)
    for n in range(len(stops)):
        own, stop = sums[group[n]], uint64(stops[n])
        lives, money, squared = count[n], amount[n], square[n]
        for piece in range(first, stop):
            place, time = uint64(places[stratum[piece]]), years[piece]
            expected = time * rates[stratum[piece]]
            own[place, 0] += expected * lives
            own[place, 1] += expected * money
            own[place, 2] += expected * squared
            own[place, 3] += time * lives
        first = stop
