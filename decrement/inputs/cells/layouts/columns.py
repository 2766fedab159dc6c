"""Read the columns of a sheet, long or wide, into blocks."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from decrement.config.input import Layout
from decrement.datasets.table import check_size
from decrement.datasets.variables import PROBABILITIES
from decrement.errors import Refusal, listing, suggest
from decrement.inputs.cells.layouts.plan import Piece
from decrement.inputs.cells.long_table import AXES, FigureBlock, ParsedFiles
from decrement.inputs.faults import Fault
from decrement.inputs.files.labels import Labels, cell_text, parse_labels
from decrement.inputs.files.mixing import change_of_style
from decrement.inputs.files.numbers import parse_numbers
from decrement.inputs.files.settling import settle
from decrement.inputs.files.sheet import Sheet, read_in_turn
from decrement.inputs.files.style import Style
from decrement.models.arrays import Integers, Mask

MOST_CLASS_LABELS = 2_000

_PER = r"(?:\b(?:per|pro|pour|por|x)|[×/]) ?(?:{})\b(?![ ,.]\d)"
_SCALES = {
    _PER.format("1[ ,.]?000[ ,.]?000|million"): 1_000_000,
    _PER.format("100[ ,.]?000|100k|hundred thousand"): 100_000,
    _PER.format("10[ ,.]?000"): 10_000,
    _PER.format("1[ ,.]?000|thousand|mille|mil") + "|‰|^1[ ,.]?000 ?[qm]": 1_000,
    _PER.format("100|cent") + "|%": 100,
}


@dataclass
class Selection:
    """Applies `only` and `leave_out`, and remembers the labels asked for and those met."""

    asked: set[tuple[str, str, str]] = field(default_factory=set)
    met: dict[str, set[str]] = field(default_factory=dict)

    def ask(self, layout: Layout) -> None:
        for key in ("only", "leave_out"):
            for name, texts in getattr(layout, key).items():
                self.asked |= {(key, name, text) for text in texts}

    def keeps(self, layout: Layout, name: str, labels: Labels) -> Mask:
        self.met.setdefault(name, set()).update(labels.texts)
        kept = set(layout.only.get(name, labels.texts))
        return labels.where(kept - set(layout.leave_out.get(name, ())))

    def require_all_met(self) -> None:
        """A misspelt label would pick nothing, or pass over nothing, in silence."""
        for key, name, text in sorted(self.asked):
            if name not in self.met:
                raise Refusal(f'{key} names "{name}", but no file has such a column or label.')
            if text not in self.met[name]:
                nearest = suggest(text, sorted(self.met[name])[:1000])
                raise Refusal(f'{key} names the {name} "{text}", which no row has. {nearest}')


def read_columns(
    sheet: Sheet,
    pieces: list[Piece],
    layout: Layout,
    relabel: Callable[[str], str],
    selection: Selection,
    reading: ParsedFiles,
) -> list[FigureBlock]:
    """A block for each piece in each part of the sheet."""
    figures = sorted({place for piece in pieces for place in piece.figures.values()})
    sources = [at for piece in pieces for at in (*piece.labels.values(), *piece.filters.values())]
    texts = sorted({at for at in sources if isinstance(at, int)})
    style = settle(sheet, layout, numbers=figures)
    detected = reading.detected.setdefault(sheet.name, {})
    detected |= sheet.detected | style.detected
    used = {"", *(sheet.header[at] for at in figures + texts)}
    unused = [text for text in dict.fromkeys(sheet.header) if text not in used]
    reading.unused_columns += [text for text in unused if text not in reading.unused_columns]
    if unused and any(isinstance(piece.labels["age"], str) for piece in pieces):
        reading.note(f"{sheet.name}: columns that are no ages are not read: {listing(unused)}.")

    selection.ask(layout)
    blocks = []
    places = sorted({*figures, *texts})
    for rows in read_in_turn(sheet, places):
        reading.faults += rows.faults
        reading.all_rows_split &= not rows.faults
        columns = dict(zip(places, rows.columns, strict=True))
        labels = {at: _labels(columns[at], relabel) for at in texts}
        part = _Part(sheet, rows.lines, columns, labels, style)
        for piece in pieces if len(rows.lines) else ():
            kept = np.ones(len(rows.lines), bool)
            for name, at in piece.filters.items():
                kept &= selection.keeps(layout, name, part.labels(at))
            if not kept.all():
                reading.left_out.setdefault(sheet.name, []).append(rows.lines[~kept])
            if kept.any():
                blocks.append(part.block(piece, kept, layout, reading))
    return blocks


@dataclass(frozen=True)
class _Part:
    """Some rows of a sheet."""

    sheet: Sheet
    lines: Integers
    columns: dict[int, pa.Array]
    texts: dict[int, Labels]
    style: Style

    def labels(self, at: int | str) -> Labels:
        return self.texts[at] if isinstance(at, int) else Labels.same(at, len(self.lines))

    def block(self, piece: Piece, kept: Mask, layout: Layout, reading: ParsedFiles) -> FigureBlock:
        rows = slice(None) if kept.all() else kept
        header, name = self.sheet.header, self.sheet.name
        values, unreadable = {}, np.zeros(len(kept), bool)
        for role, place in piece.figures.items():
            numbers = parse_numbers(self.columns[place], self.style)
            values[role] = numbers.values[rows]
            if role in PROBABILITIES:
                per = layout.per or _scale(header[place], reading.detected[name])
                values[role] = values[role] / per
            if (bad := np.flatnonzero(numbers.unreadable & kept)).size:
                text = f'{header[place]} "{cell_text(self.columns[place], bad[0])}" is no number'
                mend = "Write a number, or leave it blank if it is not known."
                reading.faults.append(
                    Fault(name, f"unreadable {role}", text, self.lines[bad], mend)
                )
                unreadable[bad] = True
                cells, where = self.columns[place], (self.lines, name, header[place])
                reading.faults += change_of_style(
                    "decimal", self.style, cells, numbers.unreadable & kept, *where
                )
        labels = {kind: self.labels(at) for kind, at in piece.labels.items()}
        labels = {kind: Labels(each.codes[rows], each.texts) for kind, each in labels.items()}
        places = piece.labels | piece.figures
        columns = {role: header[at] for role, at in places.items() if isinstance(at, int)}
        block = FigureBlock(name, self.lines[rows], labels, values, columns, unreadable[rows])
        _refuse_identifiers(block)
        return block


def _labels(column: pa.Array, relabel: Callable[[str], str]) -> Labels:
    labels = parse_labels(column)
    return Labels(labels.codes.astype(np.int32), list(map(relabel, labels.texts)))


def _scale(header: str, detected: dict[str, str]) -> int:
    for pattern, scale in _SCALES.items():
        if re.search(pattern, header.replace("_", " "), re.IGNORECASE):
            detected["per"] = str(scale)
            return scale
    return 1


def _refuse_identifiers(block: FigureBlock) -> None:
    """Stop at the first part that shows a column to have far too many labels."""
    for name, labels in block.labels.items():
        if len(labels.texts) <= MOST_CLASS_LABELS or name == "cause":
            continue
        count = len(np.unique(labels.codes))
        if name not in AXES:
            check_size(1, 1, 1, count)
        elif count > MOST_CLASS_LABELS:
            raise Refusal(
                f'{block.file}: the column "{block.columns[name]}" has more than '
                f"{MOST_CLASS_LABELS:,} different labels, too many for the classes of a table. "
                'If a row is one person or policy, set kind = "records" under [input].'
            )
