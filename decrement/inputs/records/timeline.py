"""Birth, entry and exit, from whichever dates, ages and lengths a record gives."""

from dataclasses import dataclass

import numpy as np

from decrement.config.time import Time
from decrement.models.arrays import Array, Instants
from decrement.models.clock import DAYS_PER_YEAR, Clock, Lifelines

PER_YEAR = {"years": 1.0, "months": 12.0, "days": DAYS_PER_YEAR}


@dataclass(frozen=True)
class Timeline:
    """The three points of each spell. An exit date is here the start of its day."""

    birth: Lifelines | None
    entry: Instants
    exit: Instants


def timeline(given: dict[str, Instants], clock: Clock, time: Time) -> Timeline:
    """Work out the points from the roles that `Layout` chose, none of them blank."""
    if not given.keys() & {"birth", "entry", "exit"}:
        zero = np.zeros_like(next(iter(given.values())))
        given = given | {"birth" if given.keys() & {"entry_age", "exit_age"} else "entry": zero}
    birth = _birth(given, clock, time)
    points = {point: given.get(point) for point in ("entry", "exit")}
    for point in points:
        if points[point] is None and birth and f"{point}_age" in given:
            points[point] = clock.instant_at(birth, given[f"{point}_age"])
    entry, exit_ = points.values()
    if entry is None:
        assert exit_ is not None
        entry = _after(exit_, -given["followup"], clock, time)
    if exit_ is None:
        exit_ = _after(entry, given["followup"], clock, time)
    return Timeline(birth, entry, exit_)


def _birth(given: dict[str, Instants], clock: Clock, time: Time) -> Lifelines | None:
    if "birth" in given:
        return clock.born_at(given["birth"])
    for point in ("entry", "exit"):
        if point in given and f"{point}_age" in given:
            return clock.aged(given[f"{point}_age"], given[point])
    for point, age, sign in (("entry", "exit_age", -1), ("exit", "entry_age", 1)):
        if point in given and age in given:
            years = given["followup"] / PER_YEAR[time.followup_unit]
            return clock.aged(given[age] + sign * years, given[point])
    return None


def _after(instant: Instants, length: Array, clock: Clock, time: Time) -> Array:
    if clock.kind == "decimal":
        return instant + length / PER_YEAR[time.followup_unit]
    if time.followup_unit == "days":
        return instant + length
    return clock.instant_at(clock.born_at(instant), length / PER_YEAR[time.followup_unit])
