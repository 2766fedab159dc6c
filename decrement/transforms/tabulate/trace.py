"""What each record adds to each cell: the tabulation's own pieces, before they are added up."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import xarray as xr

from decrement.config.study import Tabulation
from decrement.datasets.spells import Spells
from decrement.datasets.table import ALL, GROUP_JOINER, group_coordinates
from decrement.datasets.window import window
from decrement.models.arrays import Array, Integers
from decrement.models.lexis import CENSORED
from decrement.models.lexis.pieces import pieces_of
from decrement.transforms.standard.basis import ExpectedRates
from decrement.transforms.tabulate.at_risk import points_at_risk
from decrement.transforms.tabulate.clocks import Counts, SpellClocks
from decrement.transforms.tabulate.expected import Comparison
from decrement.transforms.tabulate.plan import Decisions
from decrement.transforms.tabulate.spells import Observation

# A record and cell is one number that sorts by line and then by time: the line, whether the cell
# is ultimate, its age or duration, its period or age at entry, and a place for each of its causes.
_SHAPE = (2**31, 2, 2**13, 2**14, 2**3)


@dataclass(frozen=True)
class Traced:
    """Spells, and the endings of the figures that are taken from them: "" or "_amount"."""

    spells: Spells
    endings: tuple[str, ...] = ("", "_amount")


class Tracer:
    """Turns spells into rows, under the decisions that were made for the whole table."""

    def __init__(
        self, table: xr.Dataset, settings: Tabulation, decisions: Decisions, taken: Collection[str]
    ) -> None:
        """`taken` are the names of the columns that say which record a row is of."""
        self._table, self._settings, self._decisions = table, settings, decisions
        self._endings = ["", "_amount"] if "events_amount" in table else [""]
        self._expected = _expected_columns(decisions.bases, list(table["cause"].values))
        names = ["exposure", "events", "expected_events"]
        names += [name for each in self._expected.values() for name in each]
        names += [n for n in ("at_risk_start", "at_risk_end", "events_unreported") if n in table]
        self.figures = [name + end for end in self._endings for name in dict.fromkeys(names)]
        taken = {*taken, *self.figures}
        self._groups = [f"group_{n}" if n in taken else n for n in group_coordinates(table)]
        cell = ["age", "calendar", *["entry_age", "duration"] * bool(settings.time.select_period)]
        self.schema = pa.schema(
            [(name, pa.int64()) for name in cell]
            + [(name, pa.string()) for name in ("cause", "group", *self._groups)]
            + [(name, pa.float64()) for name in self.figures]
        )

    def rows(self, traced: Sequence[Traced]) -> tuple[Integers, dict[str, pa.Array]]:
        """The line of each row, and the columns of `schema`."""
        entries = _Entries()
        for each in traced:
            if len(each.spells.lines):
                self._enter(each, entries)
        keys, causes, groups, sums = entries.added_up()
        line, ultimate, first, second, _ = np.unravel_index(keys, _SHAPE)
        pooled = self._settings.grid.calendar == "pooled"
        period = np.full(len(keys), self._table["calendar"].values[0]) if pooled else second
        select = ultimate == 0
        labels = {
            "group": [GROUP_JOINER.join(group) if group else ALL for group in entries.groups],
            **{name: [g[n] for g in entries.groups] for n, name in enumerate(self._groups)},
        }
        columns = {
            "age": pa.array(first, mask=select),
            "calendar": pa.array(period, mask=select),
            "entry_age": pa.array(second, mask=~select),
            "duration": pa.array(first, mask=~select),
            "cause": pa.array([*entries.causes], pa.string()).take(
                pa.array(causes, mask=causes == CENSORED)
            ),
            **{name: pa.array(each, pa.string()).take(groups) for name, each in labels.items()},
        }
        for name in self.figures:
            columns[name] = pa.array(sums.get(name, np.zeros(len(keys))))
            if name.startswith("expected") and not self._decisions.bases:
                columns[name] = pa.nulls(len(keys), pa.float64())
        return line, {name: columns[name] for name in self.schema.names}

    def _enter(self, traced: Traced, entries: "_Entries") -> None:
        spells, settings, decisions = traced.spells, self._settings, self._decisions
        clocks = SpellClocks(spells, settings.time, settings.grid)
        bounds = window(settings.time, settings.grid, spells.clock, spells.has_calendar)
        seen = Observation.of(clocks, bounds, settings, decisions)
        enter, scales = _Entering(entries, clocks, traced.endings), clocks.scales(set())

        within = SpellClocks(spells.take(seen.rows), clocks.time, clocks.grid)
        own = within.scale(clocks.own)
        for pieces in pieces_of(
            seen.inside.start, seen.inside.end, within.scales(set()), spells.clock
        ):
            opens, closes = (
                own.reaches(pieces.rows, pieces.counts[clocks.own] + n) for n in (0, 1)
            )
            years = (pieces.end - pieces.start) / (closes - opens) / own.per_year
            counts = within.with_cells(pieces.rows, pieces.counts)
            enter(["exposure"], seen.rows.take(pieces.rows), counts, years)
        to_come = decisions.pattern.to_come(spells, settings.time) if decisions.pattern else None
        for points in seen.events:
            counts = clocks.at(points, scales)
            enter(["events"], points.rows, counts, 1.0, by_cause=True)
            if to_come is not None:
                late = to_come.take(points.rows)
                enter(["events_unreported"], points.rows, counts, late, by_cause=True)
        if settings.timing:
            for name, points in points_at_risk(seen.timed, seen.events[0], clocks):
                enter([name], points.rows, clocks.at(points, scales), 1.0)
        for rates in decisions.bases if enter.endings else ():
            places = decisions.places(rates, spells.groups)
            seen.compare(_EnteredComparison(rates, places, settings, enter, self._expected), None)


def _expected_columns(
    bases: Sequence[ExpectedRates], causes: Sequence[str]
) -> dict[tuple[str, str], list[str]]:
    """The columns that each basis and cause adds to. The plain one is of the first basis."""
    columns = {}
    for rates in bases:
        wanted = rates.settings.causes or causes
        compared = [c for c in rates.causes if c == ALL or (c in causes and c in wanted)]
        basis = f"expected_events[{rates.name}]" if len(bases) > 1 else "expected_events"
        for cause in compared:
            names = ["expected_events"] * (rates is bases[0]) + [basis]
            names += [f"{basis}[{cause}]"] * (len(compared) > 1)
            columns[rates.name, cause] = list(dict.fromkeys(names))
    return columns


class _Entries:
    """Figures under the key of their record and cell."""

    def __init__(self) -> None:
        self.causes: dict[str, int] = {}
        self.groups: dict[tuple[str, ...], int] = {}
        none = np.zeros(0, np.int64)
        self._places = [np.stack([none] * 3)]
        self._values: list[Mapping[str, Array]] = [{}]

    def add(
        self, keys: Integers, cause: Integers, group: Integers, values: Mapping[str, Array]
    ) -> None:
        self._places.append(np.stack([keys, cause, group]))
        self._values.append(values)

    def added_up(self) -> tuple[Integers, Integers, Integers, dict[str, Array]]:
        """The keys in order, with the cause, the group and the sums of each."""
        keys, cause, group = np.concatenate(self._places, axis=1)
        # An event joins the row of its cell's exposure. A second cause there has a row to itself.
        event = np.flatnonzero(cause != CENSORED)
        kinds, kind = np.unique(np.stack([keys[event], cause[event]]), axis=1, return_inverse=True)
        keys[event] += (np.arange(kinds.shape[1]) - kinds[0].searchsorted(kinds[0]))[kind.ravel()]
        keys, first, row = np.unique(keys, return_index=True, return_inverse=True)
        causes = np.full(len(keys), CENSORED)
        causes[row[event]] = cause[event]
        sums: dict[str, Array] = defaultdict(lambda: np.zeros(len(keys)))
        edges = np.cumsum([each.shape[1] for each in self._places])[:-1]
        for rows, values in zip(np.split(row, edges), self._values, strict=True):
            for name, each in values.items():
                np.add.at(sums[name], rows, each)
        return keys, causes, group[first], sums


class _Entering:
    """Enters figures of one block of spells, weighted by their lives and amounts."""

    def __init__(self, entries: _Entries, clocks: SpellClocks, endings: tuple[str, ...]) -> None:
        self._entries, self.clocks, spells = entries, clocks, clocks.spells
        self.endings = [end for end in endings if not end or spells.amount is not None]
        causes, groups = entries.causes, entries.groups
        places = [causes.setdefault(name, len(causes)) for name in spells.causes]
        self._cause = np.array([*places, CENSORED])[spells.cause]
        places = [groups.setdefault(labels, len(groups)) for labels in spells.groups]
        self._group = np.array(places)[spells.group]

    def __call__(
        self,
        names: Sequence[str],
        rows: Integers,
        counts: Counts,
        each: Array | float,
        by_cause: bool = False,
    ) -> None:
        first, second, select = counts["cell"], counts["period"], counts["select"] == 1
        if select.any():
            first = np.where(select, counts["duration"], first)
            second = np.where(select, counts["entry_age"], second)
        on_grid = counts["cell"] >= 0
        place = (self.clocks.spells.lines[rows], ~select, first, second, np.zeros_like(rows))
        keys = np.ravel_multi_index([x[on_grid].astype(np.int64) for x in place], _SHAPE)
        rows, each = rows[on_grid], np.broadcast_to(each, len(rows))[on_grid]
        weights = self.clocks.weights(rows)
        values = {name + end: weights[end] * each for end in self.endings for name in names}
        cause = self._cause[rows] if by_cause else np.full(len(rows), CENSORED)
        self._entries.add(keys, cause, self._group[rows], values)


class _EnteredComparison(Comparison):
    """Enters the expected events of each piece, in place of adding them to the strata."""

    def __init__(
        self,
        rates: ExpectedRates,
        places: dict[str, Integers],
        settings: Tabulation,
        enter: _Entering,
        columns: Mapping[tuple[str, str], list[str]],
    ) -> None:
        super().__init__(rates, places, enter.clocks, settings)
        self._enter, self._columns = enter, columns

    def _add(
        self, cause: str, what: str, rows: Integers, counts: Counts, each: Array | float
    ) -> None:
        if what == "expected":
            self._enter(self._columns.get((self.rates.name, cause), ()), rows, counts, each)
