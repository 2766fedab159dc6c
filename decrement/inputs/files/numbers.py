"""Cells as numbers, with decimal commas, thousands marks and the marks for a missing value."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decrement.inputs.files.labels import as_text, distinct, matching
from decrement.inputs.files.style import Style
from decrement.models.arrays import Array, Mask

# What programs write for an empty cell.
NULL_MARKS = r"(?i:|\.|-|–|—|na|n/a|n\.a\.?|#n/a|<na>|nan|nat|null|\(null\)|none|\\N)"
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


def parse_numbers(column: pa.Array, style: Style) -> Numbers:
    """Read a column of any type as numbers."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_union(column.type):
        return _from_mixed(column, style)
    if is_numeric(column.type):
        values = _floats(column)
        infinite = np.isinf(values)
        if infinite.any():
            return Numbers(np.where(infinite, np.nan, values), np.isnan(values), infinite)
        return Numbers(values, np.isnan(values), infinite)
    column = as_text(column)
    if (plain := _plain_numbers(column, style.decimal)) is not None:
        return plain
    codes, texts = distinct(column)
    values = read_numbers(texts, style.decimal)
    blank = matching(texts, MISSING_MARKS)
    return Numbers(values[codes], blank[codes], (np.isnan(values) & ~blank)[codes])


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


def _plain_numbers(texts: pa.Array, decimal: str | None) -> Numbers | None:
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


def _from_mixed(column: pa.UnionArray, style: Style) -> Numbers:
    typed, written = parse_numbers(column.field(0), style), parse_numbers(column.field(1), style)
    return Numbers(
        np.fmax(typed.values, written.values),
        typed.blank & written.blank,
        typed.unreadable | written.unreadable,
    )
