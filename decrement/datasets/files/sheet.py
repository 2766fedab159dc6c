"""What every file format is read into."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import pyarrow as pa

from decrement.datasets.faults import Fault
from decrement.models.arrays import Integers


@dataclass(frozen=True)
class Rows:
    """The wanted columns of one part of a sheet.

    A column is text, unless the format itself gave it a type (numbers, dates, a dictionary).
    A part cannot know how many lines come before it, so `lines` and the lines of `faults` count
    from its start: the line in the file is that plus the `line_count` of all earlier parts.
    """

    columns: list[pa.Array]
    lines: Integers
    line_count: int
    faults: list[Fault] = field(default_factory=list)
    """Rows that could not be split into the header's columns. They are not in `columns`."""


class Part(Protocol):
    """A piece of a sheet that any worker can read alone, in bounded memory."""

    def read(self, columns: Sequence[int]) -> Rows:
        """These columns, given by their places in the header."""


@dataclass(frozen=True)
class Sheet:
    """One table in a file, with its titles and footer taken off."""

    name: str
    """The file as messages name it, with the sheet or the archive's member if there is one."""
    header: list[str]
    parts: list[Part]
    title: list[list[str]] = field(default_factory=list)
    """The cells of the rows above the header."""
    footer: list[str] = field(default_factory=list)
    detected: dict[str, str] = field(default_factory=dict)
    """What was detected, under the study key that overrides it."""
