"""All blocks as one long list of entries, with the faults found in them."""

from collections.abc import Callable, Sequence

import numpy as np

from decrement.inputs.cells.block import Block, Labels
from decrement.inputs.faults import Fault
from decrement.models.arrays import Array, Integers, Mask

# The cause of the entries of a block that has no cause column. No file can hold this label.
NO_CAUSE = "\0"


class Entries:
    """An entry is a row of a long table, or one figure of a wide one."""

    def __init__(self, blocks: Sequence[Block], label_names: Sequence[str]) -> None:
        self._sizes = [len(block.lines) for block in blocks]
        self._starts = np.cumsum([0, *self._sizes])
        self._files = [block.file for block in blocks]
        self._columns = [block.columns for block in blocks]
        self._roles = [set(block.values) for block in blocks]
        self.lines: Integers = _joined([block.lines for block in blocks])
        self.labels = {name: _joined_labels(blocks, name) for name in label_names}
        self.values: dict[str, Array] = {
            role: _joined([_or(block.values.get(role), np.nan, block) for block in blocks])
            for role in dict.fromkeys(role for block in blocks for role in block.values)
        }
        self.bad: Mask = np.concatenate([_or(block.unreadable, False, block) for block in blocks])
        self.faults: list[Fault] = []

    def __len__(self) -> int:
        return len(self.lines)

    def having(self, role: str) -> Mask:
        """The entries whose block has this role, be the figure there or not."""
        return np.repeat([role in roles for roles in self._roles], self._sizes)

    def label(self, name: str, entry: int) -> str:
        labels = self.labels[name]
        return labels.names[labels.codes[entry]]

    def column(self, role: str, entry: int) -> str:
        """The role as the entry's file names it."""
        column = self._columns[self._block(entry)].get(role, role)
        return role if column == role else f'{role} (column "{column}")'

    def cell(self, entry: int, without: Sequence[str] = ()) -> str:
        """The entry's cell, in the file's own labels."""
        named = {name: self.label(name, entry) for name in self.labels if name not in without}
        return ", ".join(f'{name} "{text}"' for name, text in named.items() if text != NO_CAUSE)

    def place(self, entry: int, seen_from: int | None = None) -> str:
        """The entry's line, with its file unless that is the file of `seen_from`."""
        file, line = self._files[self._block(entry)], f"line {self.lines[entry]}"
        same = seen_from is not None and self._files[self._block(seen_from)] == file
        return line if same else f"{file}, {line}"

    def reject(self, where: Mask, reason: str, example: Callable[[int], str], mend: str) -> None:
        """Mark these entries as bad, and keep a fault that describes the first in each block."""
        if not where.any():
            return
        for file, start, end in zip(self._files, self._starts, self._starts[1:], strict=False):
            found = start + np.flatnonzero(where[start:end])
            if found.size:
                self.faults.append(Fault(file, reason, example(found[0]), self.lines[found], mend))
        self.bad |= where

    def lines_by_file(self, where: Mask) -> dict[str, list[Integers]]:
        """The lines of these entries."""
        lines: dict[str, list[Integers]] = {}
        for file, start, end in zip(self._files, self._starts, self._starts[1:], strict=False):
            lines.setdefault(file, []).append(self.lines[start:end][where[start:end]])
        return lines

    def _block(self, entry: int) -> int:
        return int(np.searchsorted(self._starts, entry, side="right")) - 1


def sums_at(places: Integers, values: Array, size: int) -> Array:
    """The sum of the values at each place."""
    return np.bincount(places, values, size).astype(float, copy=False)


def figure(value: float) -> str:
    """A number for a message."""
    return f"{value:,.10g}"


def _or(values: np.ndarray | None, default: float, block: Block) -> np.ndarray:
    return np.broadcast_to(default, len(block.lines)) if values is None else values


def _joined(pieces: list[np.ndarray]) -> np.ndarray:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def _joined_labels(blocks: Sequence[Block], name: str) -> Labels:
    places: dict[str, int] = {}
    codes = []
    for block in blocks:
        labels = block.labels.get(name) or Labels.same(NO_CAUSE, len(block.lines))
        used = np.zeros(len(labels.names), bool)
        used[labels.codes] = True
        recoded = [
            places.setdefault(text, len(places)) if is_used else 0
            for text, is_used in zip(labels.names, used, strict=True)
        ]
        codes.append(np.array(recoded, np.int32)[labels.codes])
    return Labels(_joined(codes), list(places))
