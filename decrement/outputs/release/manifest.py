"""`manifest.json`: what a release was made from, and the checksum of each of its files."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from datetime import datetime
from functools import reduce
from importlib.metadata import version
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic_core import to_jsonable_python

from decrement.config.estimate import Estimate
from decrement.config.study import Study
from decrement.datasets.release_files import MANIFEST
from decrement.errors import Refusal
from decrement.outputs.publication import Publication, public_study

FORMAT_VERSION = 1

_REQUIRED = {"release": str, "key": str} | dict.fromkeys(
    ("study", "inputs", "outputs", "counts"), dict
)


class DamagedManifest(Refusal):
    """The manifest cannot be read as one."""


def write_manifest(
    publication: Publication, folder: Path, name: str, created: datetime, checksums: dict[str, str]
) -> None:
    """Describe the publication, and list the folder's files with their checksums."""
    reconciliation = publication.reconciliation
    manifest = {
        "format_version": FORMAT_VERSION,
        "package_version": version("decrement"),
        "release": name,
        "created": created.isoformat(timespec="seconds"),
        "title": publication.study.title,
        "key": publication.key,
        "counts": {
            key: None if math.isnan(n) else n for key, n in vars(reconciliation.counts).items()
        },
        "notes": [asdict(note) for note in publication.all_notes],
        "inputs": publication.inputs,
        "outputs": checksums,
        "study": public_study(publication.study),
        "detected": reconciliation.detected,
        "set_aside": [vars(rows) for rows in reconciliation.set_aside],
    }
    manifest["manifest_sha256"] = own_checksum(manifest)
    text = json.dumps(manifest, indent=2, ensure_ascii=False, allow_nan=False)
    # A file's name need not be Unicode. The escapes that stand for its bytes are JSON's too.
    (folder / MANIFEST).write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def load_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of a release's folder, if this version can read it."""
    path = folder / MANIFEST
    damaged = "Fetch the release again, or run its study again."
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
    except FileNotFoundError:
        raise DamagedManifest(f"{path} is missing. {damaged}") from None
    except ValueError:
        raise DamagedManifest(f"{path} is damaged: it is not JSON. {damaged}") from None
    if not isinstance(manifest, dict) or not isinstance(manifest.get("format_version"), int):
        raise DamagedManifest(f"{path} is not a release's manifest: it has no format_version.")
    check_format(manifest["format_version"], folder)
    for key, kind in _REQUIRED.items():
        if not isinstance(manifest.get(key), kind):
            raise DamagedManifest(f'{path} is damaged: it lacks "{key}". {damaged}')
    return manifest


def settings_of(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """The version and the study of a release. A key that its version lacked has its default."""
    study = _with_defaults(manifest["study"], Study)
    kind = study.get("input", {}).get("kind", "probabilities")
    if kind != "probabilities" and study["estimate"]["method"] is None:
        study["estimate"]["method"] = Estimate.model_validate(study["estimate"]).method_for(kind)
    return {"decrement version": manifest.get("package_version"), **study}


def _with_defaults(keys: Any, annotation: Any) -> Any:
    """The keys of a section, a list or a table of sections, or else any value as it is."""
    inner = get_args(annotation)
    if get_origin(annotation) in (Union, UnionType, Annotated):
        return reduce(_with_defaults, inner, keys)
    if isinstance(keys, list) and get_origin(annotation) in (list, tuple):
        return [_with_defaults(each, inner[0]) for each in keys]
    if not isinstance(keys, dict):
        return keys
    if get_origin(annotation) is dict:
        return {name: _with_defaults(each, inner[1]) for name, each in keys.items()}
    filled = dict(keys)
    for name, field in getattr(annotation, "model_fields", {}).items():
        if (key := field.alias or name) in keys:
            filled[key] = _with_defaults(keys[key], field.annotation)
        elif not field.is_required():
            filled[key] = to_jsonable_python(field.get_default(call_default_factory=True))
    return filled


def check_format(format_version: int, path: Path) -> None:
    """Refuse a release that a later version wrote in a format unknown to this one."""
    if format_version > FORMAT_VERSION:
        raise Refusal(
            f"{path} is a release in format {format_version}, which is newer than this version "
            f"of decrement ({version('decrement')}) can read: it reads up to format "
            f"{FORMAT_VERSION}. Upgrade decrement to open it."
        )


def own_checksum(manifest: dict[str, Any]) -> str:
    """The SHA-256 of all else in the manifest, whatever its spacing and order."""
    rest = {key: value for key, value in manifest.items() if key != "manifest_sha256"}
    return hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()


def files_in(folder: Path) -> list[str]:
    """The files of a release, but its manifest, as the manifest names them."""
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    return sorted(name for name in names if name != MANIFEST)
