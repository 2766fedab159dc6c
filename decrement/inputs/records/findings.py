"""What is found about rows once they have left their files, and where those rows came from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from decrement.datasets.reconciliation import Counts, Note
from decrement.datasets.spells import KeyedSpells
from decrement.errors import counted
from decrement.inputs.faults import Fault
from decrement.inputs.files.labels import cell_text, quotable
from decrement.inputs.files.sheet import Part
from decrement.inputs.plausibility.lives import Contradiction, contradiction_warnings
from decrement.inputs.records.columns import RecordColumns
from decrement.models.arrays import Integers, Mask

# A row's origin is one number: that of its part of the input, and below it its line in the part.
LINE_BITS = 32


@dataclass(frozen=True)
class Problem:
    """One way in which rows are bad, or deserve a note."""

    reason: str
    text: str
    """For a bad row it follows the row's id, and `{other}` is the place of the row it clashes with.
    For a note it is a whole sentence but for its count and its place."""
    mend: str = ""
    role: str = "id"
    warning: bool = True


@dataclass
class Findings:
    """The bad rows, notes and counts of some buckets."""

    bad: dict[Problem, list[Integers]] = field(default_factory=dict)
    """The origins of the rows, and below them those of the rows that they clash with."""
    noted: dict[Problem, tuple[int, int]] = field(default_factory=dict)
    """How many rows, and the origin of the first."""
    counts: Counts = field(default_factory=Counts)
    repeated_ids: bool = False
    contradictions: list[tuple[str, int, int]] = field(default_factory=list)
    """Spells of one id that cannot be of one life: how, and the origins of two of them."""

    def reject(self, problem: Problem, origins: Integers, others: Integers, events: float) -> None:
        """Set aside the rows at these origins, which hold so many events."""
        if len(origins):
            self.bad.setdefault(problem, []).append(np.stack([origins, others]))
            self.counts += Counts(rows_set_aside=len(origins), events_set_aside=events)

    def without(
        self, spells: KeyedSpells, bad: Mask, problem: Problem, others: Integers
    ) -> KeyedSpells:
        """The spells that are left when the bad ones are set aside. `others` are rows of them."""
        if not bad.any():
            return spells
        rows = np.flatnonzero(bad)
        events = spells.take(rows).events()
        self.reject(problem, spells.lines[rows], spells.lines[others[rows]], events)
        return spells.take(np.flatnonzero(~bad))

    def note(self, problem: Problem, origins: Integers) -> None:
        """Count the rows at these origins."""
        if len(origins):
            self._count(problem, len(origins), int(origins.min()))

    def add(self, other: "Findings") -> None:
        """Take in the findings of other buckets."""
        for problem, origins in other.bad.items():
            self.bad.setdefault(problem, []).extend(origins)
        for problem, (rows, first) in other.noted.items():
            self._count(problem, rows, first)
        self.counts += other.counts
        self.contradictions += other.contradictions
        self.repeated_ids |= other.repeated_ids

    def _count(self, problem: Problem, rows: int, first: int) -> None:
        before, earliest = self.noted.get(problem, (0, first))
        self.noted[problem] = before + rows, min(earliest, first)


@dataclass(frozen=True)
class Origins:
    """Each part of the input, with its sheet's columns and the lines of that sheet before it."""

    parts: Sequence[tuple[Part, RecordColumns]]
    lines_before: Integers

    def faults(self, findings: Findings) -> Iterator[Fault]:
        """One fault for each problem and file. The id of its first row is read again."""
        files = np.unique([columns.file for _, columns in self.parts], return_inverse=True)[1]
        for problem, found in findings.bad.items():
            origins, others = np.concatenate(found, axis=1)
            order = np.argsort(origins)
            file = files[origins[order] >> LINE_BITS]
            for rows in (order[file == each] for each in np.unique(file)):
                first, other = int(origins[rows[0]]), int(others[rows[0]])
                text = problem.text.format(other=self._place(other))
                yield Fault(
                    self._file(first),
                    problem.reason,
                    f"{self._quote(first, problem.role)} {text}",
                    self._lines(origins[rows]),
                    problem.mend,
                )

    def notes(self, findings: Findings) -> Iterator[Note]:
        """Each note with its count and the place of its first row."""
        for problem in sorted(findings.noted, key=lambda each: each.reason):
            rows, first = findings.noted[problem]
            text = f"{problem.text} ({counted(rows, 'row')}, from {self._place(first)})."
            yield Note("tabulate", f"{text} {problem.mend}".strip(), problem.warning)
        found = [
            Contradiction(kind, self._at(one), self._at(other))
            for kind, one, other in findings.contradictions
        ]
        yield from (Note("tabulate", text, warning=True) for text in contradiction_warnings(found))

    def _lines(self, origins: Integers) -> Integers:
        return self.lines_before[origins >> LINE_BITS] + origins % 2**LINE_BITS

    def _file(self, origin: int) -> str:
        return self.parts[origin >> LINE_BITS][1].file

    def _at(self, origin: int) -> tuple[str, int]:
        return self._file(origin), int(self._lines(np.array([origin]))[0])

    def _place(self, origin: int) -> str:
        return "{}, line {}".format(*self._at(origin))

    def _quote(self, origin: int, role: str) -> str:
        part, columns = self.parts[origin >> LINE_BITS]
        rows = part.read([columns.places[role]])
        text = cell_text(rows.columns[0], int(np.searchsorted(rows.lines, origin % 2**LINE_BITS)))
        return f'{quotable(columns.header[columns.places[role]])} "{text}"'


def neighbours(key: Integers, among: Mask) -> Integers:
    """For each of some rows in order of key, the next of them with its key, or else the last."""
    rows, others = np.flatnonzero(among), np.arange(len(key))
    has_next = np.append(key[rows[1:]] == key[rows[:-1]], False)[: len(rows)]
    others[rows] = np.where(has_next, np.roll(rows, -1), np.roll(rows, 1))
    return others
