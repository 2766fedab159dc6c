"""The triangles that lifelines pass through, and the families of lives that share them.

Birthdays and new years cut a lifeline into pieces, one in each triangle of the Lexis plane. A piece
is numbered by the place of its last birthday plus that of its last new year, so the numbers along
a lifeline go up one at a time. Lives whose birthdays, and mid-years, lie on the same side of every
1 January are of one kind: their pieces have the same numbers, and differ only by their shift. A
family is the lives of one group, cohort and kind.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from decrement.models.arrays import Array, Instants, Integers, Mask, Places, occurring
from decrement.models.clock import Clock, by_day
from decrement.models.lexis.observed import Observed

# No shift is more than a year, so birthdays and new years are never this many places apart.
_REACH = 3


@dataclass(frozen=True)
class Triangles:
    """For each kind (rows) and each of a run of pieces (columns), where it lies and starts."""

    mark: Integers
    year: Integers
    edge: Array
    """When it starts: on a new year, or at a mark to which each life adds its shift."""
    on_birthday: Mask
    crossed: Mask
    """Whether it starts on a new year that is no birthday."""
    early: Mask
    """Whether it starts in the first half of the year of age."""

    def take(self, places: Integers) -> "Triangles":
        """The pieces at these places, counted along the rows."""
        return Triangles(*(table.take(places) for table in vars(self).values()))


def kind_bounds(clock: Clock, numbers: range, shift: Instants) -> Array:
    """The shifts between which the kinds lie: on both sides of each that meets a 1 January."""
    marks = _places(numbers)[:, None]
    points = np.stack([clock.marks[marks], clock.marks[marks] + clock.lengths[marks] / 2])
    critical = np.unique(clock.new_years[marks + np.arange(-_REACH, _REACH)] - points)
    edges = np.sort(np.concatenate([critical - clock.tolerance, critical + clock.tolerance]))
    earliest, latest = shift.min(), shift.max()
    return np.array([earliest, *edges[(edges >= earliest) & (edges < latest)], latest])


def triangles(clock: Clock, numbers: range, bounds: Array) -> Triangles:
    """The pieces with these numbers, for each kind."""
    shift, places, near = (bounds[:-1] + bounds[1:])[:, None] / 2, _places(numbers), clock.tolerance
    # Where a birthday falls on a new year, the new year comes first and starts an empty piece.
    at_birthday = places + clock.year_place(clock.marks[places] + shift + near)
    wanted = np.array(numbers)
    last = np.array([np.searchsorted(row, wanted, side="right") - 1 for row in at_birthday])
    mark = places[last]
    on_birthday = np.take_along_axis(at_birthday, last, axis=1) == wanted
    year = wanted - mark
    edge = np.where(on_birthday, clock.marks[mark], clock.new_years[year])
    since, length = edge - clock.marks[mark] - shift, clock.lengths[mark]
    crossed = ~on_birthday & (since < length - near)
    return Triangles(mark, year, edge, on_birthday, crossed, since < length / 2 - near)


def _places(numbers: range) -> Integers:
    return np.arange(numbers.start // 2 - _REACH, numbers.stop // 2 + _REACH)


# When in its year of age a spell starts or ends. Mid-year itself is late.
EARLY, LATE, ON_BIRTHDAY = range(3)
# A mark and such a time share one number, the time in its lowest bits, to be looked up together.
_BITS = 2
_WHEN = (1 << _BITS) - 1


@dataclass(frozen=True)
class Ends:
    """One end of each spell."""

    piece: Places
    """Its number along the lifeline."""
    when: Places


def ends_of(spells: Observed, clock: Clock) -> tuple[Ends, Ends]:
    """The first instants and the last. A spell of no length ends where it starts."""
    shift, near = spells.lifelines.shift, clock.tolerance

    age = by_day(partial(_age_at_start, clock), spells.start - shift)
    year = by_day(partial(clock.year_place, ahead=near), spells.start)
    first = Ends((age >> _BITS) + year, age & _WHEN)

    age = np.maximum(by_day(partial(_age_at_end, clock), spells.end - shift), age - first.when)
    year = np.maximum(by_day(partial(clock.year_place, ahead=-near), spells.end), year)
    return first, Ends((age >> _BITS) + year, age & _WHEN)


def _age_at_start(clock: Clock, unshifted: Instants) -> Places:
    """The last mark and the time since it. A birthday is the start of a year of age."""
    near = clock.tolerance
    mark = clock.mark_place(unshifted, near)
    since, length = clock.within_year(mark, unshifted)
    late, on_birthday = since >= length / 2 - near, since <= near
    return (mark << _BITS) + (late.view(np.int8) + on_birthday.view(np.int8) * ON_BIRTHDAY)


def _age_at_end(clock: Clock, unshifted: Instants) -> Places:
    """The last mark and the time since it. A birthday is the end of a year of age."""
    near = clock.tolerance
    mark = clock.mark_place(unshifted, -near)
    since, length = clock.within_year(mark, unshifted)
    late, on_birthday = since >= length / 2 - near, since >= length - near
    return (mark << _BITS) + (late.view(np.int8) + on_birthday.view(np.int8))


@dataclass(frozen=True)
class Kinds:
    """The kind of each of some spells, and the pieces that they may pass through."""

    of_spell: Places
    bounds: Array
    numbers: range


def kinds_of(spells: Observed, first: Ends, last: Ends, clock: Clock) -> Kinds:
    """Sort the spells into kinds."""
    numbers, shift = (
        range(int(first.piece.min()), int(last.piece.max()) + 1),
        spells.lifelines.shift,
    )
    bounds = kind_bounds(clock, numbers, shift)
    return Kinds(by_day(partial(_kind, bounds), shift), bounds, numbers)


# Spells that need more bins, having very many groups, are taken some families at a time.
MOST_BINS = 250_000


@dataclass(frozen=True)
class Families:
    """The families among some spells, and the pieces that they may pass through."""

    of_spell: Places
    cohort: Integers
    group: Integers
    kind: Integers
    bounds: Array
    numbers: range
    ends: tuple[Ends, Ends]

    @property
    def bins(self) -> int:
        """One for each family and piece."""
        return len(self.kind) * len(self.numbers)

    def batches(self) -> list[Integers] | None:
        """The spells of some families at a time, or None if all can be taken at once."""
        at_once = max(MOST_BINS // len(self.numbers), 1)
        if len(self.kind) <= at_once:
            return None
        batch = (self.of_spell // at_once).astype(np.min_scalar_type(len(self.kind) // at_once))
        return np.split(np.argsort(batch, kind="stable"), np.bincount(batch).cumsum()[:-1])


def families_of(spells: Observed, clock: Clock) -> Families:
    """Sort the spells into families."""
    lives, ends = spells.lifelines, ends_of(spells, clock)
    kind = kinds_of(spells, *ends, clock)
    bounds, numbers = kind.bounds, kind.numbers
    kinds, groups, oldest = len(bounds) - 1, int(spells.group.max()) + 1, int(lives.cohort.min())
    possible = (int(lives.cohort.max()) - oldest + 1) * kinds * groups
    key = (lives.cohort - oldest) * kinds + kind.of_spell
    keys: Integers
    # A few empty bins cost less than finding out which families occur.
    if possible * len(numbers) < min(len(key) // 8, MOST_BINS):
        keys, of_spell = np.arange(possible), key * groups + spells.group.astype(np.int32)
    else:
        key = key * np.int64(groups) + spells.group
        sparse = possible > 16 * len(key)
        keys, places = np.unique(key, return_inverse=True) if sparse else occurring(key, np.int32)
        of_spell = places.astype(np.int32, copy=False)
    rest, group = np.divmod(keys, groups)
    return Families(of_spell, rest // kinds + oldest, group, rest % kinds, bounds, numbers, ends)


def _kind(bounds: Array, shift: Instants) -> Places:
    """The place of each shift among the bounds, which are too few for a search to be quicker."""
    kind = np.zeros(len(shift), np.min_scalar_type(len(bounds)))
    for edge in bounds[1:-1]:
        kind += (shift > edge).view(np.uint8)
    return kind
