"""Exposure, events and movements of spells on a grid of age and calendar time.

Each spell adds to two bins of its family, one for each end, so all spells cost the same.
"""

from dataclasses import dataclass

import numpy as np

from decrement.models.arrays import Array, Integers
from decrement.models.clock import FIRST_YEAR, Clock
from decrement.models.lexis.ends import EARLY, LATE, ON_BIRTHDAY, Ends, ends_of
from decrement.models.lexis.families import Bins, families_of
from decrement.models.lexis.observed import CENSORED, Observed

# Spells are taken this many at a time, so that the arrays stay in the processor's cache.
BATCH = 170_000
# A batch that needs more bins, having very many groups, is halved.
MOST_BINS = 1_000_000

_BY_CELL = ("at_start", "entries", "exits", "net_early")
_BY_CAUSE = ("rest_of_year", "leaving", "leaving_early")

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

    def place(self, age: Integers, year: Integers, group: Integers) -> Integers:
        """The flat place of each age, year and group."""
        row = np.searchsorted(self.age[1:], age, side="right")
        column = np.searchsorted(self.calendar[1:], year, side="right")
        return (row * len(self.calendar) + column) * self.groups + group


def tabulate(spells: Observed, clock: Clock, cells: Cells) -> Sums:
    """Sums by age, calendar, perhaps cause, and group.

    The sums of two blocks add up, even if each has causes that the other lacks.
    """
    size, weighted = int(np.prod(cells.shape)), _weights(spells[:0])
    sums = {name: np.zeros(size) for name in (*_BY_CELL, *(f"exposure{x}" for x in weighted))}
    for name in (*_BY_CAUSE, *(f"events{suffix}" for suffix in weighted)):
        sums[name] = np.zeros((cells.causes, size))
    batches = -(-len(spells.start) // BATCH)
    for n in range(batches):
        first, last = (len(spells.start) * edge // batches for edge in (n, n + 1))
        _add_batch(sums, spells[first:last], clock, cells)
    return {
        name: x.reshape(cells.shape)
        if x.ndim == 1
        else np.moveaxis(x.reshape(cells.causes, *cells.shape), 0, 2)
        for name, x in sums.items()
    }


def _weights(spells: Observed) -> dict[str, Array]:
    """Each weight, under the ending that it gives to the names of exposure and events."""
    if spells.amount is None:
        return {"": spells.count}
    amount = spells.count * spells.amount
    return {"": spells.count, "_amount": amount, "_amount_squared": amount * spells.amount}


def _add_batch(sums: Sums, spells: Observed, clock: Clock, cells: Cells) -> None:
    first, last = ends_of(spells, clock)
    families = families_of(spells, first, last, clock)
    if families.bins > MOST_BINS and len(spells.start) > 1:
        for half in (slice(len(spells.start) // 2), slice(len(spells.start) // 2, None)):
            _add_batch(sums, spells[half], clock, cells)
        return
    bins = Bins(spells, first, last, families, clock)
    cell = cells.place(bins.age, bins.pieces.year + FIRST_YEAR, bins.group)
    weights = _weights(spells)
    lives = None if (spells.count == 1).all() else spells.count
    for suffix, weight in weights.items():
        years, arriving = bins.exposure(weight if suffix else lives)
        np.add.at(sums[f"exposure{suffix}"], cell, years)
        if not suffix:
            _add_passages(sums, bins, cell, arriving)

    starts = bins.count(bins.start_bin, first.when, lives)
    ends = bins.count(bins.end_bin, last.when, spells.count * (spells.cause == CENSORED))
    np.add.at(sums["at_start"], cell, starts[ON_BIRTHDAY])
    np.add.at(sums["entries"], cell, starts[EARLY] + starts[LATE])
    np.add.at(sums["exits"], cell, ends[EARLY] + ends[LATE])
    np.add.at(sums["net_early"], cell, starts[EARLY] - ends[EARLY])

    event = np.flatnonzero(spells.cause != CENSORED)
    place = spells.cause.take(event) * len(sums["exits"]) + bins.spread(cell, bins.end_bin[event])
    for name, weight in _of_events(event, weights, last, clock).items():
        np.add.at(sums[name].ravel(), place, weight)


def _add_passages(sums: Sums, bins: Bins, cell: Integers, arriving: Array) -> None:
    """Those who pass a birthday are at the start; those who pass into a new period move."""
    np.add.at(sums["at_start"], cell, arriving * bins.pieces.on_birthday)
    before = np.roll(cell, 1)
    moving = arriving * (bins.pieces.crossed & (cell != before))
    np.add.at(sums["entries"], cell, moving)
    np.add.at(sums["exits"], before, moving)
    np.add.at(sums["net_early"], cell, moving * bins.pieces.early)
    np.add.at(sums["net_early"], before, -moving * bins.pieces.early)


def _of_events(event: Integers, weights: dict[str, Array], last: Ends, clock: Clock) -> Sums:
    """What each event adds to its cause. One at the very end of its year of age is no exit."""
    adds = {f"events{suffix}": weight.take(event) for suffix, weight in weights.items()}
    when = last.when.take(event)
    leaving = adds["events"] * (when != ON_BIRTHDAY)
    rest = 1 - last.since_birthday.take(event) / clock.lengths.take(last.mark.take(event))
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
