"""SAS data sets, and transport files of versions 5 and 8 as SAS's paper TS-140 lays them out.

Pandas reads only version 5, with no regard to its dates, its kinds of missing value, or its
holding several data sets. So it is used for sas7bdat alone.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decrement.config.source import Source
from decrement.errors import Refusal, listing
from decrement.inputs.files import columnar, limits
from decrement.inputs.files.columnar import LAST_SECOND, instants, open_copy, worded
from decrement.inputs.files.encodings import detect_encoding
from decrement.inputs.files.labels import NAMED_MISSING, bytes_of, quotable
from decrement.inputs.files.sheet import KeyNeeded, Sheet
from decrement.inputs.files.unpacking import Content, chosen, damaged
from decrement.models.arrays import Array

_DATES = re.compile(
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MINGUO|MONNAME|MONTH|MONYY|NENGO|QTRR?|YEAR|YYMON|H(EB)?DATE"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]"
    r"|(B|E|IS|ND)8601DA|NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_DATETIMES = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|TOD|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|[A-Z]{3}DFDT"
    r"|(B|E|IS|ND)8601(DN|DT|DX|DZ|LX)"
)
_DAY = 86_400
# SAS has no 29 February in the years 4000 and 8000. These are its counts of the days after.
_AFTER_SKIPPED_DAYS = [745_154 * _DAY, 2_206_123 * _DAY]
_SPECIAL = "_ABCDEFGHIJKLMNOPQRSTUVWXYZ"

# A transport file is padded with spaces to a whole number of punched cards.
_CARD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


def open_sas(file: Content, source: Source) -> list[Sheet]:
    """A sas7bdat file."""
    return [open_copy(file, source, _data_set_chunks, source.encoding)]


def open_sas_transport(file: Content, source: Source) -> list[Sheet]:
    """The only data set of a transport file, or those that `sheet` names."""
    members = _members(file)
    if len(members) == 1:
        return [open_copy(file, source, _transport_chunks, source.encoding, *members.values())]
    if not source.sheet:
        raise KeyNeeded(
            f"{file.name} holds several data sets: {listing(map(quotable, members))}. "
            "Name those to read with sheet beside path.",
            "sheet",
            list(members),
        )
    return [
        replace(
            open_copy(file, source, _transport_chunks, source.encoding, members[name]),
            name=f"{file.name} [{quotable(name)}]",
            tab=name,
        )
        for name in chosen(source.sheet, list(members), file.name, "sheet")
    ]


def refuse_cport(file: Content, source: Source) -> list[Sheet]:
    """Only SAS itself reads this other kind of transport file."""
    raise Refusal(f"{file.name} was written by PROC CPORT. Export it as sas7bdat, xpt or CSV.")


def _typed(numbers: Array, letters: np.ndarray, display: str) -> pa.Array:
    """A variable, as dates if its format says so. `letters` holds the A of a missing value .A."""
    missing, words = np.isnan(numbers), pa.nulls(len(numbers), pa.string())
    if (special := missing & np.isin(letters, list(_SPECIAL.encode()))).any():
        names = pa.array(f"{NAMED_MISSING}.{chr(code)}" for code in range(128))
        words = names.take(pa.array(letters, mask=~special))
    display = re.sub(r"[\d.]*$", "", display.strip().upper())
    if _DATES.fullmatch(display):
        numbers = np.floor(numbers) * _DAY
    elif not _DATETIMES.fullmatch(display):
        return worded(pa.array(numbers, mask=missing), words)
    skipped = np.searchsorted(_AFTER_SKIPPED_DAYS, numbers, side="right") * _DAY
    # Other programs count those days, and their 31 December 9999 must stay what it is.
    return instants(np.where(numbers + skipped > LAST_SECOND, numbers, numbers + skipped), words)


def _data_set_chunks(stream: IO[bytes], encoding: str | None) -> Iterator[pa.Table]:
    from pandas.io.sas.sas7bdat import SAS7BDATReader

    options: dict[str, Any] = {"encoding": encoding or "infer", "convert_dates": False}
    reader: Any = SAS7BDATReader(stream, chunksize=columnar.CHUNK_ROWS, **options)
    rows = 0
    for frame in reader:
        rows += len(frame)
        columns = []
        for (_, series), display in zip(frame.items(), reader.column_formats, strict=True):
            if series.dtype != float:
                columns.append(pa.array(series, from_pandas=True).cast(pa.string()))
                continue
            # A missing value is a NaN with its letter, or its place among the letters, inverted.
            numbers = series.to_numpy()
            tags = ~(numbers.view(np.uint64) >> 40).astype(np.uint8)
            letters = np.where((tags > 1) & (tags < 28), tags + 63, tags)
            letters[tags == 0] = ord("_")
            columns.append(_typed(numbers, letters, display))
        yield pa.Table.from_arrays(columns, list(frame.columns))
    if rows != reader.row_count:
        raise EOFError(f"{rows:,} rows of {reader.row_count:,}")


@dataclass(frozen=True)
class _Variable:
    name: bytes
    is_text: bool
    length: int
    display: str


def _members(file: Content) -> dict[str, range]:
    """The bytes of each data set, by its name."""
    starts, at, names = [], 0, []
    with file.open() as stream:
        while block := stream.read(_CARD * 50_000):
            starts += [at + m.start() for m in _MEMBER.finditer(block) if m.start() % _CARD == 0]
            at += len(block)
        for start in starts:
            stream.seek(start)
            cards = stream.read(3 * _CARD)
            name = cards[2 * _CARD + 8 :][: 32 if b"MEMBV8" in cards else 8]
            names.append(name.decode("latin-1").strip())
    if not starts or at % _CARD or len(set(names)) < len(names):
        raise damaged(file, EOFError("its data sets are not whole"))
    return dict(zip(names, map(range, starts, [*starts[1:], at]), strict=True))


def _variables(stream: IO[bytes]) -> list[_Variable]:
    """Read from the start of a data set up to its first row."""
    cards = stream.read(5 * _CARD)
    size, count = int(cards[74:78]), int(cards[4 * _CARD + 52 :][:6])
    described = stream.read(-(-size * count // _CARD) * _CARD)
    variables = []
    for at in range(0, size * count, size):
        kind, length, name, display, long = struct.unpack_from(
            ">H2xH2x8s40x8s24x32s", described, at
        )
        name = (b"MEMBV8" in cards and long.strip(b" \0")) or name.strip(b" \0")
        variables.append(_Variable(name, kind == 2, length, display.decode("latin-1").strip("\0")))
    card = stream.read(_CARD)
    if card[20:26] == b"LABELV":
        # Long labels and long formats. A format's first eight letters tell if it is of dates.
        while len(card) == _CARD and not card.startswith(b"HEADER RECORD*******OBS"):
            card = stream.read(_CARD)
    if not card.startswith(b"HEADER RECORD*******OBS") or not variables:
        raise EOFError("no rows follow its variables")
    return variables


def _row_count(stream: IO[bytes], rows: range, length: int) -> int:
    """Blank rows that fit into the last card's padding are taken for padding."""
    count = len(rows) // length
    stream.seek(max(rows.stop - _CARD, rows.start))
    padding = _CARD - len(stream.read(min(_CARD, len(rows))).rstrip(b" "))
    stream.seek(rows.start)
    if len(rows) - count * length > padding:
        raise EOFError("the last row is not whole")
    return min(count, -((min(padding, _CARD - 1) - len(rows)) // length))


def _transport_chunks(stream: IO[bytes], encoding: str | None, member: range) -> Iterator[pa.Table]:
    stream.seek(member.start)
    variables = _variables(stream)
    ends = np.cumsum([variable.length for variable in variables])
    length = int(ends[-1])
    count = _row_count(stream, range(stream.tell(), member.stop), length)
    names = [each.name.decode(encoding or detect_encoding(each.name)) for each in variables]
    step = min(columnar.CHUNK_ROWS, 1 + 64 * limits.MEGABYTE // length)
    for first in range(0, count, step):
        block = stream.read(min(step, count - first) * length)
        rows, columns = np.frombuffer(block, np.uint8).reshape(-1, length), []
        for variable, end in zip(variables, ends, strict=True):
            cells = np.ascontiguousarray(rows[:, end - variable.length : end])
            if not variable.is_text:
                columns.append(_typed(_from_ibm(cells), cells[:, 0], variable.display))
                continue
            texts = pa.array(cells.view(f"S{variable.length}").ravel(), pa.binary())
            if bytes_of(texts)[0].max(initial=0) > 127:
                coded = texts.dictionary_encode()
                distinct = coded.dictionary.to_pylist()
                encoding = encoding or detect_encoding(b"\n".join(distinct))
                texts = pa.array([text.decode(encoding) for text in distinct]).take(coded.indices)
            columns.append(pc.ascii_rtrim(texts.cast(pa.string()), " "))
        yield pa.Table.from_arrays(columns, names)


def _from_ibm(cells: np.ndarray) -> Array:
    """A sign, a power of 16 and a fraction, which may be cut short. Missing is a letter and 0."""
    whole = np.zeros((len(cells), 8), np.uint8)
    whole[:, : cells.shape[1]] = cells
    first, fraction = cells[:, 0].astype(np.int32), whole.view(">u8").ravel() & (1 << 56) - 1
    numbers = np.ldexp(fraction.astype(float), 4 * ((first & 127) - 64) - 56)
    numbers[first > 127] *= -1
    numbers[(fraction == 0) & np.isin(first, list(f".{_SPECIAL}".encode()))] = np.nan
    return numbers
