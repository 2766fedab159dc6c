"""Labels with no named column: packed into one, under a blank header, or in rows of their own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from decrement.config.input import Layout
from decrement.inputs.cells.classes import age_band, period_band
from decrement.inputs.cells.layouts.eurostat import unpacked
from decrement.inputs.cells.long_table import ParsedFiles
from decrement.inputs.files.header import PACKED_NAMES, known_names
from decrement.inputs.files.labels import parse_labels
from decrement.inputs.files.sheet import Rows, Sheet, folded_name, read_in_turn


def with_label_columns(sheet: Sheet, layout: Layout, parsed: ParsedFiles) -> Sheet:
    """The sheet with a named column for each kind of label that it holds."""
    if layout.row_is_event or not (sheet.header and sheet.parts):
        return sheet
    if packed := PACKED_NAMES.fullmatch(sheet.header[0]):
        return unpacked(sheet, packed[1].split(","), parsed)
    return _with_named_ages(_with_periods(sheet, layout, parsed), layout, parsed)


@dataclass(frozen=True)
class _HeldRows:
    """A part in memory, with the file's own line numbers."""

    rows: Rows

    def read(self, columns: Sequence[int]) -> Rows:
        return replace(self.rows, columns=[self.rows.columns[at] for at in columns], line_count=0)


def _is_period(text: str) -> bool:
    band = period_band(text)
    return band is not None and band.lower >= 1000


def _with_periods(sheet: Sheet, layout: Layout, parsed: ParsedFiles) -> Sheet:
    """A period alone in its row, among the ages, is that of the rows below it."""
    has_ages = folded_name(sheet.header[0]) in ("", folded_name(layout.columns.age or "age"))
    if not has_ages or layout.columns.calendar or sheet.find_all("calendar"):
        return sheet
    first = parse_labels(sheet.parts[0].read([0]).columns[0][:2]).tolist()
    if len(first) < 2 or not _is_period(first[0]) or _is_period(first[1]):
        return sheet
    parts, periods = [], [""]
    for rows in read_in_turn(sheet, range(len(sheet.header))):
        labels, *others = map(parse_labels, rows.columns)
        heads = labels.where(set(filter(_is_period, labels.texts)))
        for other in others:
            heads &= other.where({""})
        places = len(periods) - 1 + np.cumsum(heads)
        periods += [labels.texts[code] for code in labels.codes[heads]]
        columns = [*rows.columns, pa.array(periods).take(places)]
        kept = [column.filter(pa.array(~heads)) for column in columns]
        parts.append(_HeldRows(replace(rows, columns=kept, lines=rows.lines[~heads])))
    if len(periods) == 1:
        return sheet
    parsed.note(f'{sheet.name}: a row such as "{periods[1]}" gives the period of those below it.')
    return replace(sheet, header=[*sheet.header, "calendar"], parts=[*parts])


def _with_named_ages(sheet: Sheet, layout: Layout, parsed: ParsedFiles) -> Sheet:
    """A first column with no header holds the ages, if nothing else does."""
    clocks = ("age", *parsed.wanted.clocks)
    named = layout.columns.model_dump(exclude_none=True)
    if sheet.header[0] or any(
        clock in named | layout.labels or sheet.find_all(clock) or f"{{{clock}}}" in str(named)
        for clock in clocks
    ):
        return sheet
    labels = parse_labels(sheet.parts[0].read([0]).columns[0])
    ages = [text for text in labels.texts if age_band(text) and not _is_period(text)]
    if 2 * len(ages) <= len(labels.texts):
        return sheet
    if labels.tolist() in ([str(n + start) for n in range(len(labels.codes))] for start in (0, 1)):
        # R and pandas number their rows so, and the ages may then be in a column that is not read.
        known = known_names(layout) | {""}
        if not all(
            folded_name(name) in known or re.search(r"\d{4}", name) for name in sheet.header
        ):
            return sheet
        parsed.warn(f"{sheet.name}: the first column is read as ages, but it may number the rows.")
    parsed.note(f"{sheet.name}: the first column has no header, and is read as the ages.")
    return replace(sheet, header=["age", *sheet.header[1:]])
