"""Where the two ends of each spell fall."""

from dataclasses import dataclass

import numpy as np

from decrement.models.arrays import Array, Integers
from decrement.models.clock import Clock
from decrement.models.lexis.observed import Observed

# When in its year of age a spell starts or ends. Mid-year itself is late.
EARLY, LATE, ON_BIRTHDAY = range(3)


@dataclass(frozen=True)
class Ends:
    """One end of each spell."""

    piece: Integers
    """Its number along the lifeline; see `triangles`."""
    mark: Integers
    since_birthday: Array
    when: np.ndarray


def ends_of(spells: Observed, clock: Clock) -> tuple[Ends, Ends]:
    """The first instants and the last. A spell of no length ends where it starts."""
    shift, near = spells.lifelines.shift, clock.tolerance

    unshifted = spells.start - shift
    mark = clock.mark_place(unshifted, near)
    since = unshifted - clock.marks.take(mark)
    late = since >= (clock.lengths / 2 - near).take(mark)
    when = late.view(np.int8) + (since <= near).view(np.int8) * np.int8(ON_BIRTHDAY)
    first = Ends(mark + clock.year_place(spells.start, near), mark, since, when)

    unshifted = spells.end - shift
    mark = np.maximum(clock.mark_place(unshifted, -near), first.mark)
    since, length = unshifted - clock.marks.take(mark), clock.lengths.take(mark) - near
    when = (since >= (length - near) / 2).view(np.int8) + (since >= length).view(np.int8)
    piece = np.maximum(mark + clock.year_place(spells.end, -near), first.piece)
    return first, Ends(piece, mark, since, when)
