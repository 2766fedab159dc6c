"""Bad rows: how any reader rejects them, and how they are then refused or set aside."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from decrement.datasets.reconciliation import SetAside
from decrement.errors import Refusal, counted
from decrement.inputs.files import limits
from decrement.inputs.files.labels import Labels, label_problem, quotable
from decrement.models.arrays import Integers, Mask

SET_ASIDE_HINT = 'Mend them, or set on_bad_row = "set-aside" under [input].'
NO_ROW_LEFT = "No other row is left to read."


@dataclass(frozen=True)
class Fault:
    """The rows of one file that are bad in one way."""

    file: str
    reason: str
    """The kind of fault. It is published, so it holds no value from a row."""
    example: str
    """The column and value at fault in the first of the rows. It is never published."""
    lines: Integers
    mend: str = ""
    must_be_mended: bool = False
    """True if setting the rows aside would not make the rest right."""

    def __str__(self) -> str:
        more = len(self.lines) - 1
        others = f" (and {counted(more, 'more row')})" if more else ""
        return f"{self.file}, line {self.lines[0]}: {self.example}{others}. {self.mend}".strip()


class CheckedRows:
    """Rows of one file or several, with the faults that have been found in them."""

    def __init__(self, files: str | Labels, lines: Integers) -> None:
        self.files = Labels.same(files, len(lines)) if isinstance(files, str) else files
        self.lines = lines
        self.bad = np.zeros(len(lines), bool)
        self.faults: list[Fault] = []

    def __len__(self) -> int:
        return len(self.lines)

    def reject(
        self,
        where: Mask,
        reason: str,
        example: Callable[[int], str],
        mend: str = "",
        *,
        must_be_mended: bool = False,
    ) -> None:
        """Mark these rows as bad, with one fault for each file that has any of them.

        `example` is given the first such row of a file, and says what is wrong with it.
        """
        if not where.any():
            return
        for file, rows in self.by_file(where):
            lines = self.lines[rows]
            first = example(int(rows[lines.argmin()]))
            lines = np.sort(self.lines_of(rows))
            self.faults.append(Fault(file, reason, first, lines, mend, must_be_mended))
        if not must_be_mended:  # such rows are never set aside, so their other faults are wanted
            self.bad |= where

    def lines_of(self, rows: Integers) -> Integers:
        """The lines that these rows were read from."""
        return self.lines[rows]

    def reject_labels(self, labels: Labels, column: str, among: Mask | bool = True) -> set[str]:
        """Reject the rows whose label is none, such as #N/A, and give those labels."""
        wrong = {text: problem for text in labels.texts if (problem := label_problem(text))}

        def example(row: int) -> str:
            text = labels.texts[labels.codes[row]]
            return f'{quotable(column)} "{quotable(text)}" {wrong[text]}'

        if wrong:
            where = labels.where(wrong) & among & ~self.bad
            self.reject(
                where, f"unreadable {quotable(column)}", example, "Write what it should be."
            )
        return set(wrong)

    def reject_long(self, labels: Labels, column: str, among: Mask | bool = True) -> None:
        """Refuse labels past the limit, since every row of a release would repeat them."""
        most = limits.LABEL_CHARACTERS
        if long := {text for text in labels.texts if len(text) > most}:
            self.reject(
                labels.where(long) & among,
                "a label is too long",
                lambda row: (
                    f'{quotable(column)} "{quotable(labels.texts[labels.codes[row]])}" '
                    f"is longer than the limit of {most:,} characters for a label"
                ),
                "Shorten it, or look for a stray quote.",
                must_be_mended=True,
            )

    def by_file(self, where: Mask) -> Iterator[tuple[str, Integers]]:
        """Each file that has some of these rows, and the rows that it has."""
        rows = np.flatnonzero(where)
        if len(self.files.texts) > 1:
            rows = rows[np.argsort(self.files.codes[rows], kind="stable")]
        starts = np.searchsorted(self.files.codes[rows], range(1, len(self.files.texts)))
        pairs = zip(self.files.texts, np.split(rows, starts), strict=True)
        return ((file, some) for file, some in pairs if len(some))

    def location(self, row: int, seen_from: int | None = None) -> str:
        """The row's line, with its file unless the row `seen_from` is in the same one."""
        file, line = self.files.codes[row], f"line {self.lines[row]}"
        same = seen_from is not None and self.files.codes[seen_from] == file
        return line if same else f"{self.files.texts[file]}, {line}"


def merge_faults(faults: Iterable[Fault]) -> list[Fault]:
    """One fault for each file and reason, with the example of its first line."""
    kinds: dict[tuple[str, str], list[Fault]] = {}
    for fault in sorted(faults, key=lambda fault: (fault.file, fault.lines[0])):
        kinds.setdefault((fault.file, fault.reason), []).append(fault)
    return [
        replace(same[0], lines=np.unique(np.concatenate([fault.lines for fault in same])))
        for same in kinds.values()
    ]


def refusal(faults: Iterable[Fault], hint: str = SET_ASIDE_HINT) -> Refusal:
    """The error that names every kind of fault."""
    kinds = merge_faults(faults)
    hint *= not all(fault.must_be_mended for fault in kinds)
    return Refusal("\n".join([*map(str, kinds), hint]).strip())


def refuse_faults(faults: Sequence[Fault], on_bad_row: str, hint: str = SET_ASIDE_HINT) -> None:
    """Refuse the faults, but for those that `on_bad_row` sets aside."""
    if refused := [fault for fault in faults if on_bad_row == "refuse" or fault.must_be_mended]:
        raise refusal(refused, hint)


def set_aside(faults: Iterable[Fault]) -> list[SetAside]:
    """The faults as a release lists them: by line and reason alone."""
    listed = []
    for fault in merge_faults(faults):
        breaks = np.flatnonzero(np.diff(fault.lines) > 1)
        firsts, lasts = fault.lines[np.r_[0, breaks + 1]], fault.lines[np.r_[breaks, -1]]
        runs = list(zip(firsts.tolist(), lasts.tolist(), strict=True))
        listed.append(SetAside(fault.file, fault.reason, runs))
    return listed
