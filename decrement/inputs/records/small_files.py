"""Many small text files with one header, read as if they were one file.

Finding out how a file is written takes as long as reading ten thousand rows. This saves that for
all files but the first. It is only a short cut: if anything could be read in two ways, or must be
said of some line, the files are read apart after all.
"""

import posixpath
from collections.abc import Sequence
from typing import IO

from decrement.config.input import Input
from decrement.inputs.files import limits
from decrement.inputs.files.find import InputFile
from decrement.inputs.files.sheet import Sheet
from decrement.inputs.files.unpacking import Copy
from decrement.inputs.records.columns import RecordColumns

FEWEST_FILES = 10
_LARGEST_MEAN_BYTES = limits.MEGABYTE


class ReadApart(Exception):
    """Files that were taken as one must be read one by one."""


def may_be_one(files: Sequence[InputFile], source: Input) -> bool:
    """Whether to try. Filters would pass over a footer, and these other keys hold for each file."""
    keys = source.title_rows, source.footer_rows, source.column_names, source.only, source.leave_out
    folders = {posixpath.dirname(file.url.replace("\\", "/")) for file in files}
    if len(files) < FEWEST_FILES or len(folders) > 1 or any(keys):
        return False
    return sum(file.size() for file in files) <= _LARGEST_MEAN_BYTES * len(files)


def as_one(files: Sequence[InputFile]) -> Copy:
    """The first file's header, and then the rows of them all."""
    stamps = tuple(file.stamp() for file in files)
    return Copy(f"{files[0].name} and others", files[0], _write_rows, (tuple(files), stamps))


def with_rows(files: Sequence[InputFile]) -> list[InputFile]:
    """Those of the files that hold more than their header."""
    with files[0].open() as stream:
        header = len(stream.readline())
    return [file for file in files if file.size() > header + len("\r\n")]


def require_plain(sheet: Sheet, columns: RecordColumns) -> None:
    """Give up unless each file would have been read in just this way by itself."""
    separator = sheet.detected.get("separator")
    usual = {"encoding", "separator", *["decimal"] * (separator == ",")}
    found = sheet.detected | columns.formats.detected
    if found.keys() - usual or found.get("decimal") == "," or separator == "spaces" or sheet.units:
        raise ReadApart


def _write_rows(first: InputFile, out: IO[bytes], files: Sequence[InputFile], _: object) -> None:
    shared = b""
    for file in files:
        with file.open() as stream:
            header, rows = stream.readline(), stream.read()
        if file == first:
            out.write(shared := header)
        whole = header.endswith(b"\n") and header == shared and not rows.count(b'"') % 2
        if not whole or not _is_text(header + rows):
            raise ReadApart
        out.write(rows + b"\n" * (rows[-1:] not in b"\n"))


def _is_text(data: bytes) -> bool:
    try:
        return "\0" not in data.decode()
    except UnicodeDecodeError:
        return False
