"""Columns that a study derives from others: bands, parts of dates and maps of labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from decrement.config.input import Derived, Input
from decrement.errors import Refusal, suggest
from decrement.inputs.causes import CATCH_ALL
from decrement.inputs.faults import CheckedRows
from decrement.inputs.files.inference import infer_formats
from decrement.inputs.files.labels import Labels, cell_text, parse_labels, quotable
from decrement.inputs.files.sheet import Rows, Sheet, WrappedPart
from decrement.inputs.files.values import ValueFormats, parse_dates, parse_numbers
from decrement.models.arrays import Mask

_MONTHS_IN = {"quarter": 3, "month": 1}


@dataclass(frozen=True)
class _Column:
    """One derived column, and the column of the sheet that it is made from."""

    name: str
    rule: Derived
    place: int
    formats: ValueFormats

    def labels(self, cells: pa.Array, rows: CheckedRows) -> Labels:
        """Each row's label, which is blank if its cell is. Rows that can have none are rejected."""

        def reject(where: Mask, problem: str, mend: str = "", always: bool = False) -> None:
            def example(row: int) -> str:
                return f'{quotable(self.rule.source)} "{cell_text(cells, row)}" {problem}'

            reason = f"{self.name} {problem}"
            rows.reject(where & ~rows.bad, reason, example, mend, must_be_mended=always)

        where = f"of {self.name} under [input.derived]"
        if self.rule.map:
            given = parse_labels(cells)
            names = {code.strip(): name for name, codes in self.rule.map.items() for code in codes}
            known = {"": ""} | names
            if CATCH_ALL not in names:
                mend = f'Add it to the map {where}, or give one label the code "*".'
                reject(~given.where(known), "is in no list of the map", mend, always=True)
            return given.renamed(
                [known.get(text, names.get(CATCH_ALL, "")) for text in given.texts]
            )
        if self.formats.dated:
            dates = parse_dates(cells, self.formats)
            reject(dates.unreadable, "is not a date")
            months = dates.days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
            return self._parts(months + 12 * 1970, dates.blank)
        numbers = parse_numbers(cells, self.formats)
        reject(numbers.unreadable, "is not a number")
        values = np.nan_to_num(numbers.values)
        if self.rule.edges is None:
            reject(wild := (values < 0) | (values >= 10_000), "is not in the years 0 to 9999")
            return self._parts((12 * values * ~wild + 1e-6).astype(np.int64), numbers.blank)
        band = np.searchsorted(self.rule.edges, values, "right")
        reject((band == 0) & ~numbers.blank, "is below the first edge", f"Lower the edges {where}.")
        return Labels(band * ~numbers.blank, ["", *self.rule.band_names])

    def _parts(self, months: np.ndarray, blank: Mask) -> Labels:
        """The year, or the quarter or month within it, of months counted from the year 0."""
        step = _MONTHS_IN.get(self.rule.part or "")
        values = months % 12 // step + 1 if step else months // 12
        found, codes = np.unique(np.where(blank, -1, values), return_inverse=True)
        width = 2 if step == 1 else 1
        return Labels(codes, ["" if n < 0 else f"{n:0{width}}" for n in found.tolist()])


@dataclass(frozen=True)
class _DerivedPart(WrappedPart):
    """A part of `width` columns, followed by those that are derived from them."""

    file: str
    width: int
    derived: tuple[_Column, ...]

    def read(self, columns: Sequence[int]) -> Rows:
        wanted = {n: self.derived[n - self.width] for n in columns if n >= self.width}
        own = sorted({wanted[n].place if n in wanted else n for n in columns})
        rows = self.part.read(own)
        cells = dict(zip(own, rows.columns, strict=True))
        checked = CheckedRows(self.file, rows.lines)
        for place, column in wanted.items():
            labels = column.labels(cells[column.place], checked)
            codes, texts = labels.codes.astype(np.int32), pa.array(labels.texts, pa.string())
            cells[place] = pa.DictionaryArray.from_arrays(codes, texts)
        rows = replace(
            rows, columns=[cells[n] for n in columns], faults=rows.faults + checked.faults
        )
        if not checked.bad.any():
            return rows
        good = np.flatnonzero(~checked.bad)
        return replace(rows, columns=[x.take(good) for x in rows.columns], lines=rows.lines[good])


def with_derived_columns(sheet: Sheet, source: Input) -> Sheet:
    """The sheet with the columns of `derived` after its own."""
    columns = tuple(_column(sheet, source, *each) for each in source.derived.items())
    width = len(sheet.header)
    return replace(
        sheet,
        header=[*sheet.header, *source.derived],
        parts=[_DerivedPart(part, sheet.name, width, columns) for part in sheet.parts],
    )


def _column(sheet: Sheet, source: Input, name: str, rule: Derived) -> _Column:
    key = f"{name} under [input.derived]"
    if sheet.find_all(name):
        raise Refusal(f'{sheet.name} already has a column "{name}". Give {key} another name.')
    if (place := sheet.find(rule.source)) is None:
        raise Refusal(
            f'{sheet.name}: there is no column "{rule.source}" for {key}. '
            + suggest(rule.source, sheet.header)
        )
    numbers, times = [place] * bool(rule.edges), [place] * bool(rule.part)
    return _Column(name, rule, place, infer_formats(sheet, source, numbers=numbers, times=times))
