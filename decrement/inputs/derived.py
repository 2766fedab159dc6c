"""Labels that a study renames, and columns that it derives: bands, parts of dates and maps.

Both are made as each part of a sheet is read, and so serve records and cells alike.
"""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decrement.config.input import Derived, Input, Layout
from decrement.config.source import Source
from decrement.errors import Refusal, suggest
from decrement.inputs.causes import CATCH_ALL
from decrement.inputs.faults import CheckedRows
from decrement.inputs.files.inference import infer_formats
from decrement.inputs.files.labels import Labels, cell_text, parse_labels, quotable, text_of
from decrement.inputs.files.sheet import Part, Rows, Sheet, WrappedPart, folded_name
from decrement.inputs.files.values import ValueFormats, decoded, parse_dates, parse_numbers
from decrement.inputs.selection import keeps
from decrement.models.arrays import Mask

_MONTHS_IN = {"quarter": 3, "month": 1}


@dataclass(frozen=True)
class _Flaw:
    """Rows that a rule can give no label, and why."""

    rows: Mask
    problem: str
    mend: str
    must_be_mended: bool


@dataclass(frozen=True)
class _Column:
    """One derived column, and the column of the sheet that it is made from."""

    name: str
    rule: Derived
    place: int
    formats: ValueFormats
    relabel: Callable[[str], str]
    is_total: Callable[[str], bool] | None

    def labels(self, cells: pa.Array, flaws: list[_Flaw]) -> Labels:
        """Each row's label, which is blank if its cell is. Those with none go to `flaws`."""
        if not self.is_total:
            return self._labels(cells, flaws)
        # A total stays one, or it would be counted again beside its parts.
        given, found = parse_labels(cells), list[_Flaw]()
        total = given.where({t for t in given.texts if self.is_total(self.relabel(t))})
        labels = self._labels(cells, found)
        flaws += [replace(f, rows=f.rows & ~total) for f in found if (f.rows & ~total).any()]
        texts = [*labels.texts, *given.texts]
        codes = np.where(total, len(labels.texts) + given.codes, labels.codes)
        return Labels(codes, texts).renamed(texts)

    def reject(self, rows: CheckedRows, cells: pa.Array, flaw: _Flaw, among: Mask | bool) -> None:
        def example(row: int) -> str:
            return f'{quotable(self.rule.source)} "{cell_text(cells, row)}" {flaw.problem}'

        where, reason = flaw.rows & among & ~rows.bad, f"{self.name} {flaw.problem}"
        rows.reject(where, reason, example, flaw.mend, must_be_mended=flaw.must_be_mended)

    def _labels(self, cells: pa.Array, flaws: list[_Flaw]) -> Labels:
        def reject(where: Mask, problem: str, mend: str = "", always: bool = False) -> None:
            if where.any():
                flaws.append(_Flaw(where, problem, mend, always))

        where = f"of {self.name} under [input.derived]"
        if self.rule.map:
            given = parse_labels(cells)
            given = given.renamed(list(map(self.relabel, given.texts)))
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
class _RenamedPart(WrappedPart):
    """A part in which some labels of some columns are written anew."""

    names: dict[int, dict[str, str]]

    def read(self, columns: Sequence[int]) -> Rows:
        rows = self.part.read(columns)
        cells = list(rows.columns)
        for at, place in enumerate(columns):
            if names := self.names.get(place):
                cells[at] = _renamed(cells[at], names)
        return replace(rows, columns=cells)


def _renamed(cells: pa.Array, names: dict[str, str]) -> pa.Array:
    """The other numbers of a typed column stay numbers, since as text 1.234 might be 1234."""
    labels = parse_labels(cells)
    texts = _as_column(labels.renamed([names.get(text, text) for text in labels.texts]))
    typed = cells.field(0) if pa.types.is_union(cells.type) else decoded(cells)
    if not pa.types.is_floating(typed.type) or not any("." in text for text in labels.texts):
        return texts
    numbers = parse_numbers(typed, ValueFormats()).values
    is_text = labels.where(names) | np.isnan(numbers)
    fields = [pa.array(numbers, mask=is_text), pc.if_else(is_text, texts, "")]
    return pa.UnionArray.from_sparse(pa.array(is_text.astype(np.int8)), fields)


@dataclass(frozen=True)
class _DerivedPart(WrappedPart):
    """A part of `width` columns, followed by those that are derived from them."""

    file: str
    width: int
    derived: tuple[_Column, ...]
    layout: Layout
    filters: dict[str, int]
    relabel: Callable[[str], str]

    def read(self, columns: Sequence[int]) -> Rows:
        if max(columns, default=0) < self.width:
            return self.part.read(columns)
        places = {*columns, *self.filters.values()}
        wanted = {n: self.derived[n - self.width] for n in sorted(places) if n >= self.width}
        own = sorted({wanted[n].place if n in wanted else n for n in places})
        rows = self.part.read(own)
        cells = dict(zip(own, rows.columns, strict=True))
        flaws: dict[int, list[_Flaw]] = {place: [] for place in wanted}
        for place, column in wanted.items():
            cells[place] = _as_column(column.labels(cells[column.place], flaws[place]))
        rows = replace(rows, columns=[cells[n] for n in columns])
        if not any(flaws.values()):
            return rows
        checked, kept = CheckedRows(self.file, rows.lines), self._kept(cells, flaws)
        for place, found in flaws.items():
            for flaw in found:
                wanted[place].reject(checked, cells[wanted[place].place], flaw, kept)
        rows = replace(rows, faults=rows.faults + checked.faults)
        return rows.take(np.flatnonzero(~checked.bad))

    def _kept(self, cells: dict[int, pa.Array], flaws: dict[int, list[_Flaw]]) -> Mask | bool:
        """The rows that no filter is sure to leave out. The others need no label."""
        kept: Mask | bool = True
        for name, place in self.filters.items():
            labels = parse_labels(cells[place])
            labels = labels.renamed(list(map(self.relabel, labels.texts)))
            unknown = [flaw.rows for flaw in flaws.get(place, ())]
            kept &= np.logical_or.reduce([keeps(self.layout, name, labels), *unknown])
        return kept


def _as_column(labels: Labels) -> pa.Array:
    return pa.array(labels.texts, pa.string()).take(labels.codes)


def new_labels(layout: Layout, name: str) -> dict[str, str]:
    """What `rename` makes of the labels of one kind that have no column."""
    return {
        text_of(old): text_of(new)
        for key, names in layout.rename.items()
        if folded_name(name) in map(folded_name, (key, *layout.columns_of(key)))
        for old, new in names.items()
    }


def places_of(sheet: Sheet, layout: Source, name: str) -> list[int]:
    """The columns of a role, or else those of this name."""
    places = [place for column in layout.columns_of(name) for place in sheet.find_all(column)]
    return places or sheet.find_all(name)


def with_new_labels(
    sheet: Sheet,
    layout: Source,
    relabel: Callable[[str], str] = str,
    is_total: Callable[[str], bool] | None = None,
) -> Sheet:
    """The sheet under `rename`, with those columns of `derived` that it can give after its own.

    In a table of cells, `relabel` is its publisher's and `is_total` tells the labels of totals.
    """
    names: dict[int, dict[str, str]] = {}
    for key, pairs in layout.rename.items():
        for place in places_of(sheet, layout, key):
            names.setdefault(place, {}).update({text_of(a): text_of(b) for a, b in pairs.items()})
    if names:
        sheet = replace(sheet, parts=[_RenamedPart(part, names) for part in sheet.parts])
    columns = tuple(
        _column(sheet, layout, name, rule, source, relabel, is_total)
        for name, rule in derived_of(layout).items()
        if (source := _source_place(sheet, layout, rule.source)) is not None
    )
    if not (columns and isinstance(layout, Input)):
        return sheet
    width = len(sheet.header)
    sheet = replace(sheet, header=[*sheet.header, *(column.name for column in columns)])
    filters = {
        name: places[0]
        for name in (*layout.only, *layout.leave_out)
        if name not in layout.labels and len(places := places_of(sheet, layout, name)) == 1
    }
    parts: list[Part] = [
        _DerivedPart(part, sheet.name, width, columns, layout, filters, relabel)
        for part in sheet.parts
    ]
    return replace(sheet, parts=parts)


def derived_of(layout: Source) -> dict[str, Derived]:
    """The derived columns, which only the study's own input has."""
    return layout.derived if isinstance(layout, Input) else {}


def require_sources(sheets: Sequence[Sheet], layouts: Sequence[Source], kinds: Set[str]) -> None:
    """Refuse a key of `derived` or `rename` that fits none of these sheets, nor a kind of label."""
    header = [text for sheet in sheets for text in sheet.header]
    for layout in layouts:
        keys = [(r.source, f"{n} under [input.derived]") for n, r in derived_of(layout).items()]
        keys += [(n, "rename") for n in layout.rename if folded_name(n) not in kinds]
        for name, key in keys:
            if not any(places_of(sheet, each, name) for sheet in sheets for each in layouts):
                raise Refusal(
                    f'{sheets[0].name}: there is no column "{name}" for {key}. '
                    + suggest(name, header)
                )


def _source_place(sheet: Sheet, layout: Source, name: str) -> int | None:
    place, columns = sheet.find(name), layout.columns_of(name)
    return sheet.find(columns[0]) if place is None and len(columns) == 1 else place


def _column(
    sheet: Sheet,
    layout: Source,
    name: str,
    rule: Derived,
    place: int,
    relabel: Callable[[str], str],
    is_total: Callable[[str], bool] | None,
) -> _Column:
    if sheet.find_all(name):
        raise Refusal(
            f'{sheet.name} already has a column "{name}". Give {name} under [input.derived] '
            "another name."
        )
    numbers, times = [place] * bool(rule.edges), [place] * bool(rule.part)
    formats = infer_formats(sheet, layout, numbers=numbers, times=times)
    return _Column(name, rule, place, formats, relabel, is_total)
