"""Events and lives at single instants: the anniversaries on which some causes act.

A cause with `timing` is measured against the lives who are there on the anniversary. Among dates,
those lives and that cause's events belong to the window and the year that hold the date.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from decrement.datasets.spells import Spells
from decrement.models.arrays import Array, Instants, Integers, Mask
from decrement.models.clock import NEVER
from decrement.models.lexis import CENSORED
from decrement.models.lexis.pieces import Anniversaries, Timescale, counts_reached, exact_count

MOMENTS = ("start", "end")

# In years: about three days on either side of mid-year, to set the anniversary against.
_NEAR_MID_YEAR = 0.008
# In years: more than leap days can put an anniversary out over a lifetime.
_LEAP_DRIFT = 0.01
_FEWEST_BUNCHED = 10
_SHARE_BUNCHED = 0.1


@dataclass(frozen=True)
class Points:
    """One instant in each of some spells."""

    rows: Integers
    at: Array
    """Just inside the year of age or duration that the point belongs to."""
    dated: Array
    """Just inside the calendar year that it belongs to."""

    def __getitem__(self, chosen: np.ndarray) -> "Points":
        return Points(self.rows[chosen], self.at[chosen], self.dated[chosen])


def moment_of(timing: str) -> str:
    """Whether a cause with this timing acts at the "start" or the "end" of the year."""
    return "start" if timing.startswith("start") else "end"


def last_instants(spells: Spells, rows: Integers) -> Points:
    """Where these spells end. One of no length ends where it starts."""
    near = spells.clock.tolerance
    at = np.maximum(spells.end[rows] - near, spells.start[rows] + near)
    return Points(rows, at, at)


@dataclass(frozen=True)
class TimedSpells:
    """Spells whose timed events are moved to the anniversary that they are dated on."""

    spells: Spells
    timing: Mapping[str, str]
    moved: Mask
    opens: float
    closes: float
    on_eve: bool
    issued: Instants
    """No year closes until after this instant, at whatever age the life then is."""

    @classmethod
    def of(
        cls,
        spells: Spells,
        scale: Timescale,
        timing: Mapping[str, str],
        window: tuple[float, float],
        on_eve: bool,
        has_issue: bool,
    ) -> "TimedSpells":
        """Find the timed events that fall on an anniversary of the table's own clock.

        Without `has_issue`, a spell that starts on a birthday may carry on an earlier one.
        """
        moved, end = np.zeros(len(spells.end), bool), spells.end
        issued = np.broadcast_to(spells.issue if has_issue else -np.inf, len(end))
        for moment in MOMENTS if timing else ():
            rows = np.flatnonzero(_of_causes(spells, timing, moment))
            eve = [0] * (on_eve and moment == "end")
            for earlier in (spells.exit_day, *eve) if rows.size else ():
                day = spells.end[rows] - earlier
                count, anniversary, falls = _anniversary_at(spells, scale, rows, day)
                # An event on the day of issue closes no year.
                if moment == "end":
                    falls &= (count > 0) & spells.clock.before(issued[rows], anniversary)
                end = end.astype(np.result_type(end, anniversary))
                end[rows[falls]], moved[rows[falls]] = anniversary[falls], True
        return cls(replace(spells, end=end), timing, moved, *window, on_eve, issued)

    @property
    def _by_date(self) -> bool:
        return self.spells.clock.kind != "decimal" and not self.on_eve

    @property
    def through_the_year(self) -> Spells:
        """The spells with the moved events censored. One that held just that day is gone."""
        if not self.moved.any():
            return self.spells
        spells = self.spells
        gone = self.moved & ~spells.clock.before(spells.start, spells.end)
        start, end = (np.where(gone, NEVER, each) for each in (spells.start, spells.end))
        return replace(
            spells, start=start, end=end, cause=np.where(self.moved, CENSORED, spells.cause)
        )

    def events(self, moment: str) -> Points:
        """The moved events of the causes that act at this moment, inside the window."""
        rows = np.flatnonzero(self.moved & _of_causes(self.spells, self.timing, moment))
        return self._inside(rows, self.spells.end[rows], moment)

    def off_anniversary(self, events: Points) -> Points:
        """Those of these events whose cause acts only at the end of the year. They count there."""
        at_end = [self.timing.get(name) == "end" for name in self.spells.causes]
        return events[np.array(at_end, bool).take(self.spells.cause[events.rows])]

    def within_the_year(self, yearly: Timescale) -> Points:
        """The events that close a month or quarter, but no year of this clock."""
        events = self.off_anniversary(self.events("end"))
        closing = _anniversary_at(self.spells, yearly, events.rows, self.spells.end[events.rows])[2]
        return events[~closing]

    def at_risk(self, scale: Timescale, moment: str) -> Iterator[Points]:
        """Each life on each anniversary in the window on which it could leave at this moment."""
        spells, before = self.spells, self.spells.clock.before
        leaves = self.moved & _of_causes(spells, self.timing, moment)
        # An event that is dated on the anniversary is seen there, even under another moment.
        stays = self.moved & ~leaves & (moment == "end")
        start = np.maximum(np.minimum(spells.start, spells.end), self.opens)
        end = np.minimum(spells.end, self.closes)
        for rows, instant in counts_reached(start, end, scale, spells.clock):
            first, last = spells.start[rows], spells.end[rows]
            if moment == "start" or (spells.exit_day and not self.on_eve):
                there = ~before(instant, first) & (before(instant, last) | stays[rows])
            else:
                there = before(first, instant)
                if self._by_date:
                    # A row that is cut at the window's opening stands for the one that ends there.
                    opening = ~before(self.opens, instant)
                    if spells.found_in_force is not None:
                        opening |= spells.found_in_force[rows] & ~there
                    left = spells.cause[rows] != CENSORED
                    there = np.where(opening, before(instant, last) | left, there)
            there |= leaves[rows] & ~before(instant, last)
            if moment == "end":
                there &= scale.count(rows, instant + spells.clock.tolerance) > 0
                there &= before(self.issued[rows], instant)
            yield self._inside(rows[there], instant[there], moment)

    def _inside(self, rows: Integers, instant: Instants, moment: str) -> Points:
        near = self.spells.clock.tolerance
        at = instant + (near if moment == "start" else -near)
        dated = instant + near if self._by_date else at
        return Points(rows, at, dated)[(dated >= self.opens) & (dated < self.closes)]


def count_anniversaries(spells: Spells, scales: Mapping[str, Timescale]) -> Counter[tuple]:
    """For each clock and cause: all events, and those on an anniversary, its eve or mid-year."""
    every = np.bincount(spells.cause + 1, spells.count)[1:]
    found: dict[tuple, float] = {}
    for name, scale in scales.items():
        for place in np.flatnonzero(every):
            found["event", name, spells.causes[place], "any"] = float(every[place])
        rows = _near_half_years(spells, scale)
        cause, end = spells.cause[rows], spells.end[rows]
        weight = None if spells.count is None else spells.count[rows]
        count, _, falls = _anniversary_at(spells, scale, rows, end - spells.exit_day)
        days = {"anniversary": falls & (count > 0), "first day": falls & (count == 0)}
        if spells.exit_day:
            days["eve"] = _anniversary_at(spells, scale, rows, end)[2] & ~falls
        share = exact_count(scale, rows, end) % 1
        days["mid-year"] = abs(share - 0.5) < _NEAR_MID_YEAR * scale.per_year
        for day, chosen in days.items():
            sums = np.bincount(cause[chosen], None if weight is None else weight[chosen])
            for place in np.flatnonzero(sums):
                found["event", name, spells.causes[place], day] = float(sums[place])
    return Counter(found)


def _near_half_years(spells: Spells, scale: Timescale) -> Integers:
    """The events that may be near an anniversary or mid-year: a quick test, which few pass."""
    near = spells.cause != CENSORED
    if isinstance(scale, Anniversaries):
        since = spells.end - spells.clock.birthday(scale.lives, 0)
        halves = since.astype(np.float32) * np.float32(2 / spells.clock.year_length)
        near &= abs(halves - np.rint(halves)) < 2 * (_NEAR_MID_YEAR + _LEAP_DRIFT)
    return np.flatnonzero(near)


def bunched_share(evidence: Counter[tuple], clock: str, cause: str) -> float:
    """The share of a cause's events on a clock's anniversaries; 0 unless that is beyond chance.

    Dates that are rounded to the month or quarter put as many events at mid-year.
    """
    every, day, eve, middle = (
        evidence["event", clock, cause, each] for each in ("any", "anniversary", "eve", "mid-year")
    )
    enough = max(_FEWEST_BUNCHED, _SHARE_BUNCHED * every, 3 * middle)
    return (day + eve) / every if day + eve >= enough else 0


def _of_causes(spells: Spells, timing: Mapping[str, str], moment: str) -> Mask:
    """The spells that end by a cause which acts at this moment."""
    timed = [name in timing and moment_of(timing[name]) == moment for name in spells.causes]
    return np.array([*timed, False]).take(spells.cause)


def _anniversary_at(
    spells: Spells, scale: Timescale, rows: Integers, day: Instants
) -> tuple[np.ndarray, Instants, Mask]:
    """The count and the instant of the anniversary at each day, and whether there is one."""
    clock = spells.clock
    # Years of 365.25 days end within a day of the calendar's anniversary.
    near = 1 - clock.tolerance if clock.kind == "365.25" else clock.tolerance
    count = scale.count(rows, day + near)
    anniversary = scale.reaches(rows, count)
    return count, anniversary, abs(anniversary - day) <= near
