"""The output folder: where it is, and whose turn it is to change it."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from decrement.config.loading import STUDY_FILE, StudyLike, study_file
from decrement.config.refusal import Refusal
from decrement.flows.watcher import Watcher

CHECKPOINTS = "checkpoints"

_NOT_A_PLACE = (errno.EEXIST, errno.ENOTDIR, errno.EACCES, errno.EROFS, errno.ENAMETOOLONG)


def output_folder(study: StudyLike, out: str | os.PathLike[str] | None = None) -> Path:
    """`out` if given; else `out` beside a study.toml, and NAME-out beside a NAME.toml."""
    if out is not None:
        return Path(out).expanduser()
    if not isinstance(study, str | os.PathLike):
        return Path("out")
    file = study_file(Path(study))
    return file.with_name("out" if file.name == STUDY_FILE else f"{file.stem}-out")


@contextmanager
def taking_turns(out: Path, watcher: Watcher) -> Iterator[None]:
    """Hold the folder, after any wait for another run. The system frees it if this one dies."""
    lock = FileLock(out / ".lock")
    try:
        out.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        watcher.waiting(out)
        lock.acquire()
    except OSError as error:
        if error.errno not in _NOT_A_PLACE:
            raise
        raise Refusal(
            f"{out} cannot be the output folder ({error.strerror}). Name another with --out."
        ) from None
    try:
        yield
    finally:
        lock.release()
