"""Events that have happened but are not yet reported.

Each known event stands for ``1 / share`` of them, where the share is that which a chain ladder
expects to be reported by now of its month. So the events to come have the cell, the clocks and the
amount of the known ones, and every breakdown has them. The shares depend on all the records, and
come to each part as evidence.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from decrement.config.time import Time
from decrement.datasets.reconciliation import Note
from decrement.datasets.spells import Spells
from decrement.datasets.tally import Axes, Tally
from decrement.datasets.variables import TABULATED
from decrement.datasets.window import extraction
from decrement.models.arrays import Array, Instants, Integers
from decrement.models.chain_ladder import development, reported_shares
from decrement.models.clock import FIRST_YEAR, Clock, month_start
from decrement.models.lexis import CENSORED
from decrement.transforms.tabulate.clocks import SpellClocks
from decrement.transforms.tabulate.instants import Points

# A group has a development factor of its own where that rests on so many events.
OWN_FACTOR_FROM = 500
_INCOMPLETE = 0.01
# With fewer events in a year, a group's share is mostly the chance of their dates.
_FEWEST_IN_A_GROUP = 100
_LITTLE_KNOWN = 0.1

_REPORTS = "reports"
_MARGINS = ("delay", "months seen")
_WINDOW_CLOSES = "months seen at the window's end"


def _month(instant: Instants, clock: Clock) -> Integers:
    """The calendar month of each day. A decimal year on a month's edge closes that month."""
    near = clock.tolerance
    return clock.month_place(instant - near if clock.kind == "decimal" else instant + near)


def _last_whole_month(time: Time, clock: Clock) -> tuple[int, float]:
    """The last month that had ended at the extraction, and the share of the next that had."""
    instant = extraction(time, clock)
    (month,) = clock.month_place(np.array([instant + clock.tolerance])).tolist()
    if clock.kind == "decimal":
        return month - 1, max(12 * instant - (month + 12 * FIRST_YEAR), 0.0)
    first, following = month_start(np.array([month, month + 1])).tolist()
    return month - 1, (instant - first) / (following - first)


def count_reports(spells: Spells, time: Time, window: tuple[float, float]) -> Counter[tuple]:
    """The window's events by their delay, and by how long their month has been seen.

    Reports in a month that the extraction cuts short would understate its share, and are left out.
    """
    assert spells.reported is not None
    clock, end = spells.clock, spells.end
    inside = clock.before(window[0], end) & ~clock.before(window[1], end)
    rows = np.flatnonzero(inside & (spells.cause != CENSORED))
    day, reported = end[rows] - spells.exit_day, spells.reported[rows]
    month, last = _month(day, clock), _last_whole_month(time, clock)[0]
    known = np.maximum(_month(np.where(np.isnan(reported), day, reported), clock), month)
    rows, month, known = (each[known <= last] for each in (rows, month, known))
    found: dict[tuple, float] = {}
    for margin, months in zip(_MARGINS, (known - month, last - month), strict=True):
        keys = np.column_stack([spells.cause[rows], spells.group[rows], months])
        kinds, places = np.unique(keys, axis=0, return_inverse=True)
        sums = np.bincount(places.ravel(), None if spells.count is None else spells.count[rows])
        for (cause, group, n), events in zip(kinds.tolist(), sums.tolist(), strict=True):
            found[_REPORTS, spells.causes[cause], margin, n, *spells.groups[group]] = float(events)
    if len(rows):
        closes = np.array([window[1] - (clock.kind != "decimal")])
        found[_WINDOW_CLOSES, last - int(_month(closes, clock)[0])] = 1
    return +Counter(found)


@dataclass(frozen=True)
class ReportingPattern:
    """The share of events that is reported by each delay, from 0 months on."""

    shares: dict[tuple[str, tuple | None], Array]
    """By cause and group. Under None are those of all groups together."""

    @classmethod
    def of(cls, evidence: Counter[tuple]) -> "ReportingPattern":
        """The chain ladder of each cause, with the own factors of the groups that are large."""
        counts: dict[str, dict[tuple, list]] = defaultdict(lambda: defaultdict(list))
        for seen in sorted(seen for seen in evidence if seen[0] == _REPORTS):
            counts[seen[1]][seen[4:]].append((_MARGINS.index(seen[2]), seen[3], evidence[seen]))
        shares: dict[tuple[str, tuple | None], Array] = {}
        for cause, groups in counts.items():
            longest = max(months for each in groups.values() for _, months, _ in each)
            margins = np.zeros((len(groups), 2, longest + 1))
            for own, each in zip(margins, groups.values(), strict=True):
                margin, months, events = zip(*each, strict=True)
                own[margin, months] = events
            shared = np.array(development(*margins.sum(axis=0)))
            shares[cause, None] = reported_shares(*shared)
            for group, own in zip(groups, margins, strict=True):
                if own[0].sum() >= OWN_FACTOR_FROM:
                    sums = np.array(development(*own))
                    chosen = np.where(sums[1] >= OWN_FACTOR_FROM, sums, shared)
                    shares[cause, group] = reported_shares(*chosen)
        return cls(shares)

    @property
    def digest(self) -> int:
        """A number that differs between patterns."""
        text = repr([(key, each.round(12).tolist()) for key, each in self.shares.items()])
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:7])

    def to_come(self, spells: Spells, time: Time) -> Array:
        """For each spell, the unreported events that its own event stands for."""
        rows, found = np.flatnonzero(spells.cause != CENSORED), np.zeros(len(spells.end))
        last, part = _last_whole_month(time, spells.clock)
        seen = last - _month(spells.end[rows] - spells.exit_day, spells.clock)
        kind = spells.cause[rows].astype(np.int64) * len(spells.groups) + spells.group[rows]
        order = np.argsort(kind, kind="stable")
        kinds, firsts = np.unique(kind[order], return_index=True)
        for each, own in zip(kinds.tolist(), np.split(order, firsts[1:]), strict=False):
            cause, group = divmod(each, len(spells.groups))
            shared = self.shares.get((spells.causes[cause], None))
            shares = self.shares.get((spells.causes[cause], spells.groups[group]), shared)
            if shares is not None:
                known = np.interp(seen[own] + part, np.arange(-1, len(shares)), np.r_[0, shares])
                found[rows[own]] = 1 / np.where(known > 1e-9, known, 1) - 1
        return found


def sum_unreported(events: Sequence[Points], to_come: Array, clocks: SpellClocks) -> Tally:
    """The events of each year that are known and that are to come, under the one age 0."""
    spells, scales = clocks.spells, clocks.scales({"calendar"})
    counts = [clocks.at(points, scales) for points in events]
    on_grid = np.concatenate([each["cell"] >= 0 for each in counts])
    if not on_grid.any():
        return Tally()
    rows = np.concatenate([points.rows for points in events])[on_grid]
    year = np.concatenate([each["calendar"] for each in counts])[on_grid]
    years, column = np.unique(year, return_inverse=True)
    weights = clocks.weights(rows)
    values = {"events_reported": weights[""], "events_unreported": weights[""] * to_come[rows]}
    if "_amount" in weights:
        values["events_unreported_amount"] = weights["_amount"] * to_come[rows]
    sums = {
        name: np.zeros((1, len(years), len(spells.causes), len(spells.groups))) for name in values
    }
    for name, each in values.items():
        np.add.at(sums[name][0], (column, spells.cause[rows], spells.group[rows]), each)
    axes: Axes = {"age": [0], "calendar": years.tolist()}
    return Tally(axes | {"cause": spells.causes, "group": spells.groups}, sums)


def with_unreported(table: xr.Dataset, late: Tally, axes: Axes) -> xr.Dataset:
    """The table with these sums, gathered into its periods. `axes` are the table's."""
    names = ["events_reported", "events_unreported"]
    names += ["events_unreported_amount"] * ("events_amount" in table)
    years = late.axes["calendar"]
    by_year = late.on(axes | {"age": [0], "calendar": years}).sums
    period = np.searchsorted(table["calendar"].values[1:], years, "right")
    sums = {name: np.zeros([table.sizes[d] for d in TABULATED[name].dims]) for name in names}
    for name in by_year:
        np.add.at(sums[name], period, by_year[name][0])
    return TABULATED.add_to(table, **sums)


def review_reports(late: Tally, evidence: Counter[tuple]) -> Iterator[Note]:
    """How many events are to come, the years that are incomplete, and where the estimate fails."""
    if not late.sums:
        return
    known, to_come = (late.sums[f"events_{name}"][0] for name in ("reported", "unreported"))
    yield Note(
        "tabulate",
        f"An estimated {to_come.sum():,.1f} events are still to be reported, beside the "
        f"{known.sum():,.0f} that are known. The rates are of the known ones alone.",
    )
    missing = to_come / np.maximum(known + to_come, 1e-9) * (known >= _FEWEST_IN_A_GROUP)
    shares = ReportingPattern.of(evidence).shares
    closes = next((seen[1] for seen in evidence if seen[0] == _WINDOW_CLOSES), -1)
    for place, cause in enumerate(late.axes["cause"]):
        if not known[:, place].any():
            continue
        years = []
        for at, year in enumerate(late.axes["calendar"]):
            late_events, events = to_come[at, place].sum(), known[at, place].sum()
            whole, worst = late_events / max(events + late_events, 1e-9), missing[at, place].max()
            if max(whole, worst / 2) >= _INCOMPLETE:
                more = f", and up to {worst:.1%} in a group" * bool(worst > 2 * whole)
                years.append(f"{year} lacks about {late_events:,.1f} ({whole:.1%}{more})")
        if years:
            text = (
                f'The events of "{cause}" are incomplete, so the latest rates are too low: '
                f"{'; '.join(years)}. Set an earlier end under [time], or allow for "
                "events_unreported."
            )
            yield Note("tabulate", text, warning=True)
        for text in _doubts(cause, shares.get((cause, None)), closes):
            yield Note("tabulate", text, warning=True)


def _doubts(cause: str, shares: Array | None, seen_at_end: int) -> Iterator[str]:
    if shares is None or len(shares) < 2 or shares[(len(shares) - 1) // 2] < 1 - _INCOMPLETE:
        yield (
            f'The window is too short to show how late "{cause}" can be reported, so '
            "events_unreported may be too low. Set an earlier start under [time], or give the "
            "records of earlier years."
        )
    months = 0 if shares is None else int(np.count_nonzero(shares < _LITTLE_KNOWN))
    if months > max(seen_at_end, 0):
        yield (
            f'Under {_LITTLE_KNOWN:.0%} of the events of "{cause}" are known in the last '
            f"{months - seen_at_end} of the window's months. The estimate for them is "
            "unsteady, and is 0 where none is known. Set an earlier end under [time]."
        )
