"""Bad rows, gathered by kind so that one refusal reports them all."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from decrement.datasets.reconciliation import SetAside
from decrement.errors import Refusal, counted
from decrement.models.arrays import Integers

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


def gather(faults: Iterable[Fault]) -> list[Fault]:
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
    kinds = gather(faults)
    hint *= not all(fault.must_be_mended for fault in kinds)
    return Refusal("\n".join([*map(str, kinds), hint]).strip())


def refuse_faults(faults: Sequence[Fault], on_bad_row: str, hint: str = SET_ASIDE_HINT) -> None:
    """Refuse the faults, but for those that `on_bad_row` sets aside."""
    if refused := [fault for fault in faults if on_bad_row == "refuse" or fault.must_be_mended]:
        raise refusal(refused, hint)


def set_aside(faults: Iterable[Fault]) -> list[SetAside]:
    """The faults as a release lists them: by line and reason alone."""
    listed = []
    for fault in gather(faults):
        breaks = np.flatnonzero(np.diff(fault.lines) > 1)
        firsts, lasts = fault.lines[np.r_[0, breaks + 1]], fault.lines[np.r_[breaks, -1]]
        runs = list(zip(firsts.tolist(), lasts.tolist(), strict=True))
        listed.append(SetAside(fault.file, fault.reason, runs))
    return listed
