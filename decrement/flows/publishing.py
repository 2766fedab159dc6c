"""The output folder and its lock, the last step of a run, and moving or removing releases."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from decrement.config.loading import STUDY_FILE, StudyLike, study_file
from decrement.datasets.release_files import LOCK
from decrement.errors import Refusal
from decrement.flows.outcome import Outcome
from decrement.flows.progress import ProgressListener
from decrement.flows.unpublished import figures_behind, keep_unpublished
from decrement.outputs.formats import check_formats
from decrement.outputs.gates import failed_gates
from decrement.outputs.publication import Publication, redacted
from decrement.outputs.release.reading import (
    find_release,
    latest_release,
    list_releases,
    verify_release,
)
from decrement.outputs.release.writing import (
    check_latest_is_ours,
    promote,
    prune_releases,
    write_release,
)


def publish(publication: Publication, out: Path) -> Outcome:
    """Write a release unless one has this key, and make it the latest if it passes the gates."""
    reconciliation, notes = publication.reconciliation, publication.notes
    found, latest = find_release(out, publication.key), latest_release(out)
    if found and latest and found.samefile(latest):
        return Outcome(out, found, False, True, reconciliation, notes, [])
    failed = _failed_gates(publication, latest, out)
    release = found or write_release(publication, out)
    keep_unpublished(publication, out, release, latest)
    if not failed:
        promote(release, out)
    return Outcome(out, release, not found, False, reconciliation, notes, failed)


def trial_publish(publication: Publication, out: Path) -> list[str]:
    """Refuse what publishing would refuse, and give the gates that would fail. Writes nothing."""
    check_formats(redacted(publication))
    check_latest_is_ours(out)
    return _failed_gates(publication, latest_release(out), out)


def accept(path: Path, listener: ProgressListener) -> Path:
    """Make a release the latest whatever the gates said: the one named, or a folder's newest."""
    out = path if list_releases(path) else path.resolve().parent.parent
    if out != path and path.resolve() not in list_releases(out):
        raise Refusal(f"{path} is not an output folder or one of its releases.")
    with locked(out, listener):
        release = list_releases(out)[-1] if out == path else path.resolve()
        if faults := verify_release(release):
            raise Refusal("\n".join([f"{release} is damaged, so it was not accepted.", *faults]))
        promote(release, out)
    return release


def prune(out: Path, keep: int, listener: ProgressListener) -> list[Path]:
    """Remove all releases but the newest `keep` and the latest."""
    if not list_releases(out):
        raise Refusal(f"{out} holds no release. Name the folder that `decrement run` wrote to.")
    with locked(out, listener):
        return prune_releases(out, keep)


def release_before(release: Path) -> Path:
    """The release that was written before this one in its output folder."""
    earlier = [each for each in list_releases(release.parent.parent) if each.name < release.name]
    if not earlier:
        raise Refusal(f"There is no release before {release.name}. Name two releases.")
    return earlier[-1]


def _failed_gates(publication: Publication, latest: Path | None, out: Path) -> list[str]:
    table, counts, gates = (
        publication.table,
        publication.reconciliation.counts,
        publication.study.gates,
    )
    if latest is None or not gates.model_fields_set - {"max_set_aside"}:
        return failed_gates(table, counts, None, None, gates)
    if verify_release(latest):
        return ["The gates cannot be checked, since the latest release is damaged."]
    return failed_gates(table, counts, *figures_behind(latest, out), gates)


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
def locked(out: Path, listener: ProgressListener) -> Iterator[None]:
    """Hold the folder, after any wait for another run. The system frees it if this one dies."""
    lock = FileLock(out / LOCK)
    try:
        out.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        listener.waiting(out)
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
