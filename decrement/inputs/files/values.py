"""Reading cells as numbers and as dates, in the forms that programs and people write."""

import unicodedata
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from decrement.inputs.files.labels import (
    NAMED_MISSING,
    as_text,
    bytes_of,
    distinct,
    distinct_figures,
    matching,
)
from decrement.models.arrays import Array, Integers, Mask

# Up to this share of cells in another format are bad cells. More than that makes a mixed file.
STRAY_SHARE = 0.1


@dataclass(frozen=True)
class ValueFormats:
    """How one file writes numbers and dates. A value that needs a key left None is unreadable."""

    decimal: str | None = "."
    date_order: str | None = None
    two_digit_years_until: int | None = None
    date_numbers: str | None = None
    dated: frozenset[int] = frozenset()
    """The places of the time columns that hold dates. The others hold decimal years."""
    detected: dict[str, str] = field(default_factory=dict)
    """What was inferred from the values, under the study key that overrides it."""
    alternatives: dict[str, str] = field(default_factory=dict)
    """The other answer to `decimal` and to `date_order`, where the study has not set them."""


# What programs write for an empty cell.
NULL_MARKS = r"(?i:|\.|-|–|—|na|n/a|n\.a\.?|<na>|nan|nat|null|\(null\)|none|\\N)"
# What statistics offices write for a figure that they lack or hold back.
MISSING_MARKS = (
    NULL_MARKS + r"|(?i:\.{2,4}|…|-{2,3}|:(?: ?[a-z])?|\*{1,3}|/|\?|x|c|s|\(x\)|\[[a-z]\]|\.[a-z]"
    r"|n\.?[pd]\.?|<=? ?\d+|≤ ?\d+|missing|suppressed|unreliable|confidential|unknown"
    r"|not (?:applicable|available|stated|reported|published))"
)
_GAPS = " \xa0\u2009\u202f'’"


@dataclass(frozen=True)
class Numbers:
    """A column of numbers. `values` is NaN exactly where one of the masks is set."""

    values: Array
    blank: Mask
    """Empty, or marked as missing or suppressed."""
    unreadable: Mask


def parse_numbers(column: pa.Array, formats: ValueFormats) -> Numbers:
    """Read a column of any type as numbers."""
    column = decoded(column)
    if pa.types.is_union(column.type):
        return _from_mixed(column, formats)
    if is_numeric(column.type):
        values = _floats(column)
        infinite = np.isinf(values)
        finite = np.where(infinite, np.nan, values) if infinite.any() else values
        return Numbers(finite, np.isnan(values), infinite)
    column = as_text(column)
    if (bare := _bare_numbers(column, formats.decimal)) is not None:
        return bare
    codes, texts = distinct_figures(column)
    values = read_numbers(texts, formats.decimal)[codes]
    blank = matching(texts, MISSING_MARKS)[codes]
    if bytes_of(column)[0].min(initial=1) == 0:
        blank |= pc.starts_with(column, NAMED_MISSING).to_numpy(zero_copy_only=False)
        values[blank] = np.nan
    return Numbers(values, blank, np.isnan(values) & ~blank)


def decoded(column: pa.Array) -> pa.Array:
    """A column of categories as their values, and any other as it is."""
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def is_numeric(kind: pa.DataType) -> bool:
    """Whether the format itself says that a column holds numbers."""
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def read_numbers(texts: pa.Array, decimal: str | None) -> Array:
    """Trimmed texts as numbers; NaN for any that is none, or that needs a mark not given."""
    if decimal is None:
        point, comma = read_numbers(texts, "."), read_numbers(texts, ",")
        return np.where(np.abs(point - comma) > 0, np.nan, np.fmax(point, comma))
    thousands = _GAPS + ("," if decimal == "." else ".")
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+"
    if decimal == ".":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    number = rf"[-+−]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d{{1,3}})?"
    valid = matching(texts, rf"(?:[$€£] ?)?{number}(?:[ \xa0]?[$€£])?")
    digits = pc.replace_substring_regex(texts.filter(valid), f"[{thousands}$€£+]", "")
    digits = pc.replace_substring(pc.replace_substring(digits, ",", "."), "−", "-")
    values = np.full(len(texts), np.nan)
    values[valid] = digits.cast(pa.float64()).to_numpy()
    return np.where(np.isinf(values), np.nan, values)


def empty_as_null(texts: pa.Array) -> tuple[pa.Array, Mask]:
    """The texts with nulls for the empty ones, and which those are. No text is copied."""
    _, offsets, characters = texts.buffers()
    ends = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    filled = ends[1:] != ends[:-1]
    validity = pa.py_buffer(np.packbits(filled, bitorder="little"))
    buffers = [validity, offsets.slice(4 * texts.offset), characters]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers), ~filled


def cast_or_none(texts: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """The texts cast by Arrow, or None if it cannot read one of them."""
    try:
        # A cast goes on past its failures, each of them slow, so try the first few alone.
        texts.slice(0, 64).cast(kind)
        return texts.cast(kind)
    except pa.ArrowInvalid:
        return None


def _floats(column: pa.Array) -> Array:
    if pa.types.is_decimal(column.type) or column.type == pa.float32():
        column = column.cast(pa.string())  # so that 60.1 stays 60.1, and is not 60.099998
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _bare_numbers(texts: pa.Array, decimal: str | None) -> Numbers | None:
    """The fast path, for a column with nothing in it but digits and the decimal mark."""
    if not len(texts):
        return None
    if decimal != "." and b"." in (texts.buffers()[2] or pa.py_buffer(b"")).to_pybytes():
        return None
    if decimal == ",":
        texts = pc.replace_substring(texts, ",", ".")
    texts, blank = empty_as_null(texts)
    if (numbers := cast_or_none(texts, pa.float64())) is None:
        return None
    values = numbers.to_numpy(zero_copy_only=False)
    if not (np.isfinite(values) | blank).all():
        return None
    return Numbers(values, blank, np.zeros(len(values), dtype=bool))


def _from_mixed(column: pa.UnionArray, formats: ValueFormats) -> Numbers:
    typed, written = (parse_numbers(column.field(i), formats) for i in (0, 1))
    return Numbers(
        np.fmax(typed.values, written.values),
        typed.blank & written.blank,
        typed.unreadable | written.unreadable,
    )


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


def parse_dates(column: pa.Array, formats: ValueFormats) -> Dates:
    """Read a column of any type as dates. A time of day is dropped."""
    column = decoded(column)
    if is_dated(column.type):
        return _from_typed(column)
    if is_numeric(column.type) or pa.types.is_union(column.type):
        formats = replace(formats, decimal=".")
    column = as_text(column)
    if (iso := uniform_dates(column, formats.date_order)) is not None:
        return _from_typed(iso)
    codes, texts = distinct_figures(column)
    days = read_dates(texts, formats)
    if formats.date_numbers in EPOCHS:
        counted = _from_counts(read_numbers(texts, formats.decimal), formats.date_numbers)
        days = np.where(np.isnan(days), counted, days)
    blank = matching(texts, NO_DATE)
    unreadable = np.isnan(days) & ~blank
    return Dates(np.nan_to_num(days).astype(np.int32)[codes], blank[codes], unreadable[codes])


def is_boolean(column: pa.Array) -> bool:
    """Whether the format itself says that a column holds true and false."""
    return pa.types.is_boolean(decoded(column[:0]).type)


def is_duration(column: pa.Array) -> bool:
    """Whether the format itself says that a column holds lengths of time."""
    return pa.types.is_duration(decoded(column[:0]).type)


def duration_days(column: pa.Array) -> Array:
    """A column of durations in days, with NaN for a blank."""
    column = decoded(column)
    day = np.timedelta64(1, "D") // np.timedelta64(1, column.type.unit)
    days, rest = np.divmod(column.view(pa.int64()).fill_null(0).to_numpy(), day)
    return np.where(column.is_null().to_numpy(zero_copy_only=False), np.nan, days + rest / day)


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


def read_dates(texts: pa.Array, formats: ValueFormats) -> Array:
    """Trimmed texts as days; NaN for any that is no date, or that the formats leave open."""
    days = np.full(len(texts), np.nan)
    for form in (_SHORT_YEAR_FIRST, *_FORMS) if formats.date_order == "year-first" else _FORMS:
        unread = np.flatnonzero(np.isnan(days))
        if not unread.size:
            break
        found = pc.extract_regex(texts.take(unread), f"(?i)^{_WEEKDAY}{form}{_TIME}{_ZONE}$")
        matched = found.is_valid().to_numpy(zero_copy_only=False)
        if matched.any():
            days[unread[matched]] = _from_fields(found.filter(matched), formats)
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


def _from_fields(found: pa.StructArray, formats: ValueFormats) -> Array:
    fields = {field.name: found.field(field.name) for field in found.type}
    numbers = {
        name: _months(texts) if name == "name" else texts.cast(pa.int64()).to_numpy()
        for name, texts in fields.items()
    }
    year, until = numbers["year"], formats.two_digit_years_until
    short = pc.binary_length(fields["year"]).to_numpy() == 2
    year = np.where(short, until - (until - year) % 100 if until else 0, year)
    if "day" in fields:
        return _days(year, numbers["name" if "name" in fields else "month"], numbers["day"])
    day_first = _days(year, numbers["second"], numbers["first"])
    month_first = _days(year, numbers["first"], numbers["second"])
    if formats.date_order in ("day-first", "month-first"):
        return day_first if formats.date_order == "day-first" else month_first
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
