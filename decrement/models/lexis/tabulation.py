"""Exposure, events and movements of spells on a grid of age and calendar time.

Each spell adds to two bins of its family, one for each end, so all spells cost the same. Where very
many groups leave most bins empty, the spells are followed one by one instead.
"""

from dataclasses import dataclass

import numpy as np

from decrement.models.arrays import Array, Integers, Places
from decrement.models.clock import FIRST_YEAR, Clock
from decrement.models.lexis.bins import Bins, Flow
from decrement.models.lexis.families import (
    EARLY,
    LATE,
    MOST_BINS,
    ON_BIRTHDAY,
    Ends,
    Families,
    ends_of,
    families_of,
    triangles,
)
from decrement.models.lexis.observed import Observed

_BY_CELL = ("at_start", "entries", "exits", "net_early")
SUMS_BY_CAUSE = ("rest_of_year", "leaving", "leaving_early")
MOVEMENT_SUMS = (*_BY_CELL, *SUMS_BY_CAUSE)

# So many bins take longer than numba takes to load.
_BINS_WORTH_COMPILING = 5_000_000

Sums = dict[str, Array]


@dataclass(frozen=True)
class Cells:
    """The grid, by the lower edges of its classes. It must hold every spell."""

    age: Integers
    calendar: Integers
    causes: int
    groups: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.age), len(self.calendar), self.groups

    def classes(self, age: Integers, year: Integers) -> tuple[Integers, Integers]:
        """The class of each age, and the period of each year."""
        return self.age[1:].searchsorted(age, "right"), self.calendar[1:].searchsorted(
            year, "right"
        )

    def place(self, age: Integers, year: Integers, group: Integers) -> Integers:
        """The flat place of each age, year and group."""
        row, column = self.classes(age, year)
        return (row * len(self.calendar) + column) * self.groups + group


def tabulate(spells: Observed, clock: Clock, cells: Cells, compiled: bool = False) -> Sums:
    """Sums by age, calendar, perhaps cause, and group.

    The sums of two blocks add up, even if each has causes that the other lacks. Compiled
    code gives the same sums sooner, once it is loaded.
    """
    size, weighted = int(np.prod(cells.shape)), _weights(spells[:0])
    sums = {name: np.zeros(size) for name in (*_BY_CELL, *(f"exposure{x}" for x in weighted))}
    for name in (*SUMS_BY_CAUSE, *(f"events{suffix}" for suffix in weighted)):
        sums[name] = np.zeros((cells.causes, size))
    if len(spells.start):
        _add_spells(sums, spells, clock, cells, compiled)
    return {
        name: x.reshape(cells.shape)
        if x.ndim == 1
        else np.moveaxis(x.reshape(cells.causes, *cells.shape), 0, 2)
        for name, x in sums.items()
    }


def _weights(spells: Observed) -> dict[str, Array | None]:
    """Each weight, under the ending that it gives to the names of exposure and events."""
    if spells.amount is None:
        return {"": spells.count}
    amount = spells.amount if spells.count is None else spells.count * spells.amount
    return {"": spells.count, "_amount": amount, "_amount_squared": amount * spells.amount}


def _add_spells(sums: Sums, spells: Observed, clock: Clock, cells: Cells, compiled: bool) -> None:
    first, last = ends_of(spells, clock)
    families = families_of(spells, first, last, clock)
    if families.bins > (MOST_BINS if compiled else _BINS_WORTH_COMPILING):
        _walk_spells(sums, spells, (first, last), families, clock, cells)
        return
    if (batches := families.batches()) is not None:
        del first, last, families
        for rows in batches:
            _add_spells(sums, spells[rows], clock, cells, compiled)
        return
    bins = Bins(spells, (first, last), families, clock, compiled)
    cell = cells.place(bins.age, bins.pieces.year + FIRST_YEAR, bins.group)
    for suffix, weight in _weights(spells).items():
        flow = bins.flow(weight)
        np.add.at(sums[f"exposure{suffix}"], cell, flow.years)
        if not suffix:
            _add_movements(sums, bins, cell, flow)

    event = np.flatnonzero(spells.has_event)
    ending = bins.of_ends(event)
    _add_events(sums, spells, last, event, cell.take(ending), bins.pieces.mark.take(ending), clock)


def _walk_spells(
    sums: Sums,
    spells: Observed,
    ends: tuple[Ends, Ends],
    families: Families,
    clock: Clock,
    cells: Cells,
) -> None:
    from decrement.models.lexis.walking import walk

    numbers, cohort, last = families.numbers, spells.lifelines.cohort, ends[1]
    kinds = triangles(clock, numbers, families.bounds)
    pieces = kinds.take(np.arange(kinds.mark.size))
    offset = (families.kind * len(numbers) - numbers.start).take(families.of_spell)
    ages, years = np.arange(pieces.mark.max() - cohort.min() + 1), pieces.year + FIRST_YEAR
    rows, columns = classes = cells.classes(ages, years)
    for name, values in walk(spells, ends, pieces, offset, classes, clock, cells.shape).items():
        if name in sums:
            sums[name].reshape(cells.shape)[:] += values

    event = np.flatnonzero(spells.has_event)
    ending = offset.take(event) + last.piece.take(event)
    mark = pieces.mark.take(ending)
    places = rows.take(mark - cohort.take(event)), columns.take(ending), spells.group.take(event)
    _add_events(sums, spells, last, event, np.ravel_multi_index(places, cells.shape), mark, clock)


def _add_events(
    sums: Sums,
    spells: Observed,
    last: Ends,
    event: Integers,
    cell: Integers,
    mark: Integers,
    clock: Clock,
) -> None:
    """Add the events of these spells, each in its cell and after its mark."""
    place = cell + spells.cause.take(event) * len(sums["exits"])
    unshifted = spells.end.take(event) - spells.lifelines.shift.take(event)
    rest = (clock.marks.take(mark + 1) - unshifted) / clock.lengths.take(mark)
    for name, weight in _of_events(event, _weights(spells), last.when.take(event), rest).items():
        np.add.at(sums[name].ravel(), place, weight)


def _add_movements(sums: Sums, bins: Bins, cell: Integers, flow: Flow) -> None:
    """Those who pass a birthday are at the start; those who pass into a new period move."""
    pieces, starting, censored = bins.pieces, flow.starting, flow.censored
    coming = flow.arriving * (pieces.crossed & (cell != np.roll(cell, 1)))
    going, going_early = (np.roll(lives, -1) for lives in (coming, coming * pieces.early))
    movements = {
        "at_start": starting[ON_BIRTHDAY] + flow.arriving * pieces.on_birthday,
        "entries": starting[EARLY] + starting[LATE] + coming,
        "exits": censored[EARLY] + censored[LATE] + going,
        "net_early": starting[EARLY] + coming * pieces.early - (censored[EARLY] + going_early),
    }
    for name, lives in movements.items():
        np.add.at(sums[name], cell, lives)


def _of_events(
    event: Integers, weights: dict[str, Array | None], when: Places, rest: Array
) -> Sums:
    """What each event adds to its cause. One at the very end of its year of age is no exit."""
    adds = {
        f"events{suffix}": np.ones(len(event)) if weight is None else weight.take(event)
        for suffix, weight in weights.items()
    }
    leaving = adds["events"] * (when != ON_BIRTHDAY)
    early = leaving * (when == EARLY)
    return adds | {"rest_of_year": leaving * rest, "leaving": leaving, "leaving_early": early}


def completed(sums: Sums) -> Sums:
    """The variables of the table, from the sums over all spells."""
    result = dict(sums)

    def less_other_causes(net: Array, own: Array) -> Array:
        return net[:, :, None] - (own.sum(axis=2, keepdims=True) - own)

    net, net_early = sums["entries"] - sums["exits"], result.pop("net_early")
    result["exposure_initial"] = sums["exposure"][:, :, None] + result.pop("rest_of_year")
    result["net_entries"] = less_other_causes(net, result.pop("leaving"))
    result["net_entries_early"] = less_other_causes(net_early, result.pop("leaving_early"))
    return result
