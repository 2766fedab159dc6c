"""Finds a window that is wider than the events, as when the claims cover only some of its years."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from decrement.datasets.spells import Spells
from decrement.datasets.tally import SpellSums
from decrement.models.arrays import Array, Instants
from decrement.models.clock import FIRST_YEAR, NEVER, are_whole
from decrement.models.lexis import CENSORED

# Each is counted by month, from January of `FIRST_YEAR`.
_EVENTS, _COMING, _GOING = "events in", "lives coming in", "lives going in"
# So many events do not fail to happen by chance.
_FEWEST_MISSED = 20
_FEWEST_MONTHS = 2


def count_by_month(spells: Spells, bounds: tuple[float, float]) -> Counter[tuple]:
    """All the events, and the lives who come into the window and go out of it."""
    if not spells.has_calendar:
        return Counter()
    near, event = spells.clock.tolerance, np.flatnonzero(spells.cause != CENSORED)
    start, end = np.clip(spells.start, *bounds), np.clip(spells.end, *bounds)
    counted = {
        _EVENTS: _by_month(spells, spells.end.take(event), -near, None),
        _COMING: _by_month(spells, start, near, spells.count),
        _GOING: _by_month(spells, end, near, spells.count),
    }
    return Counter(
        {
            (what, month): float(lives[month])
            for what, lives in counted.items()
            for month in np.flatnonzero(lives).tolist()
        }
    )


def review_missing_events(sums: SpellSums) -> Iterator[str]:
    """Dates that are rounded, or events that have a season, leave such gaps in between as well."""
    events, coming, going = (
        {seen[1]: lives for seen, lives in sums.evidence.items() if seen[0] == what}
        for what in (_EVENTS, _COMING, _GOING)
    )
    if len(events) < 2 or not going:
        return
    months = np.arange(min(coming | going), max(coming | going) + 1)
    # Those who stay to the end of each month.
    lives = np.cumsum([coming.get(month, 0) - going.get(month, 0) for month in months.tolist()])
    first, last, widest = min(events), max(events), np.diff(sorted(events)).max()
    if not (lived := lives[(months >= first) & (months <= last)].sum()) > 0:
        return
    for gap, word, month, key in (
        (months < first, "before", first, "start"),
        (months > last, "after", last, "end"),
    ):
        missed = sums.counts.events_tabulated * lives[gap].sum() / lived
        length = np.count_nonzero(lives[gap] > 1e-6)
        if length >= max(widest, _FEWEST_MONTHS) and missed >= _FEWEST_MISSED:
            yield (
                f"No event is dated {word} {FIRST_YEAR + month // 12}-{month % 12 + 1:02}, but "
                f"lives are observed for {length} months {word} that, in which about "
                f"{float(f'{missed:.2g}'):,.0f} would be expected. Rates are too low if those are "
                f"missing. Set {key} under [time] to the {key} of what the exits cover."
            )


def _by_month(spells: Spells, instants: Instants, ahead: float, lives: Array | None) -> Array:
    if not instants.size or instants.max() >= NEVER:
        return np.zeros(0)
    if are_whole(instants):  # few days differ
        first = instants.min()
        lives = np.bincount(instants - first, lives).astype(float)
        instants = np.arange(len(lives)) + first
    return np.bincount(spells.clock.month_place(instants + ahead), lives).astype(float)
