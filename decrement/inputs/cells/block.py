"""What every layout is read into: figures, each with the labels of its cell."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from decrement.datasets.reconciliation import Note
from decrement.datasets.variables import PROBABILITIES
from decrement.inputs.faults import Fault
from decrement.models.arrays import Array, Integers, Mask

Places = NDArray[np.int32]

STAGE = "tabulate"
AXES = ("age", "calendar", "cause")
BY_CAUSE = ("events", "population", *PROBABILITIES)
# A total that a layout knows to be one, whatever the study lists as `totals`.
TOTAL_LABEL = "(total)"


@dataclass(frozen=True)
class Wanted:
    """The roles to read: all of `needed`, any of `optional`, and the first found of `one_of`."""

    needed: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    one_of: tuple[str, ...] = ()

    @property
    def roles(self) -> tuple[str, ...]:
        return (*self.needed, *self.one_of, *self.optional)


@dataclass(frozen=True)
class Labels:
    """A column of labels: the distinct ones, and each row's place among them."""

    codes: Places
    names: list[str]

    @classmethod
    def same(cls, name: str, rows: int) -> Self:
        """One label for every row."""
        return cls(np.broadcast_to(np.int32(0), rows), [name])

    def where(self, names: set[str]) -> Mask:
        """The rows that have one of these labels."""
        return np.array([name in names for name in self.names], bool)[self.codes]


@dataclass(frozen=True)
class Block:
    """Figures from one file that have the same roles and the same kinds of label."""

    file: str
    lines: Integers
    labels: dict[str, Labels]
    """Age, and perhaps calendar and cause; any other name is that of a group column."""
    values: dict[str, Array]
    """By role; NaN where the file has a blank or a mark for missing."""
    columns: dict[str, str] = field(default_factory=dict)
    """The file's own name for a role or label."""
    unreadable: Mask | None = None
    """Rows with a figure that is no number. The layout has reported them."""


@dataclass
class Reading:
    """All that the layouts found in the files."""

    blocks: list[Block] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    detected: dict[str, dict[str, str]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    left_out: dict[str, list[Integers]] = field(default_factory=dict)
    """For each file, the lines that `only` and `leave_out` pass over."""
    all_rows_split: bool = True
    """False if a row could not be split into its columns, so that its cell is not known."""
    unused_columns: list[str] = field(default_factory=list)
    cause_codes: dict[str, str] = field(default_factory=dict)
    """The code of a cause's label, where the file gives both."""
    select: list[tuple[dict[str, str], xr.DataArray]] = field(default_factory=list)
    """Select probabilities on entry age and duration, each with the labels of its file."""

    def note(self, text: str, warning: bool = False) -> None:
        """Say this once."""
        if (note := Note(STAGE, text, warning)) not in self.notes:
            self.notes.append(note)
