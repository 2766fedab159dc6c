"""Cells as text: codes, groups and other labels, in records, tables of cells and side tables.

A label is a cell's text without the spaces around it, and a blank or null cell has the label "".
Labels that only look alike are kept apart, with a warning.
"""

import re
import unicodedata
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from decrement.datasets.table import check_size
from decrement.models.arrays import Integers, Mask, Places, occurring

SPACES = "\0 \t\r\n\x0b\x0c\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
# Starts the text of a missing value that has a name, as in Stata. It is trimmed off a label.
NAMED_MISSING = "\u200b\0"
NEVER_CALCULATED = "a formula with no saved value"
# Excel's errors as it shows them in any language, a column too narrow, and LibreOffice's own.
_ERROR = re.compile(
    r"#[¡¿]?[^\W\da-z][^\sa-z]{1,24}[!?]|#{3,}|Err:\d{3}|"
    r"#(?i:N/[ABD]|NV|I/T|Н/Д|Δ/Υ|YOK|HIÁNYZIK|NENÍ_K_DISPOZICI|GETTING_DATA|ERROR)|"
    + NEVER_CALCULATED
)
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x1f\x7f]")
# Full-width signs and digits, and Arabic digits. Not all of NFKC, which would make 121 of 12¹.
_ASCII_FORMS = (
    {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
    | {zero + digit: ord("0") + digit for zero in (0x660, 0x6F0) for digit in range(10)}
    | {0x3000: ord(" ")}
)
_CAST_TO_TEXT = (pa.string(), pa.large_string(), pa.string_view(), pa.null())


@dataclass(frozen=True)
class Labels:
    """A column as the place of each cell among its distinct texts. A blank is the text ""."""

    codes: Places
    texts: list[str]

    @classmethod
    def same(cls, text: str, rows: int) -> "Labels":
        """One label for every row."""
        return cls(np.broadcast_to(np.int32(0), rows), [text])

    def where(self, texts: Container[str]) -> Mask:
        """The rows that have one of these labels."""
        return np.array([text in texts for text in self.texts], bool)[self.codes]

    def used(self, rows: Mask | slice = slice(None)) -> list[str]:
        """The labels that these rows have."""
        found = np.zeros(len(self.texts), bool)
        found[self.codes[rows]] = True
        return [self.texts[code] for code in np.flatnonzero(found)]

    def looked_up(self, places: Mapping[str, int], default: int) -> Places:
        """For each row, the number that `places` gives its label."""
        return np.array([places.get(text, default) for text in self.texts], np.int32)[self.codes]

    def take(self, rows: Mask) -> "Labels":
        """These rows, with only the labels that they have."""
        codes, used = _numbered(self.codes[rows])
        return Labels(codes, [self.texts[code] for code in used])

    def renamed(self, texts: list[str]) -> "Labels":
        """The same cells with a new text for each old one. Texts that are equal become one."""
        places: dict[str, int] = {}
        merged = [places.setdefault(text, len(places)) for text in texts]
        codes = np.array(merged)[self.codes] if len(places) < len(merged) else self.codes
        return Labels(codes, list(places))

    def tolist(self) -> list[str]:
        """The text of every cell."""
        return [self.texts[code] for code in self.codes.tolist()]


def parse_labels(column: pa.Array) -> Labels:
    """A column's cells as trimmed text: `NA` and `01` stay as they are, and the number 1.0 is 1."""
    if pa.types.is_dictionary(column.type) and not column.null_count:
        codes, used = _numbered(column.indices.to_numpy())
        cells = as_text(column.dictionary.take(used))
    elif _are_small_numbers(column):
        codes, used = _numbered(column.to_numpy().astype(np.uint8))
        cells = as_text(pa.array(used))
    else:
        codes, cells = distinct(as_text(column))
    texts = list(map(text_of, cells.to_pylist()))
    return Labels(codes, texts).renamed(texts)


def is_error(text: str) -> bool:
    """Whether a trimmed text is a spreadsheet's error, such as #N/A."""
    return bool(_ERROR.fullmatch(text))


def label_problem(text: str) -> str | None:
    """Why a trimmed text cannot be a label, if it cannot."""
    if is_error(text):
        return "is a spreadsheet's error"
    return "holds a control character" if _CONTROL.search(text) else None


def may_hold_errors(column: pa.Array) -> bool:
    """A quick test, for a column with too many labels to look at each."""
    if pa.types.is_dictionary(column.type):
        return may_hold_errors(column.dictionary)
    if pa.types.is_union(column.type):
        return may_hold_errors(column.field(1))
    if column.type not in (pa.string(), pa.large_string()):
        return False
    raw = bytes_of(column.cast(pa.string()))[0].tobytes()
    # One byte is found many times faster than a word.
    return b"#" in raw or b":" in raw or (b" " in raw and NEVER_CALCULATED.encode() in raw)


def groups_of(columns: Iterable[Labels], rows: int) -> tuple[Places, list[tuple[str, ...]]]:
    """Each row's group, and the groups: the combinations of labels that occur.

    Every label of a column must be in use, as it is after `parse_labels` or `Labels.take`.
    """
    group: Places = np.zeros(rows, np.int64)
    groups: list[tuple[str, ...]] = [()]
    for labels in columns:
        count = len(labels.texts)
        if groups == [()]:
            group, pairs = labels.codes, np.arange(count)
        else:
            group, pairs = pd.factorize(group * count + labels.codes)
        check_size(1, 1, 1, len(pairs))
        groups = [(*groups[pair // count], labels.texts[pair % count]) for pair in pairs]
    return group, groups


def _are_small_numbers(column: pa.Array) -> bool:
    if not pa.types.is_integer(column.type) or column.null_count or not len(column):
        return False
    numbers = column.to_numpy()
    return numbers.min() >= 0 and numbers.max() < 256


def cell_text(column: pa.Array, row: int) -> str:
    """One cell as a message quotes it: short, and on one line."""
    return quotable(as_text(column.slice(int(row), 1))[0].as_py())


def quotable(text: str, most: int = 60) -> str:
    """Text from a file, made short and safe to print."""
    text = text.strip(SPACES)
    shown = "".join(char if char.isprintable() else " " for char in text[:most])
    return shown + "..." * (len(text) > most)


def plain(label: str) -> str:
    """The label in lower case, without accents, with one kind of dash and single spaces."""
    letters = unicodedata.normalize("NFD", in_ascii(label[:200]).casefold().replace("ł", "l"))
    text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.sub("[‐‑‒–—−]", "-", text).replace("_", " ").split())


def in_ascii(text: str) -> str:
    """A text with the usual digits and signs for full-width ones."""
    return text if text.isascii() else text.translate(_ASCII_FORMS)


def likeness(label: str) -> str:
    """What is the same in labels that were probably meant as one: `M` and `m`, `1` and `1.0`."""
    return re.sub(r"^(\d+)\.0+$", r"\1", plain(label)).rstrip(".")


def lookalike_warnings(causes: Iterable[str], groups: Sequence[tuple[str, ...]]) -> Iterator[str]:
    """For the causes and each group column, the first two labels probably meant as one."""
    for labels in (causes, *zip(*groups, strict=True)):
        seen: dict[str, str] = {}
        for label in labels:
            if (other := seen.setdefault(likeness(label), label)) != label:
                yield f'"{other}" and "{label}" are kept apart. If they are one, spell them alike.'
                break


def text_of(cell: object) -> str:
    """A typed cell as a person would write it."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip(SPACES))
    if isinstance(cell, bytes):
        return text_of(cell.decode(errors="backslashreplace"))
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float | Decimal) and abs(float(cell)) < 1e18 and cell == int(cell):
        return str(int(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return str(cell)


def as_text(column: pa.Array) -> pa.Array:
    """A column of any type as text, with "" for a null. Text is left untrimmed."""
    kind = column.type
    if kind == pa.float32():  # so that 1.1 is not 1.100000023841858
        column = column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_dictionary(kind):
        column = as_text(column.dictionary).take(column.indices)
    elif kind in _CAST_TO_TEXT or pa.types.is_integer(kind):
        column = column.cast(pa.string())
    elif pa.types.is_nested(kind):
        column = pa.array(map(text_of, column.to_pylist()), pa.string())
    else:
        encoded = column.dictionary_encode()
        try:
            texts = pa.array(map(text_of, encoded.dictionary.to_pylist()), pa.string())
        except OverflowError:  # a date beyond the years that Python has
            texts = encoded.dictionary.cast(pa.string())
        column = texts.take(encoded.indices)
    return column.fill_null("") if column.null_count else column


def distinct(texts: pa.Array) -> tuple[Integers, pa.Array]:
    """The place of each cell among the distinct texts, and those texts trimmed."""
    characters, offsets = bytes_of(texts)
    if len(characters) == len(texts) and (offsets[1:] > offsets[:-1]).all():
        codes, used = _numbered(characters)  # codes of one letter need no hashing
        cells = pa.array(map(chr, used.tolist()), pa.string())
    else:
        encoded = texts.dictionary_encode()
        codes, cells = encoded.indices.to_numpy().astype(np.int64), encoded.dictionary
    return codes, pc.utf8_trim(cells, SPACES)


def distinct_figures(texts: pa.Array) -> tuple[Integers, pa.Array]:
    """As `distinct`, for numbers and dates, whose digits and signs are given in ASCII."""
    codes, cells = distinct(texts)
    if bytes_of(cells)[0].max(initial=0) >= 0xD9 and matching(cells, ".*[！-～٠-۹].*").any():
        cells = pa.array(map(in_ascii, cells.to_pylist()), pa.string())
    return codes, cells


def bytes_of(texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """All the bytes of some texts, and the offsets between which each text lies."""
    _, ends, characters = texts.buffers()
    offsets = np.frombuffer(ends, np.int32, len(texts) + 1, 4 * texts.offset)
    text = np.frombuffer(characters or b"", np.uint8)
    return text[offsets[0] : offsets[-1]], offsets - offsets[0]


def _numbered(values: np.ndarray) -> tuple[Integers, Integers]:
    """The place of each small whole number among those that occur, and those numbers."""
    if values.itemsize == 1 and values.size:
        # Searching and translating bytes is several times quicker than counting them.
        raw, table = values.tobytes(), np.zeros(256, np.uint8)
        used = np.array([n for n in range(values.min(), int(values.max()) + 1) if n in raw])
        table[used] = np.arange(len(used))
        return np.frombuffer(raw.translate(table.tobytes()), np.uint8).astype(np.int64), used
    used, places = occurring(values.astype(np.int64), np.int64)
    return places, used


def matching(texts: pa.Array, pattern: str) -> Mask:
    """Which texts match the pattern from end to end."""
    return pc.match_substring_regex(texts, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)
