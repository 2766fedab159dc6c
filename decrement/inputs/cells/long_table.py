"""The long table that every layout is read into: figures, each with the labels of its cell."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from decrement.config.time import Time
from decrement.datasets.reconciliation import Note
from decrement.datasets.variables import PROBABILITIES
from decrement.errors import Refusal
from decrement.inputs.faults import CheckedRows, Fault
from decrement.inputs.files.labels import Labels
from decrement.models.arrays import Array, Integers, Mask

STAGE = "tabulate"
AXES = ("age", "calendar", "cause")
# The further axes that a standard may have.
CLOCKS = ("issue_age", "duration", "policy_year")
ADJUSTMENTS = ("factor", "improvement")
# These stand on the rows of the events, and go to the same causes.
EVENT_AMOUNTS = ("events_amount", "events_amount_squared")
EXPOSURE_AMOUNTS = ("exposure_amount", "exposure_amount_squared")
# What a published life table gives for whole classes of age.
OVER_CLASS = ("nqx", "lx")
BY_CAUSE = ("events", "population", *PROBABILITIES, *OVER_CLASS, *ADJUSTMENTS, *EVENT_AMOUNTS)
# A total that a layout knows to be one, whatever the study lists as `totals`.
TOTAL_LABEL = "(total)"
# The cause of the rows of a block that has no cause column. No file can hold this label.
NO_CAUSE = "\0"
# Likewise the age of the rows of a side table that has no ages.
NO_AGE = NO_CAUSE
# The kind of label that tells a cell's Lexis triangles apart. It makes no groups.
COHORT = "Lexis cohort"
# The place of a row that has none along an axis.
NOWHERE = -1


@dataclass(frozen=True)
class FigureRoles:
    """The roles to read: all of `needed`, any of `optional`, and the first found of `one_of`."""

    needed: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    one_of: tuple[str, ...] = ()
    clocks: tuple[str, ...] = ()
    """Those of `CLOCKS` that may label the figures, beside age or in its place."""
    scale: str = ""
    """For the study's own input: whether its `age` is an age or a duration."""
    time: Time = field(default_factory=Time)
    """How a register's dates become ages."""

    @property
    def axes(self) -> tuple[str, ...]:
        """The kinds of label that are no groups."""
        return (*AXES, *self.clocks)

    @property
    def roles(self) -> tuple[str, ...]:
        return (*self.needed, *self.one_of, *self.optional)


@dataclass(eq=False)
class Register:
    """What reading has shown of the files of one table that has a row for each event."""

    has_lower_edges: bool
    """Whether the study says that bare ages are the edges of classes."""
    squares_amounts: bool
    """Whether the squares of the amounts are summed, as they are if no table of counts has any."""
    years: set[int] = field(default_factory=set)
    first: float | None = None
    """With `last`, the range of the events' dates, as decimal years."""
    last: float | None = None
    only: dict[str, set[str]] = field(default_factory=dict)
    """With `leave_out`: by kind of label, what the study's keys let the register have."""
    leave_out: dict[str, set[str]] = field(default_factory=dict)
    bad_rows: int = 0
    """The rows that were rejected before they were counted."""

    def admits(self, kind: str, label: str) -> bool:
        """Whether a row with this label would have been read."""
        return label in self.only.get(kind, {label}) and label not in self.leave_out.get(kind, ())

    def note_times(self, times: Array) -> None:
        if times.size:
            self.first = float(times.min(initial=np.inf if self.first is None else self.first))
            self.last = float(times.max(initial=self.last or 0))


@dataclass(frozen=True)
class FigureBlock:
    """Figures from one file that have the same roles and the same kinds of label."""

    file: str
    lines: Integers
    labels: dict[str, Labels]
    """Age, and perhaps calendar and cause; any other name is that of a group column."""
    values: dict[str, Array]
    """By role; NaN where the file has a blank or a mark for missing."""
    columns: dict[str, str]
    """The file's own name for a role or label."""
    unreadable: Mask
    """Rows with a figure that is no number. The layout has reported them."""
    unlisted: tuple[str, ...] = ()
    """The clocks among the labels that were found by the name of their column alone."""
    population_at: str | None = None
    """If the exposures are head counts: at which end of the year."""
    register: Register | None = None
    """If each row is the count of a register's rows: that register."""
    lines_of: Callable[[Integers], Iterator[Integers]] | None = None
    """For a register: all the lines that some rows count."""

    def without_rows(self) -> "FigureBlock":
        """What is known of the block as a whole, which keeps none of its arrays in memory."""
        none = np.zeros(0, np.int64)
        values = dict.fromkeys(self.values, np.zeros(0))
        return replace(self, lines=none, labels={}, values=values, unreadable=none > 0)

    def has_figure(self) -> Mask:
        """The rows that have a figure in any role."""
        return np.logical_or.reduce([~np.isnan(values) for values in self.values.values()])


@dataclass
class ParsedFiles:
    """The figures of all files of a source, with the faults and notes that reading them gave."""

    wanted: FigureRoles
    blocks: list[FigureBlock] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    detected: dict[str, dict[str, str]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    left_out: dict[str, list[Integers]] = field(default_factory=dict)
    """For each file, the lines that `only` and `leave_out` pass over."""
    unfiltered: dict[str, str] = field(default_factory=dict)
    """For each name under those keys, a file that has no such column or label."""
    registers: list[Register] = field(default_factory=list)
    all_rows_split: bool = True
    """False if a row could not be split into its columns, so that its cell is not known."""
    is_abridged: bool = False
    """Whether a file says that its chances span their classes, so that they were converted."""
    unused_columns: dict[str, list[str]] = field(default_factory=dict)
    """For each file, the columns that are not read."""
    cause_codes: dict[str, str] = field(default_factory=dict)
    """The code of a cause's label, where the file gives both."""
    age_bases: dict[str, str] = field(default_factory=dict)
    """For each file that declares it: whether ages are "last", "nearest" or "next" birthday."""

    def add_unsplit(self, faults: list[Fault], register: Register | None) -> None:
        """Take the rows that could not be split. In a register each is just one event lost."""
        self.faults += faults
        if register:
            register.bad_rows += sum(len(fault.lines) for fault in faults)
        else:
            self.all_rows_split &= not faults

    def note(self, text: str, warning: bool = False) -> None:
        """Say this once."""
        if (note := Note(STAGE, text, warning)) not in self.notes:
            self.notes.append(note)

    def warn(self, text: str) -> None:
        self.note(text, warning=True)


class LongTable(CheckedRows):
    """All blocks as one table. A line of a wide file gives a row for each of its figures."""

    def __init__(self, parsed: ParsedFiles) -> None:
        self.parsed, blocks = parsed, parsed.blocks
        self._sizes = [len(block.lines) for block in blocks]
        self._starts = np.cumsum([0, *self._sizes])
        files = list(dict.fromkeys(block.file for block in blocks))
        places = {file: place for place, file in enumerate(files)}
        of_block = np.array([places[block.file] for block in blocks], np.int32)
        super().__init__(
            Labels(np.repeat(of_block, self._sizes), files) if len(files) > 1 else files[0],
            _joined([block.lines for block in blocks]),
        )
        self._blocks = [block.without_rows() for block in blocks]
        self.labels = {name: _joined_labels(blocks, name) for name in label_names(blocks)}
        self.values: dict[str, Array] = {
            role: _joined([_figures(block, role) for block in blocks])
            for role in dict.fromkeys(role for block in blocks for role in block.values)
        }
        self.bad = np.concatenate([block.unreadable for block in blocks])
        self.by_cause = next(role for role in BY_CAUSE if role in self.values)
        """The role that gives each row its cause. Those not in `BY_CAUSE` belong to a cell."""

    def having(self, role: str) -> Mask:
        """The rows whose block has this role, be the figure there or not."""
        return np.repeat([role in block.values for block in self._blocks], self._sizes)

    def from_register(self, register: Register | None = None) -> Mask:
        """The rows that hold the counts of this register, or of any."""
        chosen = [bool(b.register) and register in (None, b.register) for b in self._blocks]
        return np.repeat(chosen, self._sizes)

    def head_counts(self, at: str | None = None) -> Mask:
        """The rows of head counts at this end of the year, or at either."""
        chosen = [bool(b.population_at) and at in (None, b.population_at) for b in self._blocks]
        return np.repeat(chosen, self._sizes)

    def sources(self) -> dict[tuple[str, ...], Integers]:
        """The rows of each file that have the same roles, under that file and those roles."""
        found: dict[tuple[str, ...], list[Integers]] = {}
        for block, ends in zip(self._blocks, pairwise(self._starts), strict=True):
            found.setdefault((block.file, *sorted(block.values)), []).append(np.arange(*ends))
        return {key: _joined(pieces) for key, pieces in found.items()}

    def lines_of(self, rows: Integers) -> Integers:
        """The lines of these rows, or for a register those of all the events that they count."""
        return _joined(list(self.lines_in_turn(rows)))

    def lines_in_turn(self, rows: Integers) -> Iterator[Integers]:
        """The same lines, some at a time."""
        if not any(block.lines_of for block in self._blocks):
            yield self.lines[rows]
            return
        block = np.searchsorted(self._starts, rows, side="right") - 1
        for at in np.unique(block).tolist():
            some, listed = rows[block == at], self._blocks[at].lines_of
            yield from listed(some - self._starts[at]) if listed else [self.lines[some]]

    def reject_overlaps(self, name: str, among: Mask, overlaps: dict[str, str]) -> None:
        """Reject the rows with these labels, each of which is given with one that it overlaps."""
        self.reject(
            among & self.labels[name].where(overlaps),
            f"overlapping classes of {name}",
            lambda row: f'{self.quoted(name, row)} overlaps "{overlaps[self.label(name, row)]}"',
            f'Use one set of classes, or pass over some with leave_out = {{{name} = ["..."]}}.',
        )

    def first_location(self, rows: Mask) -> str:
        """The file and line of the first of these rows."""
        return self.location(int(rows.argmax()))

    def first_file(self, rows: Mask) -> str:
        """The file of the first of these rows."""
        return self.files.texts[self.files.codes[rows.argmax()]]

    def label(self, name: str, row: int) -> str:
        labels = self.labels[name]
        return labels.texts[labels.codes[row]]

    def column(self, role: str, row: int) -> str:
        """The role as the row's file names it."""
        block = self._blocks[np.searchsorted(self._starts, row, side="right") - 1]
        column = block.columns.get(role, role)
        return role if column == role else f'{role} (column "{column}")'

    def quoted(self, name: str, row: int) -> str:
        """The row's label, after the name of its column."""
        return f'{self.column(name, row)} "{self.label(name, row)}"'

    def cell(self, row: int, without: Sequence[str] = ()) -> str:
        """The row's cell, in the file's own labels."""
        named = {name: self.label(name, row) for name in self.labels if name not in without}
        return ", ".join(f'{name} "{text}"' for name, text in named.items() if text != NO_CAUSE)


def sums_at(places: Integers, values: Array, size: int) -> Array:
    """The sum of the values at each place."""
    return np.bincount(places, values, size).astype(float, copy=False)


def figure(value: float) -> str:
    """A number for a message."""
    return f"{value:,.10g}"


def _figures(block: FigureBlock, role: str) -> Array:
    return block.values.get(role, np.broadcast_to(np.nan, len(block.lines)))


def _joined(pieces: list[np.ndarray]) -> np.ndarray:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def label_names(blocks: list[FigureBlock]) -> list[str]:
    """The kinds of label. Only the cause and the cohort may be absent from some blocks."""
    names = list(dict.fromkeys(name for block in blocks for name in block.labels))
    for name in (name for name in names if name not in ("cause", COHORT)):
        if lacking := next((block for block in blocks if name not in block.labels), None):
            having = next(block for block in blocks if name in block.labels)
            raise Refusal(
                f"{having.file} has a {name}, but {lacking.file} has none. Add the column, or "
                f'give the label for the whole file, as in labels = {{{name} = "..."}}.'
            )
    return [name for name in AXES if name in names] + [name for name in names if name not in AXES]


def _joined_labels(blocks: Sequence[FigureBlock], name: str) -> Labels:
    places: dict[str, int] = {}
    codes = []
    for block in blocks:
        labels = block.labels.get(name) or Labels.same(NO_CAUSE, len(block.lines))
        for text in labels.used():
            places.setdefault(text, len(places))
        codes.append(labels.looked_up(places, 0))
    return Labels(_joined(codes), list(places))
