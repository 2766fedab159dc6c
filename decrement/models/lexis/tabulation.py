"""Exposure, events and movements of spells on a grid of age and calendar time.

Each spell adds to two bins of its family, one for each end, so all spells cost the same. Where many
groups leave most bins empty, compiled code follows the spells one by one instead.
"""

import numpy as np

from decrement.models.arrays import Array, Integers, Places, in_slices
from decrement.models.clock import FIRST_YEAR, Clock
from decrement.models.lexis.bins import Bins, Flow
from decrement.models.lexis.cells import SUMS_BY_CAUSE, SUMS_BY_CELL, Cells
from decrement.models.lexis.families import EARLY, LATE, ON_BIRTHDAY, Families, families_of
from decrement.models.lexis.observed import Observed

MOVEMENT_SUMS = (*SUMS_BY_CELL, *SUMS_BY_CAUSE)

# So many bins take longer than numba takes to load.
_BINS_WORTH_COMPILING = 5_000_000

Sums = dict[str, Array]


def tabulate(spells: Observed, clock: Clock, cells: Cells, compiled: bool = False) -> Sums:
    """Sums by age, calendar, perhaps cause, and group.

    The sums of two blocks add up, even if each has causes that the other lacks. Compiled
    code gives the same sums but for rounding, and sooner once it is loaded.
    """
    endings = list(_weights(spells[:0]))
    by_cell, by_cause = cells.zeros(len(endings))
    names = [*SUMS_BY_CELL, *(f"exposure{x}" for x in endings)]
    names += [*SUMS_BY_CAUSE, *(f"events{x}" for x in endings)]
    sums = dict(zip(names, [*by_cell, *by_cause], strict=True))
    families = families_of(spells, clock) if len(spells.start) and not compiled else None
    if families and families.bins <= _BINS_WORTH_COMPILING:
        _add_in_bins(sums, spells, families, clock, cells)
    elif len(spells.start):
        from decrement.models.lexis.walking import walk

        for rows in in_slices(len(spells.start)):
            walk(by_cell, by_cause, spells[rows], clock, cells)
    return {name: cells.on_axes(flat) for name, flat in sums.items()}


def _weights(spells: Observed) -> dict[str, Array | None]:
    """Each weight, under the ending that it gives to the names of exposure and events."""
    if spells.amount is None:
        return {"": spells.count}
    amount = spells.amount if spells.count is None else spells.count * spells.amount
    return {"": spells.count, "_amount": amount, "_amount_squared": amount * spells.amount}


def _add_in_bins(
    sums: Sums, spells: Observed, families: Families, clock: Clock, cells: Cells
) -> None:
    if (batches := families.batches()) is not None:
        for some in (spells[rows] for rows in batches):
            _add_in_bins(sums, some, families_of(some, clock), clock, cells)
        return
    bins, last = Bins(spells, families, clock), families.ends[1]
    cell = cells.place(bins.age, bins.pieces.year + FIRST_YEAR, bins.group)
    for suffix, weight in _weights(spells).items():
        flow = bins.flow(weight)
        np.add.at(sums[f"exposure{suffix}"], cell, flow.years)
        if not suffix:
            _add_movements(sums, bins, cell, flow)

    event = np.flatnonzero(spells.has_event)
    ending = bins.of_ends(event)
    mark, place = bins.pieces.mark.take(ending), cell.take(ending)
    place += spells.cause.take(event) * cells.size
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
        return own + (net - own.sum(axis=2))[:, :, None]

    net, net_early = sums["entries"] - sums["exits"], result.pop("net_early")
    result["exposure_initial"] = sums["exposure"][:, :, None] + result.pop("rest_of_year")
    result["net_entries"] = less_other_causes(net, result.pop("leaving"))
    result["net_entries_early"] = less_other_causes(net_early, result.pop("leaving_early"))
    return result
