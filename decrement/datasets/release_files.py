"""The names in an output folder, and the checksum of a file that was written there.

Inputs need them too, since a release can be the input of another study.
"""

import hashlib
from pathlib import Path

RELEASES = "releases"
LATEST = "latest"
CHECKPOINTS = "checkpoints"
LOCK = ".lock"
TABLE = "table.nc"
MANIFEST = "manifest.json"


def sha256(path: Path) -> str:
    """A file's SHA-256, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
