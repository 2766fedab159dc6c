"""The first stage: from the input to a table of events and exposure."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from decrement.config.loading import sources
from decrement.config.refusal import Refusal, listing
from decrement.config.study import Study
from decrement.datasets.files.find import InputFile, find_files
from decrement.datasets.intake import Intake
from decrement.datasets.scale import by_duration
from decrement.flows.compute import tabulating_on

TABULATE = "tabulate"
TABULATE_SECTIONS = ("input", "causes", "time", "grid", "episodes")

# The files behind each place in the study that names some, such as "stationary.fertility".
Files = dict[str, list[InputFile]]


class InputChanged(OSError):
    """A file changed while it was being read, so what was read may mix two versions."""


def tabulate(
    study: Study, files: Files, scratch: Path, progress: Callable[[int, float], None]
) -> tuple[xr.Dataset, Intake]:
    """The study's input on the study's grid."""
    if study.input.kind == "records":
        from decrement.flows.tabulation import tabulate_records

        with tabulating_on(study.compute):
            table, intake = tabulate_records(study, files["input"], scratch, progress)
    else:
        from decrement.datasets.cells import read_cells
        from decrement.transforms.regrid import regrid

        table, intake = read_cells(study)
        table = regrid(table, study.grid, study.time)
    return (by_duration(table) if study.time.scale == "duration" else table), intake


def has_new_records(study: Study, files: Files, scratch: Path) -> bool:
    """Whether the input has a file of records that must be read, whatever its hash."""
    if study.input.kind != "records":
        return False
    from decrement.flows.tabulation import all_read_before

    return not all_read_before(study, files["input"], scratch)


def files_of(study: Study, sections: tuple[str, ...]) -> Files:
    """The files that these sections name."""
    return {
        ".".join(map(str, place)): find_files(source)
        for place, source in sources(study)
        if place[0] in sections
    }


@contextmanager
def steady_files(study: Study, sections: tuple[str, ...]) -> Iterator[Files]:
    """The files that these sections name. It is an error if one changes before the block ends."""
    files = files_of(study, sections)
    before = _stamps(files)

    def check() -> None:
        try:
            after = _stamps(files_of(study, sections))
        except (Refusal, FileNotFoundError):
            after = set()
        if changed := sorted({name for name, _ in before ^ after}):
            raise InputChanged(
                f"{listing(changed)} changed during the run. "
                "Run it again when the input is complete."
            )

    try:
        yield files
    except Exception:
        # A file caught half-written looks like bad input, but the next run may find it whole.
        check()
        raise
    check()


def _stamps(files: Files) -> set[tuple[str, object]]:
    return {(file.name, file.stamp()) for found in files.values() for file in found}
