"""Where the two ends of each spell fall."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from decrement.models.arrays import Instants, Places
from decrement.models.clock import Clock, by_day
from decrement.models.lexis.observed import Observed

# When in its year of age a spell starts or ends. Mid-year itself is late.
EARLY, LATE, ON_BIRTHDAY = range(3)
# A mark and such a time share one number, the time in its lowest bits, to be looked up together.
_BITS = 2
_WHEN = (1 << _BITS) - 1


@dataclass(frozen=True)
class Ends:
    """One end of each spell."""

    piece: Places
    """Its number along the lifeline; see `triangles`."""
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
