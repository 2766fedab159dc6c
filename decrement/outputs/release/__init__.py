"""Releases: folders that appear whole, never change, and are reached through `latest`."""

from decrement.outputs.release.reading import (
    find_release,
    latest_release,
    list_releases,
    locate_release,
    open_release,
    read_manifest,
    verify_release,
)
from decrement.outputs.release.writing import promote, prune_releases, write_release

__all__ = [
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
