"""The files that a run keeps for itself, on disk or at a URL. They are made from personal data.

On disk they are their owner's alone, unless their folder is set up for a group to share. Those
of a killed run are removed by the next.
"""

import hashlib
import os
import shutil
import socket
import stat
import tempfile
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from filelock import FileLock

from decrement.errors import Refusal
from decrement.inputs.files.stores import reaching

_SHARED = stat.S_ISGID | stat.S_IRWXG
_TEMPORARY = "decrement-work-"
# In a temporary folder, this one is made only once the lock beside it is held.
_WORK = "work"


def make_private(folder: Path) -> None:
    """Make a folder that only its owner can enter, or close the one that is there."""
    folder.mkdir(0o700, parents=True, exist_ok=True)
    keep_to_owner(folder)


def keep_to_owner(path: Path) -> None:
    """Take every right from all but the owner, where the file system keeps such rights."""
    with suppress(OSError):
        path.chmod(0o700 if path.is_dir() else 0o600)


@contextmanager
def create_working_file(url: str) -> Iterator[IO[bytes]]:
    """A new file to write, with the folders that it needs."""
    if not (path := _on_disk(url)):
        with reaching(url) as (system, name):
            system.makedirs(system._parent(name), exist_ok=True)
            with system.open(name, "wb") as file:
                yield file
        return
    try:
        rights = _make_folder(path.parent) & 0o660
        flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)
        descriptor = os.open(path, flags, rights)
    except PermissionError:
        raise Refusal(
            f"{path.parent} cannot be written to. If a cluster's workers run as another user, set "
            "scratch under [compute] to a folder that a group of both users shares, with mode 2770."
        ) from None
    with open(descriptor, "wb") as file:
        if rights & stat.S_IRWXG:  # whatever the umask took
            path.chmod(rights)
        yield file


def read_working_file(url: str, start: int, stop: int) -> bytes:
    """The bytes between two offsets."""
    if stop <= start:
        return b""
    if path := _on_disk(url):
        with path.open("rb") as file:
            file.seek(start)
            return file.read(stop - start)
    with reaching(url) as (system, name):
        return system.cat_file(name, start=start, end=stop)


def remove_working_files(url: str) -> None:
    """Remove a folder, if it is there."""
    if path := _on_disk(url):
        shutil.rmtree(path, ignore_errors=True)
        return
    with suppress(FileNotFoundError), reaching(url) as (system, name):
        system.invalidate_cache()
        system.rm(name, recursive=True)


def working_place(folder: Path, scratch: str | None) -> str:
    """Where workers write for a run whose own working folder this is."""
    folder = folder.absolute()
    if not scratch:
        return str(folder)
    temporary = [name for name in folder.parts if name.startswith(_TEMPORARY)]
    name = _temporary_mark() + temporary[-1] if temporary else _digest(str(folder))
    return f"{scratch.rstrip('/')}/{name}"


def clear_place(url: str, keep: Container[str] = ()) -> None:
    """Remove the folders at a place but those named. What cannot be reached is left for later."""
    with suppress(OSError, Refusal):
        for name in _names_in(url):
            if name not in keep:
                remove_working_files(f"{url}/{name}")


@contextmanager
def temporary_folder(scratch: str | None = None) -> Iterator[Path]:
    """A private folder that is removed after the block, with its working place in `scratch`."""
    clear_abandoned(scratch)
    folder = Path(tempfile.mkdtemp(prefix=_TEMPORARY))
    try:
        with FileLock(folder / "lock", mode=0o600):
            (folder / _WORK).mkdir(0o700)
            yield folder / _WORK
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        clear_abandoned(scratch)


def clear_abandoned(scratch: str | None) -> None:
    """Remove this user's temporary folders that no process holds, and their places in `scratch`."""
    home = Path(tempfile.gettempdir())
    for folder in home.glob(f"{_TEMPORARY}*"):
        # A lock that is held raises Timeout, which is an OSError.
        with suppress(OSError):
            if _is_own_folder(folder) and (folder / _WORK).is_dir():
                with FileLock(folder / "lock", timeout=0, mode=0o600):
                    shutil.rmtree(folder / _WORK)
                shutil.rmtree(folder)
    with suppress(OSError, Refusal):
        for name in _names_in(scratch) if scratch else ():
            _, ours, owner = name.partition(_temporary_mark())
            if ours and not (home / owner).exists():
                remove_working_files(f"{str(scratch).rstrip('/')}/{name}")


def _on_disk(url: str) -> Path | None:
    path = url.removeprefix("file://")
    return None if "://" in path else Path(path).expanduser().absolute()


def _make_folder(folder: Path) -> int:
    """Make the folder, shared only if the one that holds it is. Gives the rights for its files."""
    if folder.is_dir():
        return 0o770 if folder.stat().st_mode & _SHARED == _SHARED else 0o700
    rights = _make_folder(folder.parent)
    if rights & stat.S_IRWXG:
        # The umask takes the group's rights, and another user must never find the folder so.
        aside = Path(tempfile.mkdtemp(dir=folder.parent))
        aside.chmod(rights | stat.S_ISGID)
        # A rename replaces an empty folder, which another worker may be about to use.
        (aside / ".made").touch(0o600)
        try:
            aside.rename(folder)
        except OSError:  # another worker was first
            shutil.rmtree(aside)
    else:
        folder.mkdir(rights, exist_ok=True)
    return rights


def _names_in(url: str) -> list[str]:
    with suppress(FileNotFoundError):
        if path := _on_disk(url):
            return os.listdir(path)
        with reaching(url) as (system, name):
            system.invalidate_cache()
            found = system.ls(name, detail=False)
            system.invalidate_cache()
            return [each.rstrip("/").rpartition("/")[2] for each in found]
    return []


def _is_own_folder(folder: Path) -> bool:
    facts = folder.lstat()
    return stat.S_ISDIR(facts.st_mode) and (os.name != "posix" or facts.st_uid == os.getuid())


def _temporary_mark() -> str:
    """What tells the places of this user's temporary folders from those of other machines."""
    user = os.getuid() if os.name == "posix" else ""
    return _digest(f"{socket.gethostname()} {user} {tempfile.gettempdir()}") + "-"


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:24]
