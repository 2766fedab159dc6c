"""Secrets, in files that only their owner can read."""

import hmac
import os
import secrets
import stat
from pathlib import Path

from filelock import FileLock

from decrement.inputs.records.digests import Secret, new_secret


def secret_for_ids(out: Path) -> Secret:
    """The key of the digests of ids in an output folder. It is kept apart from them, at home.

    A user with no home gets a new one each time, and so has every file read again.
    """
    try:
        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
        (state / "decrement").mkdir(0o700, parents=True, exist_ok=True)
        kept = kept_secret(state / "decrement" / "ids.secret")
    except (OSError, RuntimeError):
        return new_secret()
    # One for each folder, so that two studies' digests cannot be linked.
    own = hmac.digest(kept.encode(), bytes(out.resolve()), "sha256")
    return int.from_bytes(own[:8]), int.from_bytes(own[8:16])


def kept_secret(file: Path, prefix: str = "") -> str:
    """The secret in a file. A new one is made if there is none, or if others could have read it."""
    with FileLock(file.with_name(f"{file.name}.lock"), mode=0o600):
        if _is_private(file) and (secret := file.read_text("ascii", "ignore").strip()):
            return secret
        file.unlink(missing_ok=True)
        secret = prefix + secrets.token_hex(24)
        with open(file, "x", opener=_for_owner) as stream:
            stream.write(secret)
        return secret


def _for_owner(path: str, flags: int) -> int:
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
