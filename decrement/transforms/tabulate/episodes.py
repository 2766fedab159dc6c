"""Cuts spells of observation at their episodes, into spells at risk and spells away."""

from dataclasses import dataclass, replace

import numpy as np

from decrement.config.grid import Grid
from decrement.config.input import Episodes
from decrement.config.time import Time
from decrement.datasets.spells import NO_LIFE, EpisodeTimes, Spells
from decrement.datasets.tally import SpellSums, Tally, add_up
from decrement.datasets.window import window
from decrement.errors import Refusal
from decrement.models.arrays import Array, Integers
from decrement.models.clock import Clock
from decrement.models.lexis import CENSORED
from decrement.transforms.tabulate.plan import SumPlan
from decrement.transforms.tabulate.spells import sum_spells


@dataclass(frozen=True)
class _Absences:
    """When each episode takes its life out of risk and gives it back, by life and time.

    A first entry belongs to nobody, so that every spell has an episode before it.
    """

    life: Integers
    leaves: Array
    returns: Array

    def begun_by(self, life: Integers, instant: Array) -> Integers:
        """The last episode, of this life or an earlier one, that has begun by each instant."""
        # Complex numbers sort by their real part and then by their imaginary part.
        return np.searchsorted(self.life + 1j * self.leaves, life + 1j * instant, "right") - 1


def sum_with_episodes(
    spells: Spells, life: Integers, episodes: EpisodeTimes, plan: SumPlan
) -> SpellSums:
    """The sums of the time at risk, and `time_away` and `events_away`."""
    settings = plan.settings
    assert settings.episodes is not None
    at_risk, away = cut_spells(
        spells, life, episodes, settings.episodes, settings.time, settings.grid
    )
    untimed = SumPlan(settings.model_copy(update={"bases": {}, "timing": {}}))
    sums, absent = sum_spells(at_risk, plan), sum_spells(away, untimed).main
    tallies = [sums.main, _as_away(absent, 1), _as_away(sums.main, 0)]
    return replace(sums, main=add_up(tallies))


def _as_away(tally: Tally, weight: int) -> Tally:
    """Exposure and events under the names for those away. Weight 0 only makes the names exist."""
    names = {"exposure": "time_away", "events": "events_away"} if "exposure" in tally.sums else {}
    return Tally(tally.axes, {new: weight * tally.sums[old] for old, new in names.items()})


def cut_spells(
    spells: Spells,
    life: Integers,
    episodes: EpisodeTimes,
    settings: Episodes,
    time: Time,
    grid: Grid,
) -> tuple[Spells, Spells]:
    """The stretches at risk, and those away. An exit ends whichever of them it falls in."""
    if settings.cause in spells.causes:
        raise Refusal(
            f'[episodes] cause "{settings.cause}" is also a way in which records end. '
            "Give the episodes another name."
        )
    tolerance = spells.clock.tolerance
    spells = _while_recorded(spells, settings, time, grid)
    observed = np.flatnonzero(spells.end >= spells.start - tolerance)
    spells, life = spells.take(observed), life[observed]
    absences = _absences(episodes, settings, time, spells.clock)
    before = absences.begun_by(life, spells.start + tolerance)
    inside = np.maximum(absences.begun_by(life, spells.end + tolerance) - before, 0)

    # Each spell falls into rounds: away after one episode, then at risk until the next.
    rows = np.repeat(np.arange(len(life)), inside + 1)
    turn = np.arange(len(rows)) - np.searchsorted(rows, rows)
    episode, last = before[rows] + turn, turn == inside[rows]
    whole = replace(spells.take(rows), causes=[*spells.causes, settings.cause])
    start = np.where(turn > 0, absences.leaves[episode], whole.start)
    end = np.where(last, whole.end, absences.leaves.take(episode + 1, mode="clip"))
    returns = absences.returns[episode]
    absent = (absences.life[episode] == life[rows]) & ((turn > 0) | (returns > start + tolerance))
    back = np.where(absent, np.minimum(returns, end), start)
    exits_away = last & absent & (back >= end - tolerance)

    at_risk = replace(
        whole, start=back, end=end, cause=np.where(last, whole.cause, len(spells.causes))
    )
    away = replace(whole, start=start, end=back, cause=np.where(exits_away, whole.cause, CENSORED))
    return at_risk.take(np.flatnonzero(~exits_away)), away.take(np.flatnonzero(absent))


def span_on(years: float, clock: Clock) -> float:
    """A length of time on the clock; among dates, in whole days."""
    return years if clock.kind == "decimal" else round(years * clock.year_length)


def _while_recorded(spells: Spells, settings: Episodes, time: Time, grid: Grid) -> Spells:
    """The spells up to the last instant at which an event would still come to be recorded."""
    lag, tolerance = span_on(settings.lag_years, spells.clock), spells.clock.tolerance
    closes = window(time, grid, spells.clock, spells.has_calendar)[1] - lag
    unmoved = [n for n, cause in enumerate(spells.causes) if cause in settings.recorded_after]
    end = spells.end - np.where(np.isin(spells.cause, unmoved), 0, lag)
    cause = np.where(end <= closes + tolerance, spells.cause, CENSORED)
    return replace(spells, end=np.minimum(end, closes), cause=cause)


def _absences(episodes: EpisodeTimes, settings: Episodes, time: Time, clock: Clock) -> _Absences:
    whole_day = clock.kind != "decimal" and time.exit_day == "included"
    shift = whole_day - span_on(settings.lag_years, clock)
    return _Absences(
        life=np.append(NO_LIFE - 1, episodes.life),
        leaves=np.append(0, episodes.start + shift),
        returns=np.append(0, episodes.end + shift + span_on(settings.pause_years, clock)),
    )
