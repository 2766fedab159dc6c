"""The last step of a run, and the commands that move or remove releases."""

from pathlib import Path

import xarray as xr

from decrement.config.gates import Gates
from decrement.config.refusal import Refusal
from decrement.config.study import Study
from decrement.datasets.checkpoints import Checkpoint
from decrement.datasets.intake import Counts
from decrement.datasets.release import (
    Edition,
    find_release,
    latest_release,
    list_releases,
    open_release,
    promote,
    prune_releases,
    read_manifest,
    verify_release,
    write_release,
)
from decrement.datasets.release.latest import check_latest_is_ours
from decrement.datasets.writers.disclosure import published_variables
from decrement.datasets.writers.tidy import tidy_tables
from decrement.datasets.writers.workbook.book import check_workbook_size
from decrement.flows.folder import taking_turns
from decrement.flows.outcome import Outcome
from decrement.flows.stages import conclude
from decrement.flows.watcher import Watcher
from decrement.transforms.gates import failed_gates


def publish(
    checkpoint: Checkpoint, study: Study, inputs: dict[str, str], key: str, out: Path
) -> Outcome:
    """Write a release unless one has this key, and make it the latest if it passes the gates."""
    table, intake = checkpoint.open()
    table, notes = conclude(table, intake, study)
    found, latest = find_release(out, key), latest_release(out)
    if found and latest and found.samefile(latest):
        return Outcome(out, found, False, True, intake, notes, [])
    failed = _failed_gates(table, intake.counts, latest, study.gates)
    edition = Edition(table, study, intake, notes, inputs, key)
    release = found or write_release(edition, out, make_latest=False)
    if not failed:
        promote(release, out)
    return Outcome(out, release, not found, False, intake, notes, failed)


def foresee(table: xr.Dataset, counts: Counts, study: Study, out: Path) -> list[str]:
    """Refuse what publishing would refuse, and give the gates that would fail. Writes nothing."""
    if "xlsx" in study.publish.formats:
        check_workbook_size(tidy_tables(published_variables(table)))
    check_latest_is_ours(out)
    return _failed_gates(table, counts, latest_release(out), study.gates)


def accept(path: Path, watcher: Watcher) -> Path:
    """Make a release the latest whatever the gates said: the one named, or a folder's newest."""
    out = path if list_releases(path) else path.resolve().parent.parent
    if out != path and path.resolve() not in list_releases(out):
        raise Refusal(f"{path} is not an output folder or one of its releases.")
    with taking_turns(out, watcher):
        release = list_releases(out)[-1] if out == path else path.resolve()
        if faults := verify_release(release):
            raise Refusal("\n".join([f"{release} is damaged, so it was not accepted.", *faults]))
        promote(release, out)
    return release


def prune(out: Path, keep: int, watcher: Watcher) -> list[Path]:
    """Remove all releases but the newest `keep` and the latest."""
    if not list_releases(out):
        raise Refusal(f"{out} holds no release. Name the folder that `decrement run` wrote to.")
    with taking_turns(out, watcher):
        return prune_releases(out, keep)


def release_before(release: Path) -> Path:
    """The release that was written before this one in its output folder."""
    earlier = [each for each in list_releases(release.parent.parent) if each.name < release.name]
    if not earlier:
        raise Refusal(f"There is no release before {release.name}. Name two releases.")
    return earlier[-1]


def _failed_gates(
    table: xr.Dataset, counts: Counts, latest: Path | None, gates: Gates
) -> list[str]:
    if latest is None or not gates.model_fields_set - {"max_set_aside"}:
        return failed_gates(table, counts, None, None, gates)
    if verify_release(latest):
        return ["The gates cannot be checked, since the latest release is damaged."]
    previous_counts = Counts(**read_manifest(latest)["counts"])
    return failed_gates(table, counts, open_release(latest), previous_counts, gates)
