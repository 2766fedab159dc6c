"""What a run comes to, and the words for it that the terminal and Prefect share."""

import shlex
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from decrement.datasets.reconciliation import Note, Reconciliation
from decrement.datasets.release_files import LATEST, TABLE
from decrement.outputs.release.reading import read_table

_MOST_LISTED = 5


@dataclass(frozen=True)
class Outcome:
    """A finished run. It can be used as the path of its release."""

    out: Path
    release: Path
    is_new: bool
    """Whether this run wrote the release, or found it from a run on the same input and settings."""
    was_latest: bool
    reconciliation: Reconciliation
    notes: list[Note]
    failed_gates: list[str]

    def __fspath__(self) -> str:
        return str(self.release)

    def __str__(self) -> str:
        return self.message

    def __repr__(self) -> str:
        return f"<{self.message}>"

    @property
    def table(self) -> xr.Dataset:
        """The table of the release."""
        return read_table(self.release / TABLE, load_small=True)

    @property
    def message(self) -> str:
        """What became of the release."""
        latest = self.out / LATEST
        if self.failed_gates:
            release = shlex.quote(str(self.release))
            lines = [
                f"The run failed a gate, so {latest} stays as it was.",
                *self.failed_gates,
                f"The release is kept for review in {self.release}.",
            ]
            if latest.exists():
                compare = f"decrement diff {shlex.quote(str(latest))} {release}"
                lines += ["To see what changed:", compare]
            return "\n".join([*lines, "To make it the latest:", f"decrement accept {release}"])
        if self.is_new:
            return f"Published {self.release}, now at {latest}"
        if self.was_latest:
            return f"Input and settings are unchanged, so nothing new is published. See {latest}"
        return f"Input and settings are those of {self.release}, which is now at {latest} again"


def detections(reconciliation: Reconciliation) -> list[str]:
    """What was detected about the files, once for all files that are alike."""
    alike: dict[str, list[str]] = {}
    for file, found in reconciliation.detected.items():
        if found:
            said = ", ".join(f'{key} = "{value}"' for key, value in found.items())
            alike.setdefault(said.replace("\t", "\\t"), []).append(file)
    return _shortened(
        [
            f"{files[0]}{f' and {len(files) - 1:,} more' * (len(files) > 1)}: {said}"
            for said, files in alike.items()
        ]
    )


def rows_set_aside(reconciliation: Reconciliation) -> list[str]:
    """The rows that were left out, by file and reason."""
    lines = []
    for rows in reconciliation.set_aside:
        more = sum(last - first + 1 for first, last in rows.runs) - 1
        others = f" and {more:,} more" if more else ""
        lines.append(f"{rows.file}, line {rows.runs[0][0]}{others}: {rows.reason}")
    return _shortened(lines)


def _shortened(lines: list[str]) -> list[str]:
    if len(lines) <= _MOST_LISTED + 1:
        return lines
    return [*lines[:_MOST_LISTED], f"and {len(lines) - _MOST_LISTED:,} more, in manifest.json"]
