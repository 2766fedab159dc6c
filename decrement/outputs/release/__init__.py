"""Releases: folders that appear whole, never change, and are reached through `latest`."""

from decrement.outputs.publication import Publication
from decrement.outputs.release.building import write_release
from decrement.outputs.release.latest import latest_release, promote
from decrement.outputs.release.manifest import FORMAT_VERSION
from decrement.outputs.release.opening import locate_release, open_release, read_manifest
from decrement.outputs.release.shelf import find_release, list_releases, prune_releases
from decrement.outputs.release.verifying import verify_release

__all__ = [
    "FORMAT_VERSION",
    "Publication",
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
