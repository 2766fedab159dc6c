"""Exposure, events and movements of spells on a grid of age and calendar time."""

from dataclasses import dataclass

import numpy as np

from decrement.models import lexis_kernel as kernel
from decrement.models.arrays import Array, Integers, Mask
from decrement.models.clock import FIRST_YEAR, TOLERANCE, Clock, Lifelines

CENSORED = -1


@dataclass(frozen=True)
class Observed:
    """Stretches of lifelines, each open at its start and closed at its end."""

    lifelines: Lifelines
    start: Array
    end: Array
    cause: Integers
    group: Integers
    count: Array
    amount: Array | None = None


@dataclass(frozen=True)
class Cells:
    """The grid, by the lower edges of its classes. It must hold every spell."""

    age: Integers
    calendar: Integers
    causes: int
    groups: int


def cut(
    spells: Observed, opens: Array | float, closes: Array | float, tolerance: float
) -> tuple[Observed, Mask]:
    """What a window sees of the spells, and which of them it sees.

    An event after the window is censored at its end. A spell of no length lies where it starts.
    """
    start, end = np.maximum(spells.start, opens), np.minimum(spells.end, closes)
    seen = end - start > tolerance
    instant = spells.end - spells.start <= tolerance
    if instant.any():
        seen |= instant & (spells.start >= opens - tolerance) & (spells.start < closes - tolerance)
        end = np.where(instant, start, end)
    cause = np.where(spells.end <= closes + tolerance, spells.cause, CENSORED)
    lifelines, group, count, amount = spells.lifelines, spells.group, spells.count, spells.amount
    if not seen.all():
        kept = np.flatnonzero(seen)
        lifelines, amount = lifelines[kept], None if amount is None else amount[kept]
        start, end, cause, group, count = (x.take(kept) for x in (start, end, cause, group, count))
    return Observed(lifelines, start, end, cause, group, count, amount), seen


def tabulate(spells: Observed, clock: Clock, cells: Cells) -> dict[str, Array]:
    """Sums by age, calendar, perhaps cause, and group.

    The sums of two blocks add up, even if each has causes that the other lacks.
    """
    shape = (len(cells.age), len(cells.calendar), cells.groups)
    sums = np.zeros((np.prod(shape), kernel.MEASURES))
    last_cell, rest = np.zeros(0, np.int64), np.zeros(0)
    if len(spells.start):
        block = kernel.Block(
            spells.lifelines.cohort,
            spells.lifelines.shift,
            spells.start,
            spells.end,
            spells.group,
            spells.count,
            np.zeros(len(spells.start)) if spells.amount is None else spells.amount,
            spells.cause == CENSORED,
        )
        last_cell, rest = kernel.add_spells(sums, _plane(spells, clock, cells), block, cells.groups)
    measure = np.moveaxis(sums.reshape(*shape, -1), -1, 0)

    ended = np.flatnonzero(spells.cause != CENSORED)
    row, group = np.divmod(last_cell[ended], cells.groups)
    place = (row * cells.causes + spells.cause[ended]) * cells.groups + group
    lives, rest = spells.count[ended], rest[ended]

    def by_cause(weights: Array) -> Array:
        flat = np.bincount(place, weights, minlength=len(sums) * cells.causes)
        return flat.reshape(*shape[:2], cells.causes, cells.groups).astype(float, copy=False)

    result = {
        "events": by_cause(lives),
        "exposure": measure[kernel.EXPOSURE],
        "at_start": measure[kernel.AT_START],
        "entries": measure[kernel.ENTRIES],
        "exits": measure[kernel.EXITS],
        "net_early": measure[kernel.NET_EARLY],
        "rest_of_year": by_cause(lives * rest),
        "leaving": by_cause(lives * (rest > 0)),
        "leaving_early": by_cause(lives * (rest > 0.5 + TOLERANCE)),
    }
    if spells.amount is not None:
        result |= {
            "events_amount": by_cause(lives * spells.amount[ended]),
            "events_amount_squared": by_cause(lives * spells.amount[ended] ** 2),
            "exposure_amount": measure[kernel.BY_AMOUNT],
            "exposure_amount_squared": measure[kernel.BY_AMOUNT_SQUARED],
        }
    return result


def completed(sums: dict[str, Array]) -> dict[str, Array]:
    """The variables of the table, from the sums over all spells."""
    result = dict(sums)

    def less_other_causes(net: Array, own: Array) -> Array:
        return net[:, :, None] - (own.sum(axis=2, keepdims=True) - own)

    net, net_early = sums["entries"] - sums["exits"], result.pop("net_early")
    result["exposure_initial"] = sums["exposure"][:, :, None] + result.pop("rest_of_year")
    result["net_entries"] = less_other_causes(net, result.pop("leaving"))
    result["net_entries_early"] = less_other_causes(net_early, result.pop("leaving_early"))
    return result


def _plane(spells: Observed, clock: Clock, cells: Cells) -> kernel.Plane:
    def classes(edges: Integers, values: Integers) -> Integers:
        return np.maximum(np.searchsorted(edges, values, side="right") - 1, 0)

    first, last = clock.year_of(spells.start.min()), clock.year_of(spells.end.max())
    ages = np.arange(last - FIRST_YEAR - spells.lifelines.cohort.min() + 3)
    years = np.arange(FIRST_YEAR, last + 2)
    return kernel.Plane(
        clock.new_years,
        _per_unit(clock.new_years),
        clock.marks,
        _per_unit(clock.marks),
        clock.tolerance,
        age_cell=classes(cells.age, ages) * len(cells.calendar) * cells.groups,
        year_cell=classes(cells.calendar, years) * cells.groups,
        family_edges=_family_edges(clock, first, last, spells.lifelines.shift),
    )


def _per_unit(edges: Array) -> float:
    return (len(edges) - 1) / (edges[-1] - edges[0])


def _family_edges(clock: Clock, first_year: int, last_year: int, shift: Array) -> Array:
    """Just before and after each shift that puts a birthday or a mid-year on a 1 January."""
    years = np.arange(first_year, last_year + 2)[:, None] - FIRST_YEAR
    nearby = years + np.arange(-2, 3)
    middles = (clock.marks[nearby] + clock.marks[nearby + 1]) / 2
    critical = np.unique(clock.new_years[years] - np.stack([clock.marks[nearby], middles]))
    edges = np.concatenate([critical - clock.tolerance, critical + clock.tolerance])
    return edges[(edges >= shift.min()) & (edges <= shift.max())]
