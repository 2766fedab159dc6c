"""Stata files, as `help dta` and `help datetime` describe them."""

import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.io.stata import StataMissingValue, StataReader

from decrement.config.source import Source
from decrement.inputs.files import columnar
from decrement.inputs.files.columnar import instants, open_copy, worded
from decrement.inputs.files.labels import NAMED_MISSING
from decrement.inputs.files.sheet import Sheet
from decrement.inputs.files.unpacking import Content
from decrement.models.arrays import Array

# A label is listed under the code that its missing value has in a variable of type long.
_MISSING_CODES = {f".{chr(96 + i)}": 2_147_483_621 + i for i in range(1, 27)}
_FIRST_WITH_EXTENDED_MISSING, _FIRST_IN_UTF8 = 113, 118
_MONTHS_IN = {"m": 1, "q": 3, "h": 6, "y": 12}
_START = np.datetime64("1960-01")
# The months before which a leap second came. %tC counts them, and %tc does not.
_AFTER_LEAP_SECONDS = np.sort(
    np.array(
        [
            f"{year}-01"
            for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
        ]
        + [
            f"{year}-07"
            for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
        ],
        "M8[s]",
    )
)


def open_stata(file: Content, source: Source) -> list[Sheet]:
    """A value that has a label is read as its label, as Stata exports it."""
    return [open_copy(file, source, _chunks, source.encoding)]


class _Reader(StataReader):
    """Pandas would make one of all missing values, and take old files' text for Latin-1."""

    _format_version: int
    _fmtlist: list[str]
    _lbllist: list[str]
    encoding: str | None = None

    def _set_encoding(self) -> None:
        is_old = self._format_version < _FIRST_IN_UTF8
        self._encoding = (self.encoding or "latin-1") if is_old else "utf-8"

    def _decode(self, text: bytes) -> str:
        text = text.partition(b"\0")[0]
        try:
            return text.decode(self._encoding if self.encoding else "utf-8")
        except UnicodeDecodeError:
            return text.decode(self.encoding or "cp1252")

    def _do_convert_missing(self, data: pd.DataFrame, convert_missing: bool) -> pd.DataFrame:
        self.stored = data.copy()
        return super()._do_convert_missing(data, convert_missing)


def _chunks(stream: IO[bytes], encoding: str | None) -> Iterator[pa.Table]:
    options: dict[str, Any] = {"convert_dates": False, "convert_categoricals": False}
    reader = _Reader(stream, chunksize=columnar.CHUNK_ROWS, **options)
    reader.encoding = encoding
    for frame in reader:
        # Not before the first rows, since pandas would then pass over the long strings.
        label_sets = reader.value_labels()
        columns = []
        for place, (name, series) in enumerate(frame.items()):
            if series.dtype.kind not in "if":
                columns.append(pa.array(series.to_numpy(object), pa.string()))
                continue
            labels = label_sets.get(reader._lbllist[place], {})
            extended = reader._format_version >= _FIRST_WITH_EXTENDED_MISSING
            stored, missing = reader.stored[name].to_numpy(), series.isna().to_numpy()
            words = _words(stored, missing, labels, extended)
            columns.append(_typed(stored, missing, words, reader._fmtlist[place]))
        yield pa.Table.from_arrays(columns, list(frame.columns))


def _words(stored: Any, missing: Any, labels: dict[Any, str], extended: bool) -> pa.Array:
    """Each cell's label, or else the name of its extended missing value, such as `.a`."""
    labels = {code: label for code, label in labels.items() if label.strip()}
    if len(set(labels.values())) < len(labels):  # two codes would become one
        labels = {}
    words = {}
    for code in np.unique(stored[missing]).tolist() if extended else ():
        if (name := StataMissingValue.MISSING_VALUES.get(code)) in _MISSING_CODES:
            words[code] = NAMED_MISSING + labels.get(_MISSING_CODES[name], name)
    if labels:
        given = pd.unique(stored[~missing]).tolist()
        words |= {code: labels[code] for code in given if code in labels}
    if not words:
        return pa.nulls(len(stored), pa.string())
    places = pd.Index(list(words), stored.dtype).get_indexer(stored)
    return pa.array(words.values()).take(pa.array(places, mask=places < 0))


def _typed(stored: Any, missing: Any, words: pa.Array, display: str) -> pa.Array:
    """The numbers of a variable, as dates if its display format says so."""
    if not (dated := re.match(r"%-?(?:t([cCdwmqhyb])|d)", display)):
        return worded(pa.array(stored, mask=missing), words)
    counts = np.where(missing, np.nan, stored.astype(float))
    if (unit := dated[1] or "d") == "b":  # its days are listed in a file of their own
        named = pc.if_else(missing, None, "a day of a business calendar")
        return worded(pa.nulls(len(counts), pa.float64()), named)
    return instants(_seconds(counts, unit), words)


def _seconds(counts: Array, unit: str) -> Array:
    """From 1960 to an instant, or to the start of a day, week, month, quarter, half or year."""
    if unit == "d":
        return np.floor(counts) * 86_400
    if unit == "c":
        return counts / 1000
    if unit == "C":
        leaps = (_AFTER_LEAP_SECONDS - _START).astype(float) + np.arange(len(_AFTER_LEAP_SECONDS))
        return counts / 1000 - np.searchsorted(leaps, counts / 1000, side="right")
    whole = np.floor(np.nan_to_num(counts).clip(-1e7, 1e7)).astype(np.int64) - 1960 * (unit == "y")
    # A year has 52 weeks, the last of them long.
    months, weeks = (whole // 52 * 12, whole % 52) if unit == "w" else (whole * _MONTHS_IN[unit], 0)
    seconds = ((_START + months).astype("M8[s]") - _START).astype(float) + weeks * 7 * 86_400
    return np.where(np.isnan(counts), np.nan, seconds)
