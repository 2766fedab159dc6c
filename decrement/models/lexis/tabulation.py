"""Exposure, events and movements of spells on a grid of age and calendar time.

A spell is a first part of a year of age, some whole years, and a last part. The two parts go
straight to their cells, and the whole years are pooled, so the work is the same for every spell.
"""

import numpy as np

from decrement.models.arrays import Array, Integers
from decrement.models.clock import Clock
from decrement.models.lexis.observed import CENSORED, Observed
from decrement.models.lexis.plane import EARLY, ON_BIRTHDAY, Cells, Plane, Stretches
from decrement.models.lexis.pooling import add_whole_years

# Spells are taken this many at a time, so that the arrays stay in the processor's cache.
BATCH = 40_000


def tabulate(spells: Observed, clock: Clock, cells: Cells) -> dict[str, Array]:
    """Sums by age, calendar, perhaps cause, and group.

    The sums of two blocks add up, even if each has causes that the other lacks.
    """
    weighted = [""] if spells.amount is None else ["", "_amount", "_amount_squared"]
    plane = Plane(clock, cells, len(weighted))
    names = [
        *(f"events{suffix}" for suffix in weighted),
        "rest_of_year",
        "leaving",
        "leaving_early",
    ]
    by_cause = np.zeros((len(names), cells.causes * plane.exposure.shape[1]))
    for first in range(0, len(spells.start), BATCH):
        _add_spells(plane, by_cause, spells[first : first + BATCH])

    arrivals, exits = (x.reshape(*plane.shape, 3) for x in (plane.arrivals, plane.exits))
    exposures = plane.exposure.reshape(-1, *plane.shape)
    by_cause = np.moveaxis(by_cause.reshape(len(names), cells.causes, *plane.shape), 1, 3)
    return {
        **dict(zip(names, by_cause, strict=True)),
        **{f"exposure{suffix}": x for suffix, x in zip(weighted, exposures, strict=True)},
        "at_start": arrivals[..., ON_BIRTHDAY],
        "entries": arrivals[..., EARLY:].sum(axis=-1),
        "exits": exits.sum(axis=-1),
        "net_early": arrivals[..., EARLY] - exits[..., : EARLY + 1].sum(axis=-1),
    }


def _add_spells(plane: Plane, by_cause: Array, spells: Observed) -> None:
    clock, lives, near = plane.clock, spells.lifelines, plane.clock.tolerance
    weights = {0: spells.count}
    if spells.amount is not None:
        weights |= {1: spells.count * spells.amount, 2: spells.count * spells.amount**2}
    first = clock.mark_place(spells.start - lives.shift + near)
    last = np.maximum(clock.mark_place(spells.end - lives.shift - near), first)

    def in_year_of_age(mark: Integers) -> Stretches:
        row = spells.group + plane.age_cell.take(mark - lives.cohort)
        birthday, length = clock.marks.take(mark) + lives.shift, clock.lengths.take(mark)
        start = np.maximum(spells.start, birthday)
        end = np.maximum(np.minimum(spells.end, birthday + length), start)
        return Stretches(row, birthday, length, start, end, weights)

    years = last - first
    plane.add(in_year_of_age(first).take(np.flatnonzero(years > 0)))
    whole = np.flatnonzero(years > 1)
    if len(whole):
        ages = first.take(whole) + 1, last.take(whole)
        pooled = {power: weight.take(whole) for power, weight in weights.items()}
        add_whole_years(plane, lives[whole], spells.group.take(whole), *ages, pooled)
    final = in_year_of_age(last)
    _add_endings(plane, by_cause, final, plane.add(final), spells.cause)


def _add_endings(
    plane: Plane, by_cause: Array, final: Stretches, cell: Integers, cause: Integers
) -> None:
    """Count how each spell ends. One that lasts to the end of its year of age is no exit."""
    lived = final.end - final.birthday
    when = plane.timing(lived, final.length)
    leaving = final.weights[0] * (lived < final.length - plane.clock.tolerance)
    np.add.at(plane.exits, cell * 3 + when, leaving * (cause == CENSORED))

    event = np.flatnonzero(cause != CENSORED)
    place = cause.take(event) * plane.exposure.shape[1] + cell.take(event)
    leaving, rest = leaving.take(event), 1 - lived.take(event) / final.length.take(event)
    events = [weight.take(event) for weight in final.weights.values()]
    sums = [*events, leaving * rest, leaving, leaving * (when.take(event) <= EARLY)]
    for total, weight in zip(by_cause, sums, strict=True):
        np.add.at(total, place, weight)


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
