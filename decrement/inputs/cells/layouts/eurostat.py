"""Eurostat's files: labels packed into one column, flags after figures, and the age `Y_OPEN`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from decrement.errors import Refusal
from decrement.inputs.cells.classes import age_band
from decrement.inputs.cells.long_table import FigureBlock, ParsedFiles
from decrement.inputs.faults import CheckedRows
from decrement.inputs.files.labels import as_text, quotable
from decrement.inputs.files.sheet import Rows, Sheet, WrappedPart
from decrement.models.arrays import Mask

_FLAGGED = r"^\s*([-+\d.eE]+|:) +[a-zA-Z@|]{1,6}\s*$"
# The code and the name of the class that holds all ages after the last one given.
OPEN_AGE = {"Y_OPEN", "Open-ended age class"}


def unpacked(sheet: Sheet, names: list[str], parsed: ParsedFiles) -> Sheet:
    """The sheet with a column for each of the names that its first column holds."""
    parsed.note(f"{sheet.name} has Eurostat's layout. Flags after its figures are not read.")
    parts = [_Unpacked(part, len(names), sheet.name) for part in sheet.parts]
    return replace(sheet, header=[*names, *sheet.header[1:]], parts=[*parts], units=())


@dataclass(frozen=True)
class _Unpacked(WrappedPart):
    """A part whose first column holds several labels, and whose figures may have flags."""

    count: int
    file: str

    def read(self, columns: Sequence[int]) -> Rows:
        own = sorted({0, *(max(place - self.count + 1, 0) for place in columns)})
        rows = self.part.read(own)
        cells = dict(zip(own, map(as_text, rows.columns), strict=True))
        labels = pc.split_pattern(cells[0], ",")
        if (wrong := np.flatnonzero(pc.list_value_length(labels).to_numpy() != self.count)).size:
            raise Refusal(
                f'{self.file}: "{quotable(cells[0][int(wrong[0])].as_py())}" does not have the '
                f"{self.count} labels that the header names. Mend it, or fetch the file again."
            )
        split = [
            pc.list_element(labels, place)
            if place < self.count
            else pc.replace_substring_regex(cells[place - self.count + 1], _FLAGGED, r"\1")
            for place in columns
        ]
        return replace(rows, columns=split)


def with_open_age_named(blocks: list[FigureBlock], parsed: ParsedFiles) -> list[FigureBlock]:
    """One sheet's blocks, with the open class starting where the other classes of the sheet end.

    For some countries and years it starts earlier, and the last ages are blank. It is then bad.
    """
    columns = [block.labels["age"] for block in blocks if "age" in block.labels]
    if not any(OPEN_AGE & {*ages.texts} and ages.where(OPEN_AGE).any() for ages in columns):
        return blocks
    # The texts include the ages that a filter passes over.
    bands = {text: age_band(text) for text in {text for ages in columns for text in ages.texts}}
    ends = {text: int(band.end) for text, band in bands.items() if band and band.end < math.inf}
    end = max(ends.values(), default=0)
    last = {text for text in ends if ends[text] == end}
    reaching = {cell for block in blocks for cell in _cells(block, _given(block, last))}
    named = []
    for block in blocks:
        ages, rows = block.labels["age"], CheckedRows(block.file, block.lines)
        early = _given(block, OPEN_AGE)
        early[early] = [cell not in reaching for cell in _cells(block, early)]
        rows.reject(
            early,
            "an open class that starts early",
            lambda _: f"the open class starts below {end}, as the age before it has no figure",
            "Pass over those years or groups, or pass over the blank ages and name the class, as "
            'in rename = { age = { Y_OPEN = "85+" } }.',
        )
        parsed.faults += rows.faults
        ages = ages.renamed([f"{end}+" if text in OPEN_AGE else text for text in ages.texts])
        labels = block.labels | {"age": ages}
        named.append(replace(block, labels=labels, unreadable=block.unreadable | early))
    parsed.note(f"{blocks[0].file}: the open class is read as {end}+.")
    return named


def _given(block: FigureBlock, ages: set[str]) -> Mask:
    """The rows of these ages that have a figure."""
    return block.labels["age"].where(ages) & block.has_figure()


def _cells(block: FigureBlock, rows: Mask) -> list[tuple[str, ...]]:
    """The labels of these rows, but for their ages."""
    others = [labels for kind, labels in block.labels.items() if kind != "age"]
    return [tuple(each.texts[each.codes[row]] for each in others) for row in np.flatnonzero(rows)]
