"""Sums spells that belong together: the rows of one policy, and the policies of one life.

Each kind of sum is taken from the spells that suit it. By lives, a spell lasts for as long as the
life stays in its group. By amounts, it lasts for as long as the total amount stays the same too.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from decrement.config.study import Tabulation
from decrement.datasets.spells import EpisodeTimes, KeyedSpells
from decrement.datasets.tally import SpellSums, Tally, add_up
from decrement.datasets.window import window
from decrement.models import lexis
from decrement.models.arrays import Integers, Mask
from decrement.models.lexis import CENSORED
from decrement.models.overlap import firsts, numbered, order_by
from decrement.transforms.tabulate.clocks import SpellClocks
from decrement.transforms.tabulate.episodes import cut_spells, span_on, sum_with_episodes
from decrement.transforms.tabulate.plan import SumPlan
from decrement.transforms.tabulate.spells import opening, sum_spells


@dataclass(frozen=True)
class JoinedSums:
    """The sums of some spells, and the rows of them that there is something to say about."""

    sums: SpellSums
    exits: float
    """The events in the window, before any episodes take lives out of risk."""
    rows_used: int
    """The rows that the window sees, and the terminations that end them within it."""
    not_by_lives: Integers
    """Rows whose event in the window counts only by amounts."""
    other_clock: Integers
    """Rows that for some time go by the duration of another policy of their life."""
    other_group: Integers
    """Rows of a life that is in another group at the same time."""


def sum_joined(
    spells: KeyedSpells, plan: SumPlan, episodes: EpisodeTimes | None, compiled: bool
) -> JoinedSums:
    """The sums of whole policies or, if the spells have a `life`, of whole lives.

    Without a `life`, the rows must be in order of policy and time.
    """
    settings, nobody = plan.settings, np.zeros(0, np.int64)
    if not len(spells.start):
        return JoinedSums(SpellSums(), 0, 0, nobody, nobody, nobody)
    seen, end_seen = _in_window(spells, settings)
    used = seen.sum() + (0 if spells.terminated is None else (end_seen & spells.terminated).sum())
    exits, not_by_lives, other_clock, other_group = 0.0, nobody, nobody, nobody
    whole, shares = _with_first_snapshots(spells), None
    if spells.life is not None:
        lives = _Stretches(spells, settings)
        whole, shares = lives.whole, lives.shares()
        not_by_lives = np.flatnonzero(end_seen & (spells.cause != CENSORED) & ~lives.counted)
        other_clock = np.flatnonzero(lives.other_clock & seen & _has_duration(settings))
        other_group = np.flatnonzero(_in_several_groups(spells) & seen)
    if episodes:
        exits = whole.take(np.flatnonzero(_in_window(whole, settings)[1])).events()
        if settings.episodes and settings.episodes.lag:
            whole, shares = _while_recorded(_with_first_snapshots(spells), settings), None
            if spells.life is not None and len(whole.start):
                lives = _Stretches(whole, settings)
                whole, shares = lives.whole, lives.shares()

    def summed(some: KeyedSpells, plan: SumPlan) -> SpellSums:
        if episodes is None or some.episodes is None:
            return sum_spells(some, plan, compiled)
        lagged = replace(some, end=some.end + _lags(some, settings))
        return sum_with_episodes(lagged, some.episodes, episodes, plan)

    by_amounts = _end_to_end(whole, settings)
    by_lives = _end_to_end(replace(by_amounts, amount=None), settings)
    same = len(by_lives.start) == len(by_amounts.start)
    sums = summed(by_amounts if same else by_lives, plan)
    # Whatever the evidence decides, it must decide alike for lives and for amounts.
    plan = replace(plan, evidence=plan.evidence or sums.evidence)
    if not same:
        sums = _with_some_of(sums, summed(by_amounts, plan), lambda name: "amount" in name)
    if shares is not None:
        sums = _with_some_of(sums, summed(shares, plan), _goes_by_shares)
    exits = exits if episodes else sums.counts.events_tabulated
    return JoinedSums(sums, exits, int(used), not_by_lives, other_clock, other_group)


def spells_by_row(
    spells: KeyedSpells, settings: Tabulation, episodes: EpisodeTimes | None
) -> Iterator[tuple[tuple[str, ...], KeyedSpells]]:
    """The spells at risk that `sum_joined` sums, but each under the line of one row.

    Each comes after the endings of the figures that it gives. A life counts under the policy that
    gives it its duration, and an amount under its own policy.
    """
    spells = _with_first_snapshots(spells)
    if settings.episodes and settings.episodes.lag:
        spells = _while_recorded(spells, settings)
    kinds: dict[tuple[str, ...], KeyedSpells] = {("", "_amount"): spells}
    if spells.life is not None and len(spells.start):
        lives = _Stretches(spells, settings)
        kinds = {("",): lives.whole, ("_amount",): lives.policies()}
    for endings, own in kinds.items() if len(spells.start) else ():
        if episodes and own.episodes is not None and settings.episodes:
            lagged = replace(own, end=own.end + _lags(own, settings))
            keys = settings.episodes, settings.time, settings.grid
            yield endings, cast(KeyedSpells, cut_spells(lagged, own.episodes, episodes, *keys)[0])
        else:
            yield endings, own


def _in_window(spells: KeyedSpells, settings: Tabulation) -> tuple[Mask, Mask]:
    """The rows that the window sees, and those whose end it sees."""
    clocks = SpellClocks(spells, settings.time, settings.grid)
    opens, closes = window(settings.time, settings.grid, spells.clock, spells.has_calendar)
    rows = lexis.Observed(clocks.lifelines, spells.start, spells.end, spells.cause, spells.group)
    seen = lexis.cut(rows, opening(clocks, opens), closes, spells.clock)[1]
    return seen, seen & ~spells.clock.before(closes, spells.end)


def _has_duration(settings: Tabulation) -> bool:
    time = settings.time
    by_duration = time.scale == "duration" or time.select_period or time.age_changes != "birthday"
    return bool(by_duration or settings.bases)


class _Stretches:
    """The time of each life in each group, cut wherever one of its policies starts or ends.

    The places at which a life is cut are numbered 0, 2, 4... and the stretches between them 1, 3,
    5... A spell of no length lies on a place, and any other on the stretches that it covers.
    """

    def __init__(self, spells: KeyedSpells, settings: Tabulation) -> None:
        assert spells.life is not None
        assert settings.lives
        self._spells, size = spells, len(spells.start)
        unit = np.tile(numbered(np.column_stack([spells.life, spells.group])), 2)
        times = np.concatenate([spells.start, spells.end])
        order = order_by(unit, times)
        unit, times = unit[order], times[order]
        new = np.r_[True, (unit[1:] != unit[:-1]) | spells.clock.before(times[:-1], times[1:])]
        cut = np.empty(2 * size, np.int64)
        cut[order] = new.cumsum() - 1
        unit, times, opens, closes = unit[new], times[new], cut[:size], cut[size:]

        covers = np.maximum(closes - opens, 1)
        last = covers.cumsum() - 1
        self._row = row = np.repeat(np.arange(size), covers)
        place = 2 * (closes[row] - (last[row] - np.arange(len(row)))) - (closes > opens)[row]
        places, self._stretch = np.unique(place, return_inverse=True)
        self._cause = np.full(len(row), CENSORED, np.int32)
        self._cause[last] = spells.cause

        newest = settings.lives.duration_from == "newest"
        rank = np.empty(size, np.int64)
        rank[np.lexsort((spells.lines, -spells.issue if newest else spells.issue))] = range(size)
        leader = row[firsts(self._stretch, rank[row])]
        self.other_clock = np.zeros(size, bool)
        self.other_clock[row[spells.issue[row] != spells.issue[leader][self._stretch]]] = True

        # A life leaves when no policy is left, by the leading one of those that have an event.
        leaving = firsts(self._stretch, rank[row] + size * (self._cause == CENSORED))
        cause = np.where(np.isin((places + 1) | 1, places), CENSORED, self._cause[leaving])
        cause[(places % 2 == 0) & np.isin(places - 1, places[cause != CENSORED])] = CENSORED
        self.counted = np.zeros(size, bool)
        self.counted[row[leaving[cause != CENSORED]]] = True
        whole = replace(
            spells.take(leader),
            policy=unit[places // 2],
            start=times[places // 2],
            end=times[(places + 1) // 2],
            cause=cause,
            reported=None if spells.reported is None else spells.reported[row[leaving]],
            amount=None if spells.amount is None else self._amounts(self._stretch),
        )
        self.whole = _with_first_snapshots(whole)

    def shares(self) -> KeyedSpells | None:
        """Each stretch's amount split by the way that it ends, if any is not as the life's ends."""
        if self.whole.amount is None or (self._cause == self.whole.cause[self._stretch]).all():
            return None
        share = numbered(np.column_stack([self._stretch, self._cause]))
        first = firsts(share)
        spells = self.whole.take(self._stretch[first])
        return replace(spells, cause=self._cause[first], amount=self._amounts(share))

    def policies(self) -> KeyedSpells:
        """Each policy's own part of each stretch, on the clocks of its life."""
        own = self._spells.take(self._row)
        spells = self.whole.take(self._stretch)
        return replace(spells, cause=self._cause, amount=own.amount, lines=own.lines)

    def _amounts(self, by: Integers) -> np.ndarray:
        assert self._spells.amount is not None
        return np.bincount(by, self._spells.amount[self._row])


def _goes_by_shares(name: str) -> bool:
    """The squares of what is at risk are those of a life's whole amount."""
    of_events = any(word in name for word in ("events", "actual", "completed"))
    return "amount" in name and ("square" not in name or of_events)


def _in_several_groups(spells: KeyedSpells) -> Mask:
    """The rows that start while their life is in another group."""
    assert spells.life is not None
    found = np.zeros(len(spells.start), bool)
    if len(spells.groups) < 2:
        return found
    order = order_by(spells.life, spells.start)
    life, group, start = spells.life[order], spells.group[order], spells.start[order]
    # Ranks raised by life let one running maximum find the row that ends last so far.
    by_end = order_by(life, spells.end[order])
    longest = by_end[np.maximum.accumulate(np.argsort(by_end))][:-1]
    during = spells.clock.before(start[1:], spells.end[order[longest]])
    found[order[1:]] = (life[1:] == life[longest]) & (group[1:] != group[longest]) & during
    return found


def _continues(spells: KeyedSpells) -> Mask:
    """For each row but the first, whether it takes up its policy where the one before left off."""
    follows = ~spells.clock.before(spells.end[:-1], spells.start[1:])
    return (spells.policy[1:] == spells.policy[:-1]) & (spells.cause[:-1] == CENSORED) & follows


def _with_first_snapshots(spells: KeyedSpells) -> KeyedSpells:
    """Mark the rows that no other leads up to. Events dated on their first day are seen."""
    if spells.as_at is None or spells.clock.kind == "decimal":
        return spells
    first = np.r_[True, ~_continues(spells)]
    return replace(spells, found_in_force=first & (spells.start == spells.as_at))


def _end_to_end(spells: KeyedSpells, settings: Tabulation) -> KeyedSpells:
    """One spell for each run of rows that differ in nothing, so that no life leaves and enters."""
    alike = [spells.group, spells.count, spells.amount, spells.episodes]
    alike += [spells.birth.cohort, spells.birth.shift] if spells.birth else []
    alike += [spells.issue, spells.issue_age] if _has_duration(settings) else []
    joins = _continues(spells)
    for column in alike:
        if column is not None:
            joins &= column[1:] == column[:-1]
    if not joins.any():
        return spells
    joined = spells.take(np.flatnonzero(np.r_[~joins, True]))
    first = np.flatnonzero(np.r_[True, ~joins])
    start, found = spells.start[first], spells.found_in_force
    return replace(
        joined,
        start=start,
        issue=np.minimum(joined.issue, start),
        found_in_force=None if found is None else found[first],
    )


def _lags(spells: KeyedSpells, settings: Tabulation) -> np.ndarray:
    """How far the lag of episodes moves each exit back."""
    assert settings.episodes
    moved = [name not in settings.episodes.recorded_after for name in spells.causes]
    lag = span_on(settings.episodes.lag_years, spells.clock)
    return lag * np.array([*moved, True])[spells.cause]


def _while_recorded(spells: KeyedSpells, settings: Tabulation) -> KeyedSpells:
    """The spells less the lag of episodes, which moves the exit of a policy and not of each row."""
    if spells.life is not None:
        policy = numbered(np.column_stack([spells.life, spells.policy]))
        spells = replace(spells, policy=policy).take(order_by(policy, spells.start, spells.end))
    opens = np.r_[True, ~_continues(spells)]
    last = np.flatnonzero(np.r_[opens[1:], True])[opens.cumsum() - 1]
    ends, before = (spells.end - _lags(spells, settings))[last], spells.clock.before
    cause = np.where(before(spells.end, ends), CENSORED, spells.cause[last])
    kept = before(spells.start, ends) | (opens & ~before(ends, spells.start))
    return replace(spells, end=np.minimum(spells.end, ends), cause=cause).take(np.flatnonzero(kept))


def _with_some_of(sums: SpellSums, other: SpellSums, wanted: Callable[[str], bool]) -> SpellSums:
    """The sums, with those of the wanted names taken from the other."""

    def mixed(own: Tally, theirs: Tally) -> Tally:
        kept = {name: x for name, x in own.sums.items() if not wanted(name)}
        taken = {name: x for name, x in theirs.sums.items() if wanted(name)}
        return add_up([Tally(own.axes, kept), Tally(theirs.axes, taken)])

    return replace(
        sums,
        main=mixed(sums.main, other.main),
        select=mixed(sums.select, other.select),
        strata=mixed(sums.strata, other.strata),
        late=mixed(sums.late, other.late),
    )
