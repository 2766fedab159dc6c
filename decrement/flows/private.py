"""Files that only their owner can read."""

import os
import secrets
import stat
from pathlib import Path

from filelock import FileLock


def kept_secret(file: Path, prefix: str = "") -> str:
    """The secret in a file. A new one is made if there is none, or if others could have read it."""
    with FileLock(file.with_name(f"{file.name}.lock"), mode=0o600):
        if _is_private(file) and (secret := file.read_text("ascii", "ignore").strip()):
            return secret
        file.unlink(missing_ok=True)
        secret = prefix + secrets.token_hex(24)
        with open(file, "x", opener=for_owner) as stream:
            stream.write(secret)
        return secret


def for_owner(path: str, flags: int) -> int:
    """An `opener` whose new files are the owner's alone."""
    return os.open(path, flags, 0o600)


def _is_private(path: Path) -> bool:
    try:
        facts = path.stat()
    except FileNotFoundError:
        return False
    # Windows has no such modes. A file there takes the access list of its folder.
    shared = facts.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    return os.name != "posix" or (facts.st_uid == os.getuid() and not shared)
