"""Releases: folders that appear whole, never change, and are reached through `latest`."""

from decrement.datasets.release.building import write_release
from decrement.datasets.release.latest import latest_release, promote
from decrement.datasets.release.manifest import FORMAT_VERSION
from decrement.datasets.release.opening import locate_release, open_release, read_manifest
from decrement.datasets.release.shelf import find_release, list_releases, prune_releases
from decrement.datasets.release.verifying import verify_release
from decrement.datasets.writers.edition import Edition

__all__ = [
    "FORMAT_VERSION",
    "Edition",
    "find_release",
    "latest_release",
    "list_releases",
    "locate_release",
    "open_release",
    "promote",
    "prune_releases",
    "read_manifest",
    "verify_release",
    "write_release",
]
