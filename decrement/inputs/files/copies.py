"""Temporary copies of files that can only be read from the start, such as compressed ones.

A part of a large file must be readable alone, so such a file is first written out in a form that
allows it. A `Copy` is only the recipe: any process that opens it makes the bytes, once.
"""

import functools
import io
import tempfile
import threading
import weakref
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import IO, Any

from decrement.errors import Refusal
from decrement.inputs.files.find import InputFile
from decrement.inputs.files.limits import MEGABYTE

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
        return io.BufferedReader(_View(self._spool()))

    def size(self) -> int:
        return self._spool().size

    def stamp(self) -> str:
        return self.version

    def _spool(self) -> "_Spool":
        with _MAKING:
            return _made(self)


Content = InputFile | Copy


class _Spool:
    """A file with no name, which the system removes however the process ends."""

    def __init__(self, copy: Copy) -> None:
        self.file = tempfile.SpooledTemporaryFile(4 * MEGABYTE)  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.lock = threading.Lock()
        try:
            copy.write(copy.origin, self.file, *copy.arguments)
        except OSError as error:
            if not error.errno:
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
