"""Actual and expected events of spells, with the standard's force integrated along each."""

from collections import Counter
from typing import Any

import numpy as np

from decrement.config.grid import OLDEST_AGE
from decrement.config.study import Tabulation
from decrement.datasets.table import ALL
from decrement.datasets.tally import STRATUM, Tally
from decrement.errors import Refusal
from decrement.models.arrays import Array, Integers, Mask, in_slices
from decrement.models.lexis.pieces import exact_count, pieces_of
from decrement.transforms.standard.basis import ExpectedRates
from decrement.transforms.standard.strata import (
    BY_AMOUNTS,
    BY_LIVES,
    COLUMNS,
    COMPLETED,
    COMPLETED_AMOUNTS,
    NOT_IN_MARGIN,
    WEIGHTS,
)
from decrement.transforms.tabulate.clocks import CellSums, Counts, SpellClocks
from decrement.transforms.tabulate.instants import MOMENTS, Points, TimedSpells, moment_of

_CELL = ("cell", "period")


def uses_duration(settings: Tabulation, bases: list[ExpectedRates]) -> bool:
    """Whether any figure of the study depends on when duration starts."""
    time = settings.time
    named = {
        name for b in bases for by in (b.settings.factors, *(b.settings.by or ())) for name in by
    }
    looked_up = {clock for basis in bases for clock in basis.clocks}
    by_duration = time.scale == "duration" or time.select_period or time.age_changes != "birthday"
    return bool(by_duration or {"duration", "entry_age"} & (named | looked_up))


class Comparison:
    """Sums the actual and expected events of one block of spells under one basis."""

    def __init__(
        self,
        rates: ExpectedRates,
        places: dict[str, Integers],
        clocks: SpellClocks,
        settings: Tabulation,
        compiled: bool = False,
    ) -> None:
        self.rates, self.clocks, self.timing = rates, clocks, settings.timing
        spells, self._protected = clocks.spells, settings.protected
        self._places, self._compiled = places, compiled
        if spells.birth is None and rates.clocks & {"age", "entry_age"}:
            raise Refusal(
                f"{rates.key('table')}, or a table beside it, goes by age, but the records give no "
                "ages. Name birth, entry_age or issue_age under [input.columns]."
            )
        # The table's own years are the unit of time, so the total is the same on any grid.
        self._own = rates.own_clock or ("age" if clocks.own == "age" else "duration")
        self._age = self._clock_of_ages(settings)
        margins = self._margins(settings)
        columns = {self._own, *rates.clocks, *(name for each in margins for name in each)}
        self._scales = clocks.scales(columns | {self._age} if rates.settings.ages else columns)
        wanted = rates.settings.causes or settings.causes
        self._causes = [c for c in rates.causes if c == ALL or not wanted or c in wanted]
        groups = len(spells.groups)
        self._sums = {
            c: [CellSums(("select", *each), groups) for each in margins] for c in self._causes
        }
        self.lacking: Counter[tuple] = Counter()

    def add_exposure(self, rows: Integers, start: np.ndarray, end: np.ndarray) -> None:
        """Add the time that these spells spend between these instants."""
        clocks, clock = self.clocks, self.clocks.spells.clock
        if self._compiled and "step" not in self._scales:
            long = clock.before(start, end)
            self._add_by_strata(rows[long], start[long], end[long])
            rows, start, end = rows[~long], start[~long], end[~long]
        within = SpellClocks(clocks.spells.take(rows), clocks.time, clocks.grid)
        scales = {name: within.scale(name) for name in self._scales}
        lives = within.spells.birth if self._own == "age" else within.since_issue
        assert lives
        for pieces in pieces_of(start, end, scales, clock):
            years = (pieces.end - pieces.start) / clock.lengths.take(
                lives.cohort.take(pieces.rows) + pieces.counts[self._own]
            )
            counts = within.with_cells(pieces.rows, pieces.counts)
            spell, counts, years = self._chosen(rows.take(pieces.rows), counts, years)
            for cause in self._causes:
                if self._moment(cause) is None:
                    self._expect(
                        cause,
                        spell,
                        counts,
                        years,
                        by_chance=self.rates.runs_on(self._timings(cause)),
                    )
                self._sums[cause][0].add(
                    counts, self._group(spell), {"exposure": years * clocks.weights(spell)[""]}
                )

    def add_events(self, events: Points, to_come: Array | None = None) -> None:
        """Add these events and, under initial exposure, the rest of the year after each.

        `to_come` are the unreported events that each spell's event stands for.
        """
        for cause in self._causes:
            own = events[self._counted(cause).take(self.clocks.spells.cause[events.rows])]
            rest = 1 - exact_count(self._scales[self._own], own.rows, own.at) % 1
            rows, counts, rest = self._chosen(own.rows, self.clocks.at(own, self._scales), rest)
            self._add(cause, "actual", rows, counts, 1.0)
            if to_come is not None:
                weight = 1 + to_come.take(rows)
                self._add(cause, "completed", rows, counts, weight)
                self._add(cause, "variance_completed", rows, counts, weight**2)
            if self.rates.runs_on(self._timings(cause)):
                # It shows the events, so it is kept apart until small counts have their stand-ins.
                what = "run_on" if self._protected else "expected"
                self._expect(cause, rows, counts, rest, by_chance=True, what=what)

    def add_at_risk(self, timed: TimedSpells, off_anniversary: Points) -> None:
        """Add what is expected of the lives at each anniversary, for causes that act only then."""
        yearly = self.clocks.scale("age" if self.clocks.own == "age" else "duration")
        for moment in MOMENTS:
            causes = [cause for cause in self._causes if self._moment(cause) == moment]
            also = [off_anniversary, timed.within_the_year(yearly)] if moment == "end" else []
            for points in (*timed.at_risk(yearly, moment), *also) if causes else ():
                ones = np.ones(len(points.rows))
                rows, counts, ones = self._chosen(
                    points.rows, self.clocks.at(points, self._scales), ones
                )
                for cause in causes:
                    self._expect(cause, rows, counts, ones, by_chance=True)

    def tally(self) -> Tally:
        """The sums by stratum and group."""
        spells = self.clocks.spells
        margins = [(cause, each) for cause, sums in self._sums.items() for each in sums]
        labels = [
            (self.rates.name, cause, *values)
            for cause, margin in margins
            for values in margin.labels_on(COLUMNS, NOT_IN_MARGIN)
        ]
        if not labels:
            return Tally()
        quantities = BY_LIVES + BY_AMOUNTS * (spells.amount is not None)
        if spells.reported is not None:
            quantities += COMPLETED + COMPLETED_AMOUNTS * (spells.amount is not None)
        if self._protected:
            quantities += tuple(x.replace("actual", "run_on") for x in quantities if "actual" in x)
        # Tallies whose labels are in order add up quickest.
        order = sorted(range(len(labels)), key=labels.__getitem__)
        sums = {
            name: np.concatenate([each.of(name) for _, each in margins]).take(order, axis=0)
            for name in quantities
        }
        return Tally({STRATUM: [labels[n] for n in order], "group": spells.groups}, sums)

    def _add_by_strata(self, rows: Integers, start: np.ndarray, end: np.ndarray) -> None:
        """The same as `add_exposure` in compiled code, for spells that have some length."""
        from decrement.models.lexis.strata import ExpectedSums, numbered_pieces

        clocks, groups = self.clocks, len(self.clocks.spells.groups)
        names = sorted(self._scales, key=lambda name: name != self._own)
        scales: list[Any] = [self._scales[name] for name in names]
        margins = [margin for each in self._sums.values() for margin in each]
        sums = {margin: ExpectedSums(groups) for margin in margins}
        spells = ((rows[some], start[some], end[some]) for some in in_slices(len(rows)))
        for pieces in numbered_pieces(spells, scales, self._kinds()):
            new, counts = pieces.new_rows, dict(zip(names, pieces.new_counts, strict=True))
            chosen, counts, ones = self._chosen(
                np.arange(len(new)), clocks.with_cells(new, counts), np.ones(len(new))
            )
            for cause, own in self._sums.items() if len(new) else ():
                rates = np.zeros(len(chosen))
                if self._moment(cause) is None:
                    by_chance = self.rates.runs_on(self._timings(cause))
                    rates = self._rate(cause, new[chosen], counts, ones, by_chance)
                for margin in own:
                    sums[margin].assign(pieces.new, chosen, margin.rows_of(counts), rates)
            given = clocks.weights(pieces.rows)
            weights = [np.full(len(pieces.rows), given.get(ending, 0.0)) for ending in WEIGHTS]
            for each in sums.values():
                each.add(pieces, self._group(pieces.rows), weights)
        for own in self._sums.values():
            for margin in own:
                *expected, years = sums.pop(margin).result(len(margin.labels))
                for ending, values in zip(clocks.weights(rows[:0]), expected, strict=False):
                    margin.of(WEIGHTS[ending].format("expected"))[:] += values
                if margin is own[0]:
                    margin.of("exposure")[:] += years

    def _kinds(self) -> Integers:
        """A number for each spell, shared by those with one age at issue and one set of rates."""
        alike = np.unique(np.stack(list(self._places.values())), axis=1, return_inverse=True)[1]
        kinds, entry_age = alike.ravel().take(self.clocks.spells.group), self.clocks.entry_age
        return kinds if entry_age is None else kinds * (OLDEST_AGE + 2) + entry_age

    def _clock_of_ages(self, settings: Tabulation) -> str:
        """The clock that `ages` goes by: attained age, unless the study knows only durations."""
        by_age = self.rates.clocks & {"age", "entry_age"}
        no_ages = self.clocks.spells.birth is None or (
            settings.time.scale == "duration" and not by_age
        )
        return "duration" if no_ages else "age"

    def _margins(self, settings: Tabulation) -> list[tuple[str, ...]]:
        """The table's cells, and then the clocks of each breakdown that these do not give."""
        spells, time, keys = self.clocks.spells, settings.time, self.rates.settings
        columns = {"duration": "duration"}
        if spells.birth:
            columns["entry_age"] = "entry_age"
        # A study whose standard calls its durations ages does the same in its breakdowns.
        named_age = spells.birth is None or (self.rates.ages_are_durations and not self.rates.name)
        columns["age"] = "cell" if self.clocks.own == "age" or named_age else "age"
        if spells.has_calendar:
            columns["calendar"] = "calendar" if settings.grid.calendar == "pooled" else "period"
        wanted: list[tuple[str, ...]] = [*(keys.by or ()), keys.factors]
        if keys.by is None:
            has_issue = settings.input.columns.issue or uses_duration(settings, [self.rates])
            wanted += [("age",), ("duration",) * bool(has_issue)]
        if time.select_period:
            wanted.append(("entry_age", "duration"))
        each = {frozenset(columns[name] for name in by if name in columns) for by in wanted}
        further = [
            one for one in each if not any(one < other for other in each) and not one <= {*_CELL}
        ]
        margins = [_CELL, *sorted(tuple(sorted(one)) for one in further)]
        if not settings.protected:
            return margins
        # Each stratum must lie in one cell, whose count may need a stand-in.
        cell = {*_CELL, *("entry_age", "duration") * bool(time.select_period)}
        return list(dict.fromkeys(tuple(sorted(cell | set(each))) for each in margins))

    def _chosen(
        self, rows: Integers, counts: Counts, size: Array
    ) -> tuple[Integers, Counts, Array]:
        """Those that are on the grid and within `ages`."""
        chosen = counts["cell"] >= 0
        if ages := self.rates.settings.ages:
            age = (
                counts["entry_age"] + counts["duration"] if self.rates.select else counts[self._age]
            )
            chosen &= (age >= ages[0]) & (age <= ages[1])
        if chosen.all():
            return rows, counts, size
        return rows[chosen], {name: each[chosen] for name, each in counts.items()}, size[chosen]

    def _counted(self, cause: str) -> Mask:
        """Which of the spells' causes are set against the rates of this one."""
        listed = self.rates.settings.causes if cause == ALL else [cause]
        return np.array(
            [listed is None or name in listed for name in self.clocks.spells.causes], bool
        )

    def _timings(self, cause: str) -> set[str | None]:
        listed = self.rates.settings.causes if cause == ALL else [cause]
        return {self.timing.get(name) for name in listed or self.timing} or {None}

    def _moment(self, cause: str) -> str | None:
        """The one instant of the year at which all that is set against these rates happens."""
        first, *others = self._timings(cause)
        return moment_of(first) if first in MOMENTS and not others else None

    def _expect(
        self,
        cause: str,
        rows: Integers,
        counts: Counts,
        size: Array,
        by_chance: bool,
        what: str = "expected",
    ) -> None:
        rate = self._rate(cause, rows, counts, size, by_chance)
        self._add(cause, what, rows, counts, rate * size)

    def _rate(
        self, cause: str, rows: Integers, counts: Counts, size: Array, by_chance: bool
    ) -> Array:
        """The chance or the force. Where there is none it is 0, and noted if `size` is not."""
        groups = {key: places.take(self._group(rows)) for key, places in self._places.items()}
        rate = (self.rates.probabilities if by_chance else self.rates.forces)(counts, cause, groups)
        if (missing := np.isnan(rate)).any():
            rate = np.where(missing, 0, rate)
            missing &= size > 0
            at = ({name: x[missing] for name, x in each.items()} for each in (counts, groups))
            self.lacking |= self.rates.lacking(next(at), cause, next(at))
        return rate

    def _add(
        self, cause: str, what: str, rows: Integers, counts: Counts, each: Array | float
    ) -> None:
        weights = self.clocks.weights(rows).items()
        values = {WEIGHTS[ending].format(what): weight * each for ending, weight in weights}
        group = self._group(rows)
        for margin in self._sums[cause]:
            margin.add(counts, group, values)

    def _group(self, rows: Integers) -> Integers:
        return self.clocks.spells.group.take(rows)
