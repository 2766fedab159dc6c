"""Sums the events of causes that act at an instant, and the lives at risk of them."""

from collections.abc import Iterator

import numpy as np

from decrement.datasets.tally import SpellSums, Tally
from decrement.models.arrays import Mask
from decrement.transforms.tabulate.clocks import CellSums, SpellClocks
from decrement.transforms.tabulate.instants import MOMENTS, Points, TimedSpells, moment_of

# What the other sums of the main table need to know of an event that opens its year.
_AT_THE_START = ("rest_of_year", "leaving", "leaving_early")


def sum_at_risk(
    timed: TimedSpells, during: Points, clocks: SpellClocks
) -> tuple[SpellSums, Mask, float]:
    """The sums, the spells that add to them, and the number of events on anniversaries.

    `during` are the events inside the window that are on no anniversary. They are in the other
    sums already, but a cause that acts only at an instant counts them as timed too.
    """
    sums = _TimedSums(clocks)
    for name, points in points_at_risk(timed, during, clocks):
        sums.add(points, name)
    only_timed = np.array(
        [timed.timing.get(name) in MOMENTS for name in clocks.spells.causes], bool
    )
    sums.add(during[only_timed.take(clocks.spells.cause[during.rows])], "events_timed")
    events = 0.0
    for moment in MOMENTS:
        points = timed.events(moment)
        events += sums.add(points, "events", opens_the_year=moment == "start")
        sums.add(points, "events_timed")
    return sums.result(), sums.used, events


def points_at_risk(
    timed: TimedSpells, during: Points, clocks: SpellClocks
) -> Iterator[tuple[str, Points]]:
    """The lives at risk on each anniversary, under the name of their variable."""
    for moment in sorted(set(map(moment_of, timed.timing.values()))):
        for points in timed.at_risk(clocks.scale(clocks.own), moment):
            yield f"at_risk_{moment}", points
    yield "at_risk_end", timed.off_anniversary(during)


class _TimedSums:
    """Sums of points in the main table and in the select table."""

    def __init__(self, clocks: SpellClocks) -> None:
        self._clocks, self._scales = (
            clocks,
            clocks.scales({"calendar"} if clocks.spells.has_calendar else set()),
        )
        groups = len(clocks.spells.groups)
        self._tables = [
            CellSums((*each, "cause"), groups)
            for each in (("cell", "period"), ("duration", "entry_age"))
        ]
        self._years: list[int] = []
        self.used = np.zeros(len(clocks.spells.start), bool)

    def add(self, points: Points, name: str, opens_the_year: bool = False) -> float:
        """Add each point's lives and amounts under a name, and give the lives on the grid."""
        spells, total = self._clocks.spells, 0.0
        counts = self._clocks.at(points, self._scales)
        by_cause = name.startswith("events")
        counts["cause"] = (
            spells.cause[points.rows] if by_cause else np.zeros(len(points.rows), np.int8)
        )
        for select, table in enumerate(self._tables):
            chosen = (counts["select"] == select) & (counts["cell"] >= 0)
            if not (rows := points.rows[chosen]).size:
                continue
            weights = self._clocks.weights(rows)
            values = {name + ending: weight for ending, weight in weights.items()}
            if opens_the_year and not select:
                values |= dict.fromkeys(("at_start", *_AT_THE_START), weights[""])
                values["rest_of_year"] = weights[""] / self._clocks.time.steps_per_year
            table.add({c: counts[c][chosen] for c in table.columns}, spells.group[rows], values)
            self.used[rows] = True
            total += float(np.broadcast_to(weights[""], len(rows)).sum())
            if "calendar" in counts:
                self._years += [int(f(counts["calendar"][chosen])) for f in (np.min, np.max)]
        return total

    def result(self) -> SpellSums:
        """The sums as tallies."""
        years = (min(self._years), max(self._years)) if self._years else ()
        main, select = map(self._tally, self._tables)
        return SpellSums(main, select, years)

    def _tally(self, table: CellSums) -> Tally:
        if not table.labels:
            return Tally()
        spells, (age, calendar, cause) = self._clocks.spells, np.array(table.labels).T
        (ages, row), (periods, column) = (
            np.unique(x, return_inverse=True) for x in (age, calendar)
        )
        shape = len(ages), len(periods), max(len(spells.causes), 1), len(spells.groups)
        sums = {}
        for name in table.sums:
            values = np.zeros(shape)
            values[row, column, cause] = table.of(name)
            sums[name] = values.sum(axis=2) if name.startswith("at_") else values
        axes = {"age": ages.tolist(), "calendar": periods.tolist(), "cause": spells.causes}
        return Tally(axes | {"group": spells.groups}, sums)
