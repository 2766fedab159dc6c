"""Inferring a file's decimal mark and form of dates, and noticing a file that changes them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from decrement.config.source import Source
from decrement.errors import Refusal
from decrement.inputs.faults import CheckedRows
from decrement.inputs.files import values
from decrement.inputs.files.labels import as_text, cell_text, distinct_figures, matching, quotable
from decrement.inputs.files.sheet import Rows, Sheet, read_in_turn
from decrement.inputs.files.values import STRAY_SHARE, ValueFormats, read_dates, read_numbers
from decrement.models.arrays import Array, Integers, Mask

# Any year will do to see whether a date with two digits for its year is one.
_SOME_YEAR = 2050
# Like the year 9999, a count of days above this says "still in force" and tells nothing more.
_FAR_FUTURE = 370_000
# So many rows are looked at first, since they nearly always decide everything.
_FIRST_ROWS = 5_000
_ALTERNATIVES = {".": ",", ",": ".", "day-first": "month-first", "month-first": "day-first"}


def infer_formats(
    sheet: Sheet,
    source: Source,
    *,
    numbers: Sequence[int] = (),
    times: Sequence[int] = (),
    ages: Sequence[int] = (),
) -> ValueFormats:
    """The formats of these columns of numbers and of times (dates or decimal years).

    `ages` are those of the numbers that never reach a thousand, so that 50.125 has one reading.
    Parts after the second are read only while a value seen so far could be read in two ways.
    """
    evidence = _Evidence(sheet, source, ages)
    places = [*numbers, *times]

    def weigh(rows: Rows, some: slice) -> None:
        for i, (place, column) in enumerate(zip(places, rows.columns, strict=True)):
            cells = _Sample.of(place, sheet.header[place], column[some], rows.lines[some])
            (evidence.weigh_numbers if i < len(numbers) else evidence.weigh_times)(cells)

    unseen = _FIRST_ROWS
    for number, rows in enumerate(read_in_turn(sheet, places) if places else ()):
        first = min(unseen, len(rows.lines))
        if first:
            weigh(rows, slice(first))
            unseen -= first
            if not unseen and evidence.is_enough(numbers, times):
                break
        if len(rows.lines) > first:
            weigh(rows, slice(first, None))
        if number and not evidence.is_open() and (evidence.kinds or not times):
            break
    return evidence.formats(times)


@dataclass(frozen=True)
class _Sample:
    """A column of one part, by its distinct texts."""

    place: int
    name: str
    texts: pa.Array
    codes: Integers
    lines: Integers
    written: Mask
    """Which of the texts were text in the file."""

    @classmethod
    def of(cls, place: int, name: str, column: pa.Array, lines: Integers) -> "_Sample":
        column = values.decoded(column)
        kind = column.type
        if values.is_dated(kind) or values.is_numeric(kind) or values.is_duration(column):
            # No ambiguity here, so a sample tells the kind.
            column = column.drop_null()[: 1000 if values.is_numeric(kind) else 10]
        codes, texts = distinct_figures(as_text(column))
        written = np.full(len(texts), not values.is_numeric(kind))
        if pa.types.is_union(kind):  # a spreadsheet's column, with numbers in only some cells
            is_text = column.field(0).is_null().to_numpy(zero_copy_only=False)
            written = np.bincount(codes[is_text], minlength=len(texts)) > 0
        return cls(place, name, texts, codes, lines, written)

    def count(self, which: Mask) -> int:
        return int(which[self.codes].sum())

    def example(self, which: Mask) -> str:
        row = which[self.codes].argmax()
        text = quotable(self.texts[self.codes[row]].as_py())
        return f'line {self.lines[row]}: {quotable(self.name)} "{text}"'


@dataclass
class _Ambiguity:
    """A key with two possible values, and the counts of the cells that fit only one of them."""

    key: str
    doubt_text: str
    votes: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    doubt: str | None = None

    def weigh(self, cells: _Sample, readings: dict[str, Array], usual: Mask | bool = False) -> None:
        """Count the cells with one reading. Those with two raise a doubt, unless `usual`."""
        one, other = readings.values()
        for answer, reading in readings.items():
            alone = cells.written & ~np.isnan(reading) & np.isnan(one + other)
            if alone.any():
                self.votes[answer] += cells.count(alone)
                self.examples.setdefault(answer, cells.example(alone))
        either = cells.written & (np.abs(one - other) > 0) & np.logical_not(usual)
        if self.doubt is None and either.any():
            self.doubt = cells.example(either)

    def is_open(self) -> bool:
        return self.doubt is not None and not self.votes

    def answer(self, file: str, convention: str | None = None, lenient: bool = False) -> str | None:
        """What most cells say, or else the convention. A doubt is refused unless `lenient`."""
        if not self.votes:
            if self.doubt and not lenient:
                raise Refusal(f"{file}, {self.doubt} {self.doubt_text}")
            return convention
        (answer, most), *others = self.votes.most_common()
        if others and others[0][1] > STRAY_SHARE * most:
            other = others[0][0]
            raise Refusal(
                f'{file}, {self.examples[answer]} needs {self.key} = "{answer}", but '
                f'{self.examples[other]} needs "{other}". Write them all in one way, '
                f"or set {self.key} to have the others treated as bad rows."
            )
        return answer


class _Evidence:
    """What the cells seen so far say."""

    def __init__(self, sheet: Sheet, source: Source, ages: Sequence[int]) -> None:
        self.sheet, self.source, self.ages = sheet, source, ages
        self.kinds: dict[int, Counter[str]] = {}
        self.decimal = _Ambiguity(
            "decimal",
            "could have a decimal mark or a thousands mark, and no other number settles it. "
            'Set decimal = "." or decimal = "," beside path.',
        )
        self.order = _Ambiguity(
            "date_order",
            "could have the day or the month first, and no other date settles it. "
            'Set date_order = "day-first" or "month-first" beside path.',
        )

    def is_open(self) -> bool:
        return self.order.is_open() or self.decimal.is_open()

    def is_enough(self, numbers: Sequence[int], times: Sequence[int]) -> bool:
        """Whether every column has shown how it is written."""
        marked = self.source.decimal or self.decimal.votes or "decimal" in self.sheet.conventions
        has_years = any(kinds["years"] for kinds in self.kinds.values())
        decided = bool(marked) or not (numbers or has_years)
        return decided and not self.is_open() and self.kinds.keys() >= set(times)

    def weigh_numbers(self, cells: _Sample) -> None:
        if not self.source.decimal:
            readings = {mark: read_numbers(cells.texts, mark) for mark in ".,"}
            if cells.place in self.ages:
                readings = {mark: np.where(x < 1000, x, np.nan) for mark, x in readings.items()}
            usual = "decimal" in self.sheet.conventions and ~matching(cells.texts, ".*,.*")
            self.decimal.weigh(cells, readings, usual)

    def weigh_times(self, cells: _Sample) -> None:
        filled = ~matching(cells.texts, values.NO_DATE)
        if not filled.any():
            return
        kinds = self.kinds.setdefault(cells.place, Counter())
        if values.uniform_dates(cells.texts, None) is not None:
            kinds["dates"] += cells.count(filled)
            return
        kinds["dates"] += cells.count(dates := self._weigh_dates(cells))
        numbers = np.fmin(*(read_numbers(cells.texts, mark) for mark in ".,"))
        numbers[dates | (np.floor(numbers) == 9999) | (numbers > _FAR_FUTURE)] = np.nan
        counts = (numbers >= 3000) & (numbers < 80_000)
        kinds["counts"] += cells.count(counts)
        kinds["typed counts"] += cells.count(counts & ~cells.written)
        kinds["years"] += cells.count(~np.isnan(numbers) & ~counts)
        if not np.isnan(numbers).all():
            self.weigh_numbers(cells)

    def _weigh_dates(self, cells: _Sample) -> Mask:
        """Take the votes of a column's dates, and say which of its texts are dates."""
        order, until = self.source.date_order, self.source.two_digit_years_until
        readings = {
            each: read_dates(cells.texts, ValueFormats(".", each, until or _SOME_YEAR))
            for each in ([order] if order == "year-first" else ["day-first", "month-first"])
        }
        dates = ~np.isnan(np.fmax.reduce(list(readings.values())))
        short = dates & ~matching(cells.texts, r".*\d{4}.*")
        if not until and cells.count(short) > STRAY_SHARE * cells.count(dates):
            raise Refusal(
                f"{self.sheet.name}, {cells.example(short)} has a year of two digits, which "
                "leaves the century open. Set two_digit_years_until beside path to the last "
                "year that two digits may stand for, such as 2030."
            )
        if self.sheet.tab and len(readings) == 2:
            _refuse_half_converted(self.sheet.name, cells, *readings.values())
        if not order:
            self.order.weigh(cells, readings)
        return dates

    def formats(self, times: Sequence[int]) -> ValueFormats:
        source, name = self.source, self.sheet.name
        conventions = self.sheet.conventions
        # Where commas part the columns, a comma within a number marks thousands.
        decimal = self.decimal.answer(name, conventions.get("decimal"), "thousands" in conventions)
        order = self.order.answer(name)
        kinds = {
            place: max(("dates", "counts", "years"), key=votes.__getitem__)
            for place, votes in self.kinds.items()
            if votes.total()
        }
        date_numbers: str | None = source.date_numbers
        if not date_numbers and any(
            kind == "counts" or (kind == "dates" and self.kinds[place]["typed counts"])
            for place, kind in kinds.items()
        ):
            date_numbers = conventions.get("date_numbers", "excel")
        found = {
            "decimal": decimal if self.decimal.votes or self.decimal.doubt else None,
            "date_order": order,
            "date_numbers": None if source.date_numbers else date_numbers,
        }
        # Days from 1960 pass through 0, so a column of them may well look like years.
        certain = source.date_numbers or (date_numbers if date_numbers == "sas" else None)
        return ValueFormats(
            source.decimal or decimal,
            source.date_order or order,
            source.two_digit_years_until,
            date_numbers,
            _dated(times, kinds, certain),
            {key: value for key, value in found.items() if value},
            {
                key: _ALTERNATIVES[answer]
                for key, answer in (("decimal", decimal), ("date_order", order))
                if answer and not getattr(source, key)
            },
        )


def _refuse_half_converted(file: str, cells: _Sample, day_first: Array, month_first: Array) -> None:
    """Given dates in the other order, Excel swaps those it can and leaves the rest as text."""
    left = np.isnan(day_first) != np.isnan(month_first)
    converted = cells.texts.filter(matching(cells.texts, r"\d{4}-\d\d-\d\d.*")).to_pylist()
    days = {int(text[8:10]) for text in converted}
    either = np.abs(day_first - month_first) > 0
    if left.sum() > 3 and len(days) > 3 and max(days) <= 12 and not either.any():
        raise Refusal(
            f"{file}, {cells.example(left)} is text, while the column's true dates all have a day "
            "of 12 or less: the spreadsheet has probably swapped their day and month. "
            "Use the file from which the workbook was made."
        )


def _dated(times: Sequence[int], kinds: dict[int, str], date_numbers: str | None) -> frozenset[int]:
    """The columns of dates. One that shows no kind of its own goes with the others."""
    if date_numbers in values.EPOCHS:
        return frozenset(times)
    wanted = ("dates",) if date_numbers == "years" else ("dates", "counts")
    dated = {place for place, kind in kinds.items() if kind in wanted}
    return frozenset(dated | (set(times) - set(kinds) if dated or not kinds else set()))


_FEWEST_MIXED = 100


def reject_mixed_formats(
    rows: CheckedRows, key: str, formats: ValueFormats, name: str, cells: pa.Array, unreadable: Mask
) -> None:
    """Refuse a column of which more than a few cells need the other value of an inferred key.

    Setting those rows aside would not do: the rows that can be read both ways would be misread.
    """
    fewest = max(_FEWEST_MIXED, STRAY_SHARE * len(cells))
    if key not in formats.alternatives or np.count_nonzero(unreadable) < fewest:
        return
    other = formats.alternatives[key]
    parse = values.parse_numbers if key == "decimal" else values.parse_dates
    changed: dict[str, Any] = {key: other}
    mixed = unreadable & ~parse(cells, replace(formats, **changed)).unreadable
    if np.count_nonzero(mixed) >= fewest:
        inferred = getattr(formats, key)
        needs = f'needs {key} = "{other}", but the first rows are read with "{inferred}"'
        rows.reject(
            mixed,
            f"mixed {key}",
            lambda row: f'{quotable(name)} "{cell_text(cells, row)}" {needs}',
            f"Write them all in one way, or set {key} to have the others treated as bad rows.",
            must_be_mended=True,
        )
