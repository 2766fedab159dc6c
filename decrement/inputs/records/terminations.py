"""Reads the file of terminations, and ends each spell by the one that holds for it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from decrement.config.input import Terminations
from decrement.config.study import Tabulation
from decrement.datasets.spells import Digests, KeyedSpells
from decrement.errors import Refusal
from decrement.inputs.files.inference import infer_formats
from decrement.inputs.files.sheet import Rows, Sheet
from decrement.inputs.records.columns import RecordColumns, RecordRows, place_of
from decrement.inputs.records.digests import Secret
from decrement.inputs.records.findings import LINE_BITS, Findings, Problem
from decrement.inputs.records.left_out import LeftOut
from decrement.inputs.records.shuffle import digests_of
from decrement.inputs.records.spells import read_causes, summary_of_bad_rows
from decrement.inputs.records.summary import Summary
from decrement.inputs.records.times import read_instants, read_reported
from decrement.models.arrays import Array, Instants, Integers, Mask, Places
from decrement.models.clock import NEVER, clock
from decrement.models.lexis import CENSORED
from decrement.models.overlap import firsts

_UNKNOWN = Problem(
    "unknown id",
    "has no record that can be used",
    "Ids are matched as text, so 007 is not 7. Check id under [terminations.columns].",
)
_IN_NO_SPELL = Problem(
    "termination in no spell",
    "has no spell that holds the date of this termination; the nearest is in {other}",
    "Check the dates, and exit under [terminations.columns].",
)
_SECOND = Problem(
    "second termination",
    "is already ended in {other}",
    'Say which holds under [terminations], as with keep = "earliest" or prefer = ["death"].',
)
_PASSED_OVER = Problem(
    "passed over",
    "Terminations repeat or give way to another of their spell, and count as outside the window",
    warning=False,
)
OF_ROWS_LEFT_OUT = Problem(
    "left out",
    "Terminations of records that only and leave_out pass over count as outside the window",
    warning=False,
)
_REVISED = Problem(
    "revised",
    "Snapshots give an exit that a later snapshot changes. The later one holds",
    "To choose otherwise, list the exits in a file of [terminations], with keep or prefer.",
)


@dataclass(frozen=True)
class Exits:
    """Ends of policies, before they are matched to spells."""

    policy: Digests
    end: Instants
    cause: Places
    causes: list[str]
    lines: Integers
    own: Mask
    """Whether it stands on a row of the records, and not in the file of terminations."""
    reported: Array | None

    def take(self, rows: Integers | Mask) -> "Exits":
        """These rows."""
        columns = {name: x[rows] for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, **columns)  # type: ignore[arg-type]

    def events(self) -> float:
        """How many events the rows hold."""
        return float(np.count_nonzero(self.cause != CENSORED))

    def after(self, spells: KeyedSpells, rows: Integers) -> "Exits":
        """The exits of these rows of the spells, and then these exits."""
        names = ("policy", "end", "cause", "lines")
        both = {n: np.concatenate([getattr(spells, n)[rows], getattr(self, n)]) for n in names}
        own, reported = np.r_[np.ones(len(rows), bool), self.own], None
        if spells.reported is not None:
            # An event that several rows repeat was known with the first of their reports.
            days = pd.Series(np.r_[spells.reported[rows], self.reported])
            same = [both["policy"], both["end"], both["cause"]]
            reported = days.groupby(same).transform("min").to_numpy()
        return Exits(**both, causes=self.causes, own=own, reported=reported)


def find_termination_columns(sheet: Sheet, settings: Terminations) -> RecordColumns:
    """Find the columns of a sheet of terminations, or refuse it."""
    named, places = settings.columns.model_dump(exclude_none=True), {}
    roles = ["id", "exit", "status"][: 2 if settings.cause else 3]
    for role in roles + ["reported"] * bool(named.get("reported")):
        one = ', or give every row one cause with cause = "death"' * (role == "status")
        places[role] = place_of(sheet, role, named.get(role, role), "terminations", one)
    times = list(dict.fromkeys(places[role] for role in ("exit", "reported") if role in places))
    formats = infer_formats(sheet, settings, times=times)
    if formats.dated and set(times) - formats.dated:
        raise Refusal(
            f"{sheet.name}: one of exit and reported holds dates, and the other decimal years. "
            "Write both in the same way."
        )
    return RecordColumns(sheet.name, sheet.header, places, [], formats, [])


def read_terminations(
    block: Rows, columns: RecordColumns, settings: Tabulation, part: int, secret: Secret
) -> tuple[Exits, Summary]:
    """The good rows of one part of the terminations, and the summary of the bad ones."""
    assert settings.terminations
    rows, time = RecordRows(block, columns), settings.time
    if only := settings.terminations.cause:
        cause, causes, censors = np.zeros(len(rows), np.int32), [only], True
    else:
        cause, causes, censors = read_causes(rows, settings)
    policy, blank = digests_of(rows.column("id"), secret)
    rows.check(blank, "blank id", "{id} is blank")
    on = clock(time.year if columns.dated else "decimal")
    end = read_instants(rows, "exit", on, time)
    reported = read_reported(rows, on, time, end, cause != CENSORED)
    rows.signs.look_at_events(end, (cause != CENSORED) & ~rows.bad, columns.dated)
    end = end + int(columns.dated and time.exit_day == "included")
    lines = block.lines.astype(np.int64) + (part << LINE_BITS)
    exits = Exits(policy, end, cause, causes, lines, np.zeros(len(rows), bool), reported)
    summary = summary_of_bad_rows(rows, block, exits.take(rows.bad).events(), censors)
    return exits.take(~rows.bad), summary


def holders(spells: KeyedSpells, until: Instants, exits: Exits) -> tuple[Integers, Mask]:
    """For each exit the nearest row of its policy, or else -1; and whether that row holds it.

    The rows are in order of policy and start, and each holds the time after its start `until`.
    """
    if not len(spells.start):
        return np.full(len(exits.end), -1), np.zeros(len(exits.end), bool)
    near, before = spells.clock.tolerance, spells.clock.before
    # Complex numbers sort by their real part and then by their imaginary part.
    later = np.searchsorted(
        spells.policy + 1j * spells.start, exits.policy + 1j * (exits.end - near)
    )
    earlier, later = np.maximum(later - 1, 0), np.minimum(later, len(until) - 1)
    has_earlier, has_later = (spells.policy[row] == exits.policy for row in (earlier, later))
    has_earlier &= before(spells.start[earlier], exits.end)
    inside = has_earlier & ~before(until[earlier], exits.end)
    # An exit at the very start makes a spell of no length.
    at_start = has_later & (abs(spells.start[later] - exits.end) <= near) & (not spells.exit_day)
    at_start &= ~inside
    row = np.where(has_earlier & ~at_start, earlier, np.where(has_later, later, -1))
    return row, inside | at_start


def end_spells(
    spells: KeyedSpells,
    exits: Exits,
    left_out: LeftOut | None,
    settings: Terminations | None,
    findings: Findings,
) -> KeyedSpells:
    """The spells, in order of policy and start, with the terminations that they hold."""
    has_event = spells.cause != CENSORED
    if left_out:
        row, held = holders(spells, spells.end, exits)
        since = left_out.earliest(exits.policy)
        theirs = ~held & np.where(row < 0, np.isfinite(since), since <= exits.end)
        findings.note(OF_ROWS_LEFT_OUT, exits.lines[theirs])
        exits = exits.take(~theirs)
    row, held = holders(spells, np.where(has_event, NEVER, spells.end), exits)
    for problem, bad in ((_UNKNOWN, row < 0), (_IN_NO_SPELL, (row >= 0) & ~held)):
        lost = exits.take(bad)
        others = lost.lines if problem is _UNKNOWN else spells.lines[row[bad]]
        findings.reject(problem, lost.lines, others, lost.events())
    rivals = np.unique(row[held & np.append(has_event, False)[row]])
    exits, row = exits.take(held).after(spells, rivals), np.r_[rivals, row[held]]
    won = winners(exits, row, np.zeros(len(row)), spells, settings, findings)
    return ended(spells, row[won], exits.take(won))


def winners(
    exits: Exits,
    spell: Integers,
    stated: Instants,
    spells: KeyedSpells,
    settings: Terminations | None,
    findings: Findings,
) -> Integers:
    """Of the exits of each spell, the one that holds. `stated` is the day of an exit's snapshot."""
    prefer, keep = (settings.prefer, settings.keep) if settings else ((), None)
    ranks = [prefer.index(name) if name in prefer else len(prefer) for name in exits.causes]
    rank = np.array([*ranks, len(prefer)])[exits.cause]
    dated = exits.end * {None: 0.0, "earliest": 1.0, "latest": -1.0}[keep]
    # A record that is merely no longer observed does not contradict a termination.
    yields = exits.own & (exits.cause == CENSORED)
    order = (yields, rank, dated, ~exits.own, -stated, exits.end, exits.lines)
    best = firsts(spell, *order)[spell]

    lost = (best != np.arange(len(best))) & ~yields
    same_day = abs(exits.end - exits.end[best]) <= spells.clock.tolerance
    repeats = same_day & (exits.cause == exits.cause[best])
    settled = repeats & (exits.own[best] | bool(prefer or keep))
    settled |= (rank > rank[best]) | (~same_day & bool(keep))
    bad = lost & ~settled & ~exits.own
    findings.reject(_SECOND, exits.lines[bad], exits.lines[best[bad]], exits.take(bad).events())
    findings.note(_REVISED, exits.lines[lost & ~settled & exits.own])
    findings.note(_PASSED_OVER, exits.lines[lost & settled])
    return np.unique(best)


def ended(spells: KeyedSpells, rows: Integers, exits: Exits) -> KeyedSpells:
    """The spells with these rows ended by these exits."""
    end, cause = spells.end.astype(np.result_type(spells.end, exits.end)), spells.cause.copy()
    terminated = np.zeros(len(end), bool)
    end[rows], cause[rows], terminated[rows] = exits.end, exits.cause, ~exits.own
    reported = None
    if spells.reported is not None:
        reported = spells.reported.copy()
        reported[rows] = exits.reported
    return replace(spells, end=end, cause=cause, terminated=terminated, reported=reported)
