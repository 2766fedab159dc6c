"""Which studies `decrement serve` runs, when, and into which folders."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from decrement.config.loading import STUDY_FILE, load_study, study_file
from decrement.config.running import Schedule
from decrement.errors import Refusal
from decrement.flows.publishing import output_folder


@dataclass(frozen=True)
class ScheduledStudy:
    """One study on its schedule."""

    study: Path
    title: str
    schedule: Schedule
    out: Path

    @property
    def name(self) -> str:
        """Its deployment's name: the same after a restart, and no other study file's."""
        place = hashlib.sha256(bytes(self.study)).hexdigest()[:6]
        return re.sub(r"[^\w.-]+", "-", f"{_label(self.study)}-{place}")


def schedule_studies(studies: Sequence[Path], out: Path | None = None) -> list[ScheduledStudy]:
    """Check the studies. Several that are given one `out` each get a folder in it."""
    scheduled: dict[Path, ScheduledStudy] = {}
    for given in map(study_file, studies):
        study, path = load_study(given), given.resolve()
        if study.schedule is None:
            raise Refusal(
                f"{given} has no schedule. Add a [schedule] section, "
                'with cron = "0 3 1 * *" for 03:00 on the first of each month.'
            )
        own = out / _label(path) if out and len(studies) > 1 else out
        folder = output_folder(path, own).resolve()
        if folder in scheduled:
            raise Refusal(
                f"{scheduled[folder].study} and {path} would both publish to {folder}. "
                "List each study once, under a name of its own."
            )
        scheduled[folder] = ScheduledStudy(path, study.title, study.schedule, folder)
    return list(scheduled.values())


def _label(study: Path) -> str:
    return study.parent.name if study.name == STUDY_FILE else study.stem
