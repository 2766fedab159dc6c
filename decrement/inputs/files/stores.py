"""Files behind a URL, through fsspec: their listings, their versions and the faults of a store."""

import errno
import io
import re
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, TYPE_CHECKING, Any

from decrement.errors import InputChanged, Refusal, Unreachable

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

# An object store makes these anew at each write. A web server makes its ETag of the time and size.
_VERSION_KEYS = ("generation", "ETag", "etag")
_EXTRAS = {"s3": "s3", "s3a": "s3", "http": "http", "https": "http"}


class StoreUnreachable(Unreachable):
    """A store does not answer. Its number marks it as a fault that another try may not meet."""

    errno = errno.EHOSTUNREACH


def without_secrets(url: str) -> str:
    """A URL as it may be shown: without its login and its query."""
    return re.sub(r"(?<=://)[^/]*@|\?[^/]*=.*", "", url)


@contextmanager
def reaching(url: str) -> Iterator[tuple["AbstractFileSystem", str]]:
    """A URL's file system and path. Whatever its library raises becomes a plain message."""
    from fsspec.core import url_to_fs

    try:
        system, path = url_to_fs(url)
    except (ImportError, ValueError) as error:
        extra = isinstance(error, ImportError) and _EXTRAS.get(url.partition("://")[0])
        mend = f'it needs pip install "decrement[{extra}]".' if extra else error
        raise Refusal(f"{without_secrets(url)} cannot be read: {mend}") from None
    except Exception as error:
        raise _explained(url, error, None) from None
    with _explaining(url):
        yield system, path


def list_matches(url: str) -> list[str]:
    """The URL itself if it is a file's, and else that of each file that matches it, in order."""
    with reaching(url) as (system, path):
        # A file system lasts as long as the process, and keeps every listing that it has made.
        system.invalidate_cache()
        if _is_file(system, path, url):
            return [url]
        matches: list[str] = []
        with suppress(FileNotFoundError), _explaining(url):
            matches = system.glob(path) if re.search(r"[*?[]", path) else []
        matches = sorted(match for match in matches if _is_file(system, match, url))
        system.invalidate_cache()
    # The file system's own paths lack the protocol, and for some the host and the login too.
    before, found, after = url.partition(path.lstrip("/"))
    return [
        before + match.lstrip("/") + after if found else system.unstrip_protocol(match)
        for match in matches
    ]


def stored_version(url: str) -> str | None:
    """The store's own mark for this content of a file, if it keeps one that can be trusted."""
    with reaching(url) as (system, path):
        if _is_web(system):
            return None
        facts = system.info(path)
    return next((f"{facts['size']} {facts[key]}" for key in _VERSION_KEYS if facts.get(key)), None)


def open_stored(url: str) -> IO[bytes]:
    """A stream of the file, which can be read at least from its start to its end."""
    with reaching(url) as (system, path):
        whole = _is_web(system) and not serves_ranges(url)
        stream = system.open(path, "rb", block_size=0) if whole else system.open(path, "rb")
        return io.BufferedReader(_Stream(url, stream))


def serves_ranges(url: str) -> bool:
    """Whether a part of the file can be read without all that comes before it."""
    with reaching(url) as (system, path):
        if not _is_web(system):
            return True
        with system.open(path, "rb", cache_type="none") as stream:
            try:
                stream.seek(1)
                return len(stream.read(1)) == 1
            except ValueError:
                return False


class _Stream(io.RawIOBase):
    """A store's stream, whose faults are explained as they happen."""

    def __init__(self, url: str, stream: Any) -> None:
        self._url, self._stream = url, stream

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._stream.seek(offset, whence)
        return self._stream.tell()

    def readinto(self, buffer: Any) -> int:
        with _explaining(self._url):
            data = self._stream.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._stream.close()
        super().close()


def _is_web(system: "AbstractFileSystem") -> bool:
    return "http" in system.protocol


def _is_file(system: "AbstractFileSystem", path: str, url: str) -> bool:
    """Unlike `isfile`, this does not take a store's fault to mean that there is no such file."""
    try:
        with _explaining(url):
            kind = system.info(path)["type"]
    except FileNotFoundError:
        return False
    return kind == "file" or (kind != "directory" and system.isfile(path))


@contextmanager
def _explaining(url: str) -> Iterator[None]:
    earlier = sys.exception()
    try:
        yield
    except (Refusal, Unreachable, InputChanged, MemoryError):
        raise
    except Exception as error:
        raise _explained(url, error, earlier) from None


def _explained(url: str, error: BaseException, earlier: BaseException | None) -> Exception:
    """The libraries share no errors, and their messages may hold a URL's secrets.

    `earlier` was already being handled, and so is no cause of this one.
    """
    shown, causes = without_secrets(url), [error]
    while (cause := causes[-1].__cause__ or causes[-1].__context__) not in (None, earlier, *causes):
        assert cause
        causes.append(cause)
    status = next(filter(None, map(_status, causes)), 0)
    names = " ".join(type(cause).__name__ for cause in causes)
    if isinstance(error, PermissionError) or status in (401, 403) or "Credentials" in names:
        return Refusal(f"Access to {shown} was denied. Check the credentials that its store needs.")
    if "FileExpired" in names:
        return InputChanged(
            f'"{shown}" changed during the run. Run it again when the input is complete.'
        )
    away = any(isinstance(c, ConnectionError | TimeoutError | socket.gaierror) for c in causes)
    if away or status >= 429 or re.search("Connect|Timeout|Payload", names):
        reason = f"status {status}" if status >= 429 else type(causes[-1]).__name__
        return StoreUnreachable(
            f"{shown} cannot be reached ({reason}). Check the address, and that its server is up."
        )
    if isinstance(error, FileNotFoundError):
        return FileNotFoundError(errno.ENOENT, "No such file", shown)
    reason = f"status {status}" if status else type(error).__name__
    return Refusal(f"{shown} cannot be used ({reason}). Check the address and your access to it.")


def _status(error: BaseException) -> int:
    """The HTTP status in an error of aiohttp or botocore, or 0."""
    if isinstance(answer := getattr(error, "response", None), dict):
        return answer.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    return status if isinstance(status := getattr(error, "status", 0), int) else 0
