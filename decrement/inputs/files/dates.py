"""Cells as dates, in the forms that programs and people write."""

import unicodedata
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from decrement.inputs.files.labels import as_text, distinct, matching
from decrement.inputs.files.numbers import (
    NULL_MARKS,
    cast_or_none,
    empty_as_null,
    is_numeric,
    read_numbers,
)
from decrement.inputs.files.style import Style
from decrement.models.arrays import Array, Integers, Mask

NO_DATE = NULL_MARKS + r"|0000-00-00(?: 00:00:00)?|00000000|00[./]00[./]0000"
# Day 0 of each program's count, in days since 1970.
EPOCHS = {"excel": -25569, "excel-1904": -24107, "sas": -3653, "r": 0}

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz maerz mars marzo maart mrt marco marts",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME = r"(?:(?:t|,? +|:)\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?)?"
_ZONE = r"(?: ?(?:z|utc|gmt|[-+]\d\d:\d\d|\+\d\d(?:\d\d)?))?"
_YEAR, _NAME = r"(?P<year>\d{4}|\d\d)", r"(?P<name>[a-zäçéû]{3,10})\.?"
_DAY, _MARK = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?", r"(?:[-/. ]|\. )"
# `first` and `second` are the day and the month, in the file's order.
_FORMS = (
    rf"(?P<year>\d{{4}}){_MARK}(?P<month>\d\d?){_MARK}(?P<day>\d\d?)\.?",
    rf"(?P<first>\d\d?){_MARK}(?P<second>\d\d?){_MARK}{_YEAR}\.?",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?:\.0+|t?\d{6})?",
    r"(?P<first>\d\d)(?P<second>\d\d)(?P<year>(?:1[89]|2[01]|99)\d\d)",
    rf"{_DAY}(?:{_MARK}| de | of )?{_NAME}(?:{_MARK}|, | de )?{_YEAR}",
    rf"{_NAME}{_MARK}?{_DAY}(?:{_MARK}|, ?){_YEAR}",
    rf"(?P<year>\d{{4}}){_MARK}?{_NAME}{_MARK}?{_DAY}",
    r"(?P<year>\d{4})年(?P<month>\d\d?)月(?P<day>\d\d?)日",
)
# By width and order, where the characters of yyyy-mm-dd stand in a date.
_ISO_PLACES = {
    (8, None): [0, 1, 2, 3, 0, 4, 5, 0, 6, 7],
    (10, "day-first"): [6, 7, 8, 9, 5, 3, 4, 2, 0, 1],
    (10, "month-first"): [6, 7, 8, 9, 5, 0, 1, 2, 3, 4],
}
_SHORT_YEAR_FIRST = rf"(?P<year>\d\d){_MARK}?(?P<month>\d\d){_MARK}?(?P<day>\d\d)"


@dataclass(frozen=True)
class Dates:
    """A column of dates. `days` counts from 1 January 1970, and is 0 where a mask is set."""

    days: NDArray[np.int32]
    blank: Mask
    unreadable: Mask


def parse_dates(column: pa.Array, style: Style) -> Dates:
    """Read a column of any type as dates. A time of day is dropped."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if is_dated(column.type):
        return _from_typed(column)
    if is_numeric(column.type) or pa.types.is_union(column.type):
        style = replace(style, decimal=".")
    column = as_text(column)
    if (iso := uniform_dates(column, style.date_order)) is not None:
        return _from_typed(iso)
    codes, texts = distinct(column)
    days = read_dates(texts, style)
    if style.date_numbers in EPOCHS:
        counted = _from_counts(read_numbers(texts, style.decimal), style.date_numbers)
        days = np.where(np.isnan(days), counted, days)
    blank = matching(texts, NO_DATE)
    unreadable = np.isnan(days) & ~blank
    return Dates(np.nan_to_num(days).astype(np.int32)[codes], blank[codes], unreadable[codes])


def is_dated(kind: pa.DataType) -> bool:
    """Whether the format itself says that a column holds dates."""
    return pa.types.is_date(kind) or pa.types.is_timestamp(kind)


def uniform_dates(texts: pa.Array, order: str | None) -> pa.Array | None:
    """The fast path: the dates of a column that has one form of fixed width throughout, or None."""
    if not len(texts):
        return None
    texts, blank = empty_as_null(texts)
    if (iso := cast_or_none(texts, pa.date32())) is not None:
        return iso
    ends = np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1)
    widths = np.diff(ends)[~blank]
    places = _ISO_PLACES.get((widths[0], order if widths[0] == 10 else None))
    if places is None or (widths != widths[0]).any():
        return None
    letters = np.frombuffer(texts.buffers()[2], np.uint8)[ends[0] : ends[-1]].reshape(-1, widths[0])
    letters = letters.take(places, axis=1)
    if widths[0] == 10 and (letters[:, [4, 7]] - np.uint8(ord("-")) > 2).any():  # one of - . /
        return None
    letters[:, [4, 7]] = ord("-")
    offsets = (ends - ends[0]) // widths[0] * 10
    buffers = [texts.buffers()[0], pa.py_buffer(offsets), pa.py_buffer(letters)]
    return cast_or_none(pa.Array.from_buffers(pa.string(), len(texts), buffers), pa.date32())


def read_dates(texts: pa.Array, style: Style) -> Array:
    """Trimmed texts as days; NaN for any that is no date, or that the style leaves open."""
    days = np.full(len(texts), np.nan)
    for form in (_SHORT_YEAR_FIRST, *_FORMS) if style.date_order == "year-first" else _FORMS:
        unread = np.flatnonzero(np.isnan(days))
        if not unread.size:
            break
        found = pc.extract_regex(texts.take(unread), f"(?i)^{_WEEKDAY}{form}{_TIME}{_ZONE}$")
        matched = found.is_valid().to_numpy(zero_copy_only=False)
        if matched.any():
            days[unread[matched]] = _from_fields(found.filter(matched), style)
    return days


def _from_typed(column: pa.Array) -> Dates:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = pc.local_timestamp(column)
    days = column.cast(pa.date32(), safe=False).view(pa.int32())
    none = np.zeros(len(days), dtype=bool)
    if not days.null_count:
        return Dates(days.to_numpy(), none, none.copy())
    blank = days.is_null().to_numpy(zero_copy_only=False)
    return Dates(days.fill_null(0).to_numpy(), blank, none)


def _from_fields(found: pa.StructArray, style: Style) -> Array:
    fields = {field.name: found.field(field.name) for field in found.type}
    numbers = {
        name: _months(texts) if name == "name" else texts.cast(pa.int64()).to_numpy()
        for name, texts in fields.items()
    }
    year, until = numbers["year"], style.two_digit_years_until
    short = pc.binary_length(fields["year"]).to_numpy() == 2
    year = np.where(short, until - (until - year) % 100 if until else 0, year)
    if "day" in fields:
        return _days(year, numbers["name" if "name" in fields else "month"], numbers["day"])
    day_first = _days(year, numbers["second"], numbers["first"])
    month_first = _days(year, numbers["first"], numbers["second"])
    if style.date_order in ("day-first", "month-first"):
        return day_first if style.date_order == "day-first" else month_first
    return np.where(np.abs(day_first - month_first) > 0, np.nan, np.fmax(day_first, month_first))


def _days(year: Integers, month: Integers, day: Integers) -> Array:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
    real = (year > 0) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(real, first + day - 1, np.nan)


def _months(names: pa.Array) -> Integers:
    codes, texts = distinct(names)
    return np.array([_month(text) for text in texts.to_pylist()], dtype=np.int64)[codes]


def _month(name: str) -> int:
    """The month whose name starts so, or 0 if there is not just one."""
    start = "".join(filter(str.isalpha, unicodedata.normalize("NFKD", name.casefold())))
    months = [i + 1 for i, names in enumerate(_MONTH_NAMES) if f" {start}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def _from_counts(numbers: Array, program: str) -> Array:
    """Day counts as days since 1970, if they fall in 1800-2199 or in a far-future year."""
    days = np.floor(numbers) + EPOCHS[program]
    year = 1970 + (days + 0.5) / 365.2425
    usual = (year >= 1800) & (year < 2200)
    if program.startswith("excel"):
        usual &= numbers > (60 if program == "excel" else 0)  # Excel holds 1900 for a leap year
    far = (np.abs(year - 3000) < 1.01) | (np.abs(year - 9999.5) < 0.51)
    return np.where(usual | far, days, np.nan)
