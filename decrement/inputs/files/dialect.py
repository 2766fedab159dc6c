"""How the rows of a text file are written."""

import csv
import io
import re
from dataclasses import dataclass

from decrement.inputs.files import aligned, limits
from decrement.inputs.files.labels import text_of

csv.field_size_limit(max(csv.field_size_limit(), 64 * limits.LINE_BYTES))


@dataclass(frozen=True)
class Dialect:
    """All that a worker must know to split any part of the file."""

    encoding: str
    separator: str
    """One character; a space stands for any run of spaces."""
    header: tuple[str, ...]
    width: int
    """Fields in a row. Those after the header's last are left by a closing separator."""
    spans: aligned.Spans = ()
    padded: bool = False
    """Whether spaces stand after the separators, and so before any opening quote."""


def split_row(text: str, separator: str) -> list[str]:
    """The trimmed cells of one row."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    return [text_of(cell) for cell in next(reader, [])]


def as_delimited_utf8(data: bytes, dialect: Dialect) -> tuple[bytes, str]:
    """The same lines as Arrow reads them. Bytes that cannot be decoded stay invalid."""
    if not dialect.encoding.startswith("utf-8") and not data.isascii():
        data = data.decode(dialect.encoding, "replace").encode().replace("\ufffd".encode(), b"\xff")
    if dialect.separator == " ":
        lines = (line.decode(errors="surrogateescape") for line in data.splitlines())
        rows = ("\t".join(aligned.cells(line, dialect.width, dialect.spans)) for line in lines)
        return "".join(row + "\n" for row in rows).encode(errors="surrogateescape"), "\t"
    if dialect.padded and b' "' in data:
        mark = re.escape(dialect.separator.encode())
        data = re.sub(b"(" + mark + b') +"', rb'\1"', data)
    return data, dialect.separator
