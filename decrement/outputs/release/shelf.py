"""The releases of an output folder: their names, their order, and their removal."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

from decrement.datasets.release_files import RELEASES
from decrement.errors import Refusal
from decrement.outputs.release.latest import latest_release
from decrement.outputs.release.layout import aside, clear_leftovers
from decrement.outputs.release.manifest import load_manifest
from decrement.outputs.release.verifying import verify_release

_STAMP = "%Y%m%dT%H%M%SZ"
_NAME = re.compile(r"\d{8}T\d{6}Z-\w+")


def list_releases(out: Path) -> list[Path]:
    """The folders of all releases, oldest first."""
    folders = (out / RELEASES).glob("*")
    return sorted(each for each in folders if _NAME.fullmatch(each.name) and each.is_dir())


def next_name(out: Path, key: str, now: datetime) -> str:
    """A name that sorts after all others, even within one second or if the clock went back."""
    if releases := list_releases(out):
        last = datetime.strptime(releases[-1].name.partition("-")[0], _STAMP).replace(tzinfo=UTC)
        now = max(now, last + timedelta(seconds=1))
    return f"{now.strftime(_STAMP)}-{key[:8]}"


def find_release(out: Path, key: str) -> Path | None:
    """The newest whole, undamaged release with this key."""
    for release in reversed(list_releases(out)):
        try:
            if load_manifest(release)["key"] == key and not verify_release(release):
                return release
        except Refusal:
            continue
    return None


def prune_releases(out: Path, keep: int) -> list[Path]:
    """Remove all releases but the newest `keep` and the latest, and return those removed.

    The caller holds the lock on `out`.
    """
    if keep < 1:
        raise Refusal(f"Cannot keep {keep} releases. Keep at least 1.")
    latest = latest_release(out)
    old = [each for each in list_releases(out)[:-keep] if not (latest and each.samefile(latest))]
    for release in old:
        # One rename takes it out of sight, so a kill cannot leave half a release.
        release.rename(aside(out))
    clear_leftovers(out)
    return old
