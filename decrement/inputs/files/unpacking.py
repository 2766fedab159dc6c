"""Compressed files, zip archives, and the temporary copies from which they are read.

A worker must be able to read any part of a file alone, so a file that can only be read from its
start is first written out. A `Copy` says how to do that; each process that opens it does so once.
"""

import bz2
import functools
import gzip
import io
import lzma
import re
import shutil
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from posixpath import basename
from typing import IO, Any

from decrement.config.source import Source
from decrement.errors import InputChanged, Refusal, Unreachable, listing, suggest
from decrement.inputs.files import limits
from decrement.inputs.files.find import InputFile
from decrement.inputs.files.labels import quotable
from decrement.inputs.files.sheet import KeyNeeded

_MAKING = threading.RLock()


@dataclass(frozen=True)
class Copy:
    """What `write(origin, out, *arguments)` makes of a file."""

    name: str
    origin: "Content"
    write: Callable[..., None]
    arguments: tuple[Hashable, ...] = ()
    version: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "version", self.origin.stamp())

    def open(self) -> IO[bytes]:
        with _MAKING:
            return io.BufferedReader(_View(_made(self)))

    def size(self) -> int:
        with _MAKING:
            return _made(self).size

    def stamp(self) -> str:
        return self.version


Content = InputFile | Copy


class _Spool:
    """A file with no name, which the system removes however the process ends."""

    def __init__(self, copy: Copy) -> None:
        self.file = tempfile.SpooledTemporaryFile(4 * limits.MEGABYTE)  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.lock = threading.Lock()
        try:
            copy.write(copy.origin, self.file, *copy.arguments)
        except OSError as error:
            if not error.errno or isinstance(error, Unreachable):
                raise
            raise Refusal(
                f"{copy.name} cannot be unpacked: {error.strerror}. "
                "Set TMPDIR to a folder with room for it."
            ) from None
        self.size = self.file.tell()


_made = functools.lru_cache(maxsize=8)(_Spool)


class _View(io.RawIOBase):
    """One reader's place in a spool that threads share."""

    def __init__(self, spool: _Spool) -> None:
        self.spool, self.place = spool, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.place = max(0, offset + (0, self.place, self.spool.size)[whence])
        return self.place

    def readinto(self, buffer: Any) -> int:
        with self.spool.lock:
            self.spool.file.seek(self.place)
            count = self.spool.file.readinto(buffer)
        self.place += count
        return count


# How each compressed format starts, and what opens it.
COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_NO_DATA = re.compile(
    r"(?i)(^|/)(__MACOSX/|\.|read_?me|licen[cs]e|thumbs\.db|_success$)|/$"
    r"|\.(pdf|docx?|md|html?|json)$"
)
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError)


def first_bytes(file: Content, count: int = 4096) -> bytes:
    """The start of a file, or all of it if it is shorter."""
    with file.open() as stream:
        return stream.read(count)


def path_of(file: Content) -> str:
    """A file's name, which for the member of an archive is not cut short as it is in messages."""
    if isinstance(file, Copy) and file.write is _extract:
        return f"{file.origin.name}/{file.arguments[0]}"
    return file.name


def decompressed(file: Content) -> Content:
    """The content of a file: its own bytes, unless it is compressed."""
    if isinstance(file, InputFile) and not file.can_seek():
        file = Copy(file.name, file, _download)
    start = first_bytes(file)
    for magic, opener in COMPRESSIONS.items():
        if start.startswith(magic):
            return Copy(file.name, file, _decompress, (opener,))
    return file


@contextmanager
def open_zip(file: Content) -> Iterator[zipfile.ZipFile]:
    """A zip archive or a workbook, any damage to which is refused."""
    with _refusing_damage(file), file.open() as stream, zipfile.ZipFile(stream) as archive:
        if len(archive.infolist()) > limits.ARCHIVE_MEMBERS:
            raise Refusal(
                f"{file.name} holds more files than the limit of {limits.ARCHIVE_MEMBERS:,}. "
                "Unpack it, and name the files in path."
            )
        yield archive


def members(file: Content, source: Source) -> dict[str, Content]:
    """The files of a zip archive that the study names, or else its only data file."""
    with open_zip(file) as archive:
        sizes = {item.filename: item.file_size for item in archive.infolist() if not item.is_dir()}
    names = [name for name in sizes if not _NO_DATA.search(name)] or list(sizes)
    if source.member:
        names = chosen(source.member, list(sizes), file.name, "member")
    elif not names:
        raise Refusal(f"{file.name} is an empty archive.")
    elif len(names) > 1:
        raise KeyNeeded(
            f"{file.name} holds several files: {listing(map(quotable, names))}. "
            'Name those to read with member beside path, such as member = "*.csv".',
            "member",
            names,
        )
    if sum(sizes[name] for name in names) > limits.unpacked_bytes(file.size()):
        raise _too_large(file)
    return {name: Copy(f"{file.name}/{quotable(name)}", file, _extract, (name,)) for name in names}


def chosen(patterns: Sequence[str], names: Sequence[str], file: str, key: str) -> list[str]:
    """The members or sheets that these names or globs stand for, each once."""
    found: list[str] = []
    bare = {name: name.strip().casefold() for name in names}
    for pattern in patterns:
        loose = pattern.strip().casefold()
        matches = (
            [name for name in names if name == pattern]
            or [name for name in names if loose in (bare[name], basename(bare[name]))]
            or [name for name in names if fnmatchcase(name.casefold(), loose)]
        )
        if not matches:
            nearest = suggest(pattern, map(quotable, names))
            raise Refusal(f'{file} has no {key} "{pattern}". {nearest}')
        if twice := [name for name in matches if name in found]:
            raise Refusal(f'{file}: {key} "{quotable(twice[0])}" is listed twice. List it once.')
        found += matches
    return found


def _download(file: Content, out: IO[bytes]) -> None:
    with file.open() as stream:
        shutil.copyfileobj(stream, out, limits.MEGABYTE)


def _decompress(file: Content, out: IO[bytes], opener: Callable[..., Any]) -> None:
    with _refusing_damage(file), file.open() as packed, opener(packed) as stream:
        while block := stream.read(limits.MEGABYTE):
            out.write(block)
            if out.tell() > limits.unpacked_bytes(packed.tell()):
                raise _too_large(file)


def _extract(file: Content, out: IO[bytes], name: str) -> None:
    with open_zip(file) as archive:
        item = archive.getinfo(name)
        # Python unpacks the other methods a whole block at a time, however large it grows.
        if item.flag_bits & 1 or item.compress_type not in (0, zipfile.ZIP_DEFLATED):
            raise Refusal(
                f"{file.name} has a password, or is packed by a method other than deflate. "
                "Unpack it, and name the files in path."
            )
        with archive.open(item) as stream:
            shutil.copyfileobj(stream, out, limits.MEGABYTE)


def _too_large(file: Content) -> Refusal:
    return Refusal(
        f"{file.name} unpacks to more than the limit: {limits.UNPACKED_FREELY >> 20} MB, or "
        f"{limits.PACKING_RATIO} times its size. If it is sound, unpack it and name that in path."
    )


@contextmanager
def _refusing_damage(file: Content) -> Iterator[None]:
    try:
        yield
    except (Refusal, InputChanged):
        raise
    except (*_DAMAGE, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise damaged(file, error) from None


def damaged(file: Content, error: BaseException) -> Refusal:
    """The refusal of a file that its format's library cannot read."""
    reason = quotable(str(error), 120).rstrip(".") or type(error).__name__
    return Refusal(f"{file.name} is damaged or cut short ({reason}). Copy or export it again.")
