"""The files that a stage's settings name, and the check that none changes during a run."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from decrement.config.loading import sources
from decrement.config.section import Section
from decrement.errors import InputChanged, Refusal, Unreachable, listing
from decrement.flows.checkpoints import key_of
from decrement.inputs.files.find import InputFile, find_files

# The files behind each place in some settings that names any, such as "fertility".
Files = dict[str, list[InputFile]]


def files_of(settings: Section) -> Files:
    """The files that these settings name."""
    return {".".join(map(str, place)): find_files(source) for place, source in sources(settings)}


@contextmanager
def steady_files(settings: Section, seen: dict[str, str]) -> Iterator[Files]:
    """The files that these settings name. It is an error if one changes before the block ends.

    `seen` has the versions that earlier stages read, which must be the same, and gains these.
    """
    files = files_of(settings)
    before = _versions(files)
    _raise_if_changed(name for name, at, now in before if seen.setdefault(at, now) != now)

    def check() -> None:
        try:
            after = _versions(files_of(settings))
        except (Refusal, FileNotFoundError):
            after = set()
        _raise_if_changed(name for name, *_ in before ^ after)

    try:
        yield files
    except Unreachable:
        raise
    except Exception:
        # A file caught half-written looks like bad input, but the next run may find it whole.
        check()
        raise
    check()


def _versions(files: Files) -> set[tuple[str, str, str]]:
    every = (file for found in files.values() for file in found)
    return {(file.name, key_of(file.url), file.version()) for file in every}


def _raise_if_changed(names: Iterable[str]) -> None:
    if changed := sorted(set(names)):
        raise InputChanged(
            f"{listing(changed)} changed during the run. Run it again when the input is complete."
        )
