"""From the cells of one part of a sheet to a block of figures, in years and single lives."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from decrement.config.input import Layout
from decrement.datasets.table import check_size
from decrement.datasets.variables import PROBABILITIES
from decrement.errors import Refusal
from decrement.inputs.cells.layouts.column_sets import (
    CellSheet,
    ColumnSet,
)
from decrement.inputs.cells.layouts.registers import whole_ages
from decrement.inputs.cells.long_table import (
    ADJUSTMENTS,
    EXPOSURE_AMOUNTS,
    FigureBlock,
    FigureRoles,
    ParsedFiles,
)
from decrement.inputs.faults import CheckedRows
from decrement.inputs.files.inference import reject_mixed_formats
from decrement.inputs.files.labels import Labels, cell_text, parse_labels
from decrement.inputs.files.units import multiple, per_in_header, years_in
from decrement.inputs.files.values import Numbers, ValueFormats, parse_numbers
from decrement.models.arrays import Integers, Mask

MOST_CLASS_LABELS = 2_000

_SCALED = (*PROBABILITIES, "nqx", *ADJUSTMENTS)
_TIMES = ("exposure", *EXPOSURE_AMOUNTS, "ax", "ex", "time_away")


@dataclass(frozen=True)
class PartColumns:
    """Some rows of a sheet. A column of labels is parsed once, however many sets share it."""

    cells: CellSheet
    lines: Integers
    columns: dict[int, pa.Array]
    formats: ValueFormats
    _labels: dict[int, Labels] = field(default_factory=dict)

    def labels(self, at: int | str) -> Labels:
        if isinstance(at, str):
            return Labels.same(at, len(self.lines))
        if at not in self._labels:
            written = parse_labels(self.columns[at])
            texts = list(map(self.cells.relabel, written.texts))
            self._labels[at] = Labels(written.codes.astype(np.int32), texts)
        return self._labels[at]

    def block(
        self, column_set: ColumnSet, kept: Mask, layout: Layout, parsed: ParsedFiles
    ) -> FigureBlock:
        rows = slice(None) if kept.all() else kept
        header, name = self.cells.sheet.header, self.cells.sheet.name
        values, checked = {}, CheckedRows(name, self.lines)
        for kind, at in (column_set.labels | column_set.filters).items():
            checked.reject_labels(
                self.labels(at), header[at] if isinstance(at, int) else kind, kept
            )
        for role, place in column_set.figures.items():
            numbers = parse_numbers(self.columns[place], self.formats)
            if layout.zero_marks:
                zero = parse_labels(self.columns[place]).where(layout.zero_marks)
                figures = np.where(zero, 0, numbers.values)
                numbers = Numbers(figures, numbers.blank & ~zero, numbers.unreadable & ~zero)
            values[role] = numbers.values[rows]
            unit = self.cells.sheet.unit(place)
            if role in _SCALED:
                is_fraction = place in self.cells.sheet.percentages
                stated = ("", "") if is_fraction else (header[place], unit)
                per = layout.per or _stated_per(*stated, parsed.detected[name])
                values[role] = values[role] / per
            if (factor := _factor(role, unit, name)) != 1:
                values[role] = values[role] * factor
                parsed.note(f'{name}: {role} is in "{unit}", so it is multiplied by {factor:,.6g}.')
            self._reject_unreadable(checked, role, place, numbers.unreadable & kept)
        labels = {kind: self.labels(at) for kind, at in column_set.labels.items()}
        for kind, each in labels.items():
            if kind not in column_set.unlisted:
                checked.reject_long(each, kind, kept)
        parsed.faults += checked.faults
        labels = {kind: Labels(each.codes[rows], each.texts) for kind, each in labels.items()}
        places = column_set.labels | column_set.figures
        columns = {role: header[at] for role, at in places.items() if isinstance(at, int)}
        block = FigureBlock(
            name, self.lines[rows], labels, values, columns, checked.bad[rows], column_set.unlisted
        )
        if "exposure" in values:
            block = replace(block, population_at=layout.population_at)
        if layout.row_is_event and "age" in labels:
            block.labels["age"] = whole_ages(labels["age"])
        _refuse_identifiers(block, parsed.wanted)
        return block

    def _reject_unreadable(self, rows: CheckedRows, role: str, place: int, where: Mask) -> None:
        cells, name = self.columns[place], self.cells.sheet.header[place]
        rows.reject(
            where,
            f"unreadable {role}",
            lambda row: f'{name} "{cell_text(cells, row)}" is no number',
            "Write a number, or leave it blank if it is not known.",
        )
        reject_mixed_formats(rows, "decimal", self.formats, name, cells, where)


def _factor(role: str, unit: str, file: str) -> float:
    """What brings figures to years and to single lives. A rate's scale is left to `per`."""
    if not unit:
        return 1
    if role == "rate":
        return 1 / years_in(unit)
    if role not in _SCALED:
        if multiple(unit) < 1:
            raise Refusal(f'{file}: {role} is in "{unit}", as a rate is. Check kind and columns.')
        return multiple(unit) * (years_in(unit) if role in _TIMES else 1)
    if years_in(unit) != 1:
        raise Refusal(f'{file}: {role} is in "{unit}". Give it for a whole year.')
    return 1


def _stated_per(header: str, unit: str, detected: dict[str, str]) -> float:
    """What the file says that a column of rates is to be divided by."""
    size = multiple(unit)
    # No rate comes in thousands, so "x 1000" says what has been done to it.
    per = round(max(size, 1 / size)) if size != 1 else per_in_header(header)
    if per != 1:
        detected["per"] = f"{per:.0f}"
    return per


def _refuse_identifiers(block: FigureBlock, wanted: FigureRoles) -> None:
    """Stop at the first part that shows a column to have far too many labels."""
    for name, labels in block.labels.items():
        if len(labels.texts) <= MOST_CLASS_LABELS or name in ("cause", *block.unlisted):
            continue
        count = len(np.unique(labels.codes))
        if name not in wanted.axes:
            check_size(1, 1, 1, count)
        elif count > MOST_CLASS_LABELS:
            raise Refusal(
                f'{block.file}: the column "{block.columns[name]}" has more than '
                f"{MOST_CLASS_LABELS:,} different labels, too many for the classes of a table. "
                'If a row is one person or policy, set kind = "records" under [input].'
            )
