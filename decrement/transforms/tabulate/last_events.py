"""Finds a window that runs on after the events stop, as when the last file of claims is missing."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from decrement.datasets.spells import Spells
from decrement.datasets.tally import SpellSums
from decrement.models.arrays import Instants, Integers
from decrement.models.clock import FIRST_YEAR, NEVER, are_whole, month_of
from decrement.models.lexis import CENSORED

_WITH_EVENTS, _AT_THE_END = "month with events", "lives at the end"
# So many events do not fail to happen by chance.
_FEWEST_MISSED = 20


def count_last_events(spells: Spells, closes: float) -> Counter[tuple]:
    """The months that have events, and the lives who are there as the window closes."""
    if not spells.has_calendar or closes >= NEVER:
        return Counter()
    near, ends = spells.clock.tolerance, spells.end.take(np.flatnonzero(spells.cause != CENSORED))
    if are_whole(ends) and ends.size:  # few days differ
        ends = np.flatnonzero(np.bincount(ends - ends.min())) + ends.min()
    months = np.flatnonzero(np.bincount(_months(spells, ends - near)))
    there = (spells.start < closes) & ~spells.clock.before(spells.end, closes)
    lives = float(np.count_nonzero(there) if spells.count is None else spells.count[there].sum())
    (last,) = _months(spells, np.array([closes - near])).tolist()
    return Counter({(_WITH_EVENTS, n): 1 for n in months.tolist()} | {(_AT_THE_END, last): lives})


def review_last_events(sums: SpellSums) -> Iterator[str]:
    """Dates that are rounded, or events that have a season, leave such gaps earlier as well."""
    months = sorted(seen[1] for seen in sums.evidence if seen[0] == _WITH_EVENTS)
    ends = [(seen[1], lives) for seen, lives in sums.evidence.items() if seen[0] == _AT_THE_END]
    if len(months) < 2 or not ends:
        return
    last, lives = max(ends)
    gap = last - months[-1]
    years = lives * gap / 12
    earlier = sum(np.sum(each.sums.get("exposure", 0)) for each in (sums.main, sums.select)) - years
    if gap < np.diff(months).max() or earlier <= 0:
        return
    if (missed := sums.counts.events_tabulated * years / earlier) >= _FEWEST_MISSED:
        yield (
            f"No event is dated after {_named(months[-1])}, but the window runs on to "
            f"{_named(last)}, by when about {float(f'{missed:.2g}'):,.0f} more would be expected. "
            "Rates are too low if those are missing. Set end under [time] to the last day up to "
            "which exits are known."
        )


def _months(spells: Spells, instants: Instants) -> Integers:
    """Counted from January of `FIRST_YEAR`."""
    if spells.clock.kind == "decimal":
        return ((instants - FIRST_YEAR) * 12).astype(np.int64)
    return month_of(instants).astype(np.int64)


def _named(month: int) -> str:
    return f"{FIRST_YEAR + month // 12}-{month % 12 + 1:02}"
