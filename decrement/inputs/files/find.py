"""From the paths and globs of a study to the files they name."""

import glob
import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from decrement.config.source import HeldTable, Source
from decrement.datasets.release_files import CHECKPOINTS, LATEST, LOCK, MANIFEST, RELEASES, TABLE
from decrement.errors import InputChanged, Refusal, Unreachable, suggest
from decrement.inputs.files.folders import BOOKKEEPING, data_files
from decrement.inputs.files.frames import collected, content_hash
from decrement.inputs.files.stores import (
    list_matches,
    open_stored,
    reaching,
    serves_ranges,
    stored_version,
    without_secrets,
)

# Where the current run writes: its output folder's parts, and its scratch.
_WRITTEN: ContextVar[tuple[str, ...]] = ContextVar("written", default=())
_OUTPUT_PARTS = (RELEASES, LATEST, CHECKPOINTS)


@dataclass(frozen=True)
class InputFile:
    """A file to read, or the frame or Dataset that stands in for one."""

    name: str
    """As shown to users: relative to the study's folder, and without a URL's secrets."""
    url: str
    data: Any = field(default=None, compare=False, repr=False)
    _digests: dict[str, str] = field(default_factory=dict, compare=False, repr=False)
    _finding: str = field(default_factory=lambda: uuid.uuid4().hex, compare=False, repr=False)

    def open(self) -> IO[bytes]:
        """The file's bytes as they are stored."""
        try:
            return open_stored(self.url) if "://" in self.url else open(self.url, "rb")
        except (Unreachable, InputChanged):
            raise
        except OSError as error:
            reason = error.strerror or type(error).__name__
            raise Refusal(f"{self.name} cannot be opened: {reason}.") from None

    def size(self) -> int:
        """The file's length in bytes."""
        if "://" not in self.url:
            return os.path.getsize(self.url)
        with reaching(self.url) as (system, path):
            return system.size(path)

    def can_seek(self) -> bool:
        """Whether it can be read from any place. From some web servers it cannot."""
        return "://" not in self.url or serves_ranges(self.url)

    def sha256(self) -> str:
        """The hash of the content. This object takes it only once while the stamp stays."""
        if self.data is not None:
            return content_hash(self.data)
        if (stamp := self.stamp()) not in self._digests:
            digest = hashlib.sha256()
            with self.open() as stream:
                while block := stream.read(1 << 22):
                    digest.update(block)
            self._digests[stamp] = digest.hexdigest()
        return self._digests[stamp]

    def stamp(self) -> str:
        """A cheap mark under which what was made of the file may be kept.

        Where the store keeps no version, it holds only for this object and its copies.
        """
        return self._stored_version() or self._finding

    def version(self) -> str:
        """A mark that changes whenever the content does: the store's own, or else the hash."""
        return self._stored_version() or self.sha256()

    def _stored_version(self) -> str | None:
        if self.data is not None:
            return "in memory"
        try:
            if "://" in self.url:
                return stored_version(self.url)
            facts = os.stat(self.url)
        except FileNotFoundError:
            return "gone"
        # A program can keep a file's size and mtime, but not its ctime, which Windows lacks.
        times = f"{facts.st_mtime_ns} {facts.st_ctime_ns}"
        return f"{facts.st_ino} {facts.st_size} {times}" if os.name == "posix" else None


@contextmanager
def writing_to(out: Path, scratch: str | None) -> Iterator[None]:
    """A context in which no glob matches what a run writes to these places."""
    places = [str(out / part) for part in _OUTPUT_PARTS] + ([scratch] if scratch else [])
    token = _WRITTEN.set((*_WRITTEN.get(), *map(_place, places)))
    try:
        yield
    finally:
        _WRITTEN.reset(token)


def find_files(source: Source) -> list[InputFile]:
    """The source's files in the order listed, those of a glob in the order of their names."""
    if not source.path:
        raise Refusal('No file is named. Set path, such as path = "policies.csv".')
    found: dict[str, InputFile] = {}
    for path in source.path:
        for identity, file in _files_at(path, source.folder):
            if identity in found:
                raise Refusal(
                    f"{file.name} is listed twice in path, so its rows would count twice. "
                    "List it once."
                )
            found[identity] = file
    return _named_apart(list(found.values()))


def _files_at(path: str, folder: Path) -> list[tuple[str, InputFile]]:
    """The files of one entry of `path`, each after a text that is the same by whichever name."""
    if isinstance(path, HeldTable):
        # A stream can be read only once, and a lazy frame should be.
        path.data = collected(path, path.data)
        return [(path, InputFile(str(path), "", path.data))]
    if "://" in path:
        return [(file.url, file) for file in _remote_files(path)]
    return [(os.path.realpath(file.url), file) for file in _local_files(path, folder)]


def _place(url: str) -> str:
    """A file or folder by one name, which starts with the name of each folder that holds it."""
    if "://" in (path := url.removeprefix("file://")):
        return without_secrets(url).rstrip("/") + "/"
    return os.path.join(os.path.realpath(path), "")


def _is_output(url: str, pattern: str) -> bool:
    """Whether a glob's match is this run's output, or is output that it does not spell out."""
    if _place(url).startswith(_WRITTEN.get()):
        return True
    named = set(Path(pattern).parts)
    return any(
        part.name in _OUTPUT_PARTS and part.name not in named and (part.parent / LOCK).is_file()
        for part in Path(url.removeprefix("file://")).parents
    )


def _local_files(pattern: str, folder: Path) -> list[InputFile]:
    pattern = os.path.expanduser(pattern)
    literal = folder / pattern
    if os.path.isdir(literal):
        paths = _files_of_folder(literal, pattern)
    elif os.path.isfile(literal):
        paths = [literal]
    else:
        matches = sorted(glob.glob(pattern, root_dir=folder, recursive=True))
        # Excel keeps a lock file beside a workbook that is open.
        paths = [folder / name for name in matches if not Path(name).name.startswith("~$")]
        paths = [path for path in paths if not _is_output(str(path), pattern)]
        folders = [path for path in paths if "=" in path.name and path.is_dir()]
        paths = [path for path in paths if path.is_file() and not BOOKKEEPING.fullmatch(path.name)]
        paths = paths or [path for each in folders for path in _files_of_folder(each, pattern)]
    if not paths:
        raise Refusal(_not_found(pattern, literal.parent))

    def shown(path: Path) -> str:
        outside = os.path.isabs(pattern) and not path.is_relative_to(folder.absolute())
        if not outside:
            return Path(os.path.relpath(path, folder)).as_posix()
        # Folders such as sex=F hold a column, and so belong to the name.
        first = next((i for i, name in enumerate(path.parts) if "=" in name), -1)
        return "/".join(path.parts[first:])

    return [InputFile(shown(path), str(path.absolute())) for path in paths]


def _files_of_folder(folder: Path, pattern: str) -> list[Path]:
    """The table of a release or of an output folder's latest; or else a table's Parquet files."""
    for release in (folder, folder / LATEST):
        if (release / MANIFEST).is_file() and (release / TABLE).is_file():
            return [release / TABLE]
    found = (path for path in folder.rglob("*") if path.is_file())
    within = (p.relative_to(folder).as_posix() for p in found if not _is_output(str(p), pattern))
    # Hadoop may leave a file of no bytes for a task that had no rows.
    paths = [
        folder / name for name in data_files(within, pattern) if (folder / name).stat().st_size
    ]
    if paths and all(_is_parquet(InputFile(path.name, str(path))) for path in paths):
        return paths
    raise Refusal(
        f"{pattern} is a folder, and not one of Parquet files alone. "
        f'Name its files, such as "{Path(pattern)}/*.csv" or "{Path(pattern)}/**/*.parquet".'
    )


def _is_parquet(file: InputFile) -> bool:
    with file.open() as stream:
        return stream.read(4) == b"PAR1"


def _named_apart(files: list[InputFile]) -> list[InputFile]:
    """Files of one name in several folders, each with as much of its path as tells it apart."""
    namesakes: dict[str, list[str]] = {}
    for file in files:
        namesakes.setdefault(file.name, []).append(file.url)
    return [
        file
        if len(urls := namesakes[file.name]) == 1 or "://" in file.url or not all(urls)
        else InputFile(Path(file.url).relative_to(os.path.commonpath(urls)).as_posix(), file.url)
        for file in files
    ]


def _not_found(pattern: str, folder: Path) -> str:
    problem = f'No file matches "{pattern}"' if "*" in pattern else f'There is no file "{pattern}"'
    beside = sorted(glob.glob("*.*", root_dir=folder)) if os.path.isdir(folder) else []
    nearest = f" {suggest(Path(pattern).name, beside)}" if beside else ""
    return f"{problem}; a path starts from the study file's folder.{nearest}"


def _remote_files(url: str) -> list[InputFile]:
    urls = [match for match in list_matches(url) if match == url or not _is_output(match, url)]
    if not urls:
        raise Refusal(
            f'No file matches "{without_secrets(url)}". Check the address and your access to it.'
        )
    return [InputFile(without_secrets(match), match) for match in urls]
