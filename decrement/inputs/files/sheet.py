"""What every file format is read into."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import pyarrow as pa

from decrement.errors import Refusal
from decrement.inputs.faults import Fault
from decrement.models.arrays import Integers


class KeyNeeded(Refusal):
    """A file that cannot be opened until the study sets `key`, probably to one of `options`."""

    def __init__(self, message: str, key: str = "", options: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.key, self.options = key, list(options)


@dataclass(frozen=True)
class Rows:
    """The wanted columns of one part of a sheet.

    A column is text, unless the format itself gave it a type (numbers, dates, a dictionary,
    or a union of numbers and text); the parsers take them all.
    A part cannot know how many lines come before it, so `lines` and the lines of `faults` count
    from its start: the line in the file is that plus the `line_count` of all earlier parts.
    """

    columns: list[pa.Array]
    lines: Integers
    line_count: int
    faults: list[Fault] = field(default_factory=list)
    """Rows that could not be split into the header's columns. They are not in `columns`."""

    def take(self, rows: Integers) -> "Rows":
        """These rows, with the faults and the length of the whole part."""
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])


class Part(Protocol):
    """Some rows of a sheet that any worker can read alone, in bounded memory."""

    def read(self, columns: Sequence[int]) -> Rows:
        """These columns, given by their places in the header."""


@dataclass(frozen=True)
class WrappedPart:
    """A part that adds columns to those of another."""

    part: Part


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
    tab: str = ""
    """The sheet's own name, if it is one of a workbook's."""
    conventions: dict[str, str] = field(default_factory=dict)
    """What this kind of file means where its values leave it open, such as its `decimal`."""
    units: Sequence[str] = ()
    """The unit of each column, if the file states them."""
    percentages: frozenset[int] = frozenset()
    """The columns that a workbook shows as percentages, and so holds as fractions."""

    def unit(self, place: int) -> str:
        """The unit that the file states for a column, or ""."""
        return self.units[place] if place < len(self.units) else ""

    def find_all(self, name: str) -> list[int]:
        """The places of the columns of this name, in any case or spacing."""
        return [i for i, text in enumerate(self.header) if folded_name(text) == folded_name(name)]

    def find(self, name: str) -> int | None:
        """The place of a column, in any case or spacing. One that is there twice is refused."""
        places = self.find_all(name)
        if len(places) > 1:
            places = [i for i in places if self.header[i] == name] or places
        if len(places) > 1:
            numbers = " and ".join(str(place + 1) for place in places)
            mend = "choose one with range" if self.tab else "name them all with column_names"
            raise Refusal(
                f'{self.name}: columns {numbers} are each called "{name}". Rename them, or {mend}.'
            )
        return places[0] if places else None


def folded_name(name: str) -> str:
    """A column's name without its case and spacing."""
    return re.sub(r"[\s_.\-\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name)).casefold()


def read_in_turn(sheet: Sheet, columns: Sequence[int]) -> Iterator[Rows]:
    """These columns part after part, with the file's own line numbers."""
    before = 0
    for part in sheet.parts:
        rows = part.read(columns)
        faults = [replace(fault, lines=fault.lines + before) for fault in rows.faults]
        yield replace(rows, lines=rows.lines + before, faults=faults)
        before += rows.line_count


def read_whole(sheet: Sheet, columns: Sequence[int]) -> Rows:
    """These columns from top to bottom, with the file's own line numbers."""
    parts = list(read_in_turn(sheet, columns))
    tables = [pa.table(rows.columns, list(map(str, range(len(columns))))) for rows in parts]
    joined = pa.concat_tables(tables, promote_options="permissive")
    return Rows(
        [column.combine_chunks() for column in joined.columns],
        np.concatenate([rows.lines for rows in parts]),
        sum(rows.line_count for rows in parts),
        [fault for rows in parts for fault in rows.faults],
    )
