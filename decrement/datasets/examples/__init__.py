"""The bundled examples. Each is a folder here with a study, its data and their credit."""

import shutil
import tomllib
from pathlib import Path

from decrement.errors import Refusal, listing, suggest

_FOLDER = Path(__file__).parent


def list_examples() -> dict[str, str]:
    """The title of each example, by name."""
    return {
        study.parent.name: tomllib.loads(study.read_text(encoding="utf-8"))["title"]
        for study in sorted(_FOLDER.glob("*/study.toml"))
    }


def write_example(name: str, folder: Path) -> Path:
    """Copy an example into a folder and return its study file. No edited file is overwritten."""
    if name not in (known := list_examples()):
        raise Refusal(f'There is no example "{name}". {suggest(name, known)}')
    if folder.exists() and not folder.is_dir():
        raise Refusal(f"{folder} is a file. Name a folder.")
    copies = {file: folder / file.name for file in (_FOLDER / name).iterdir() if file.is_file()}
    if taken := [copy.name for file, copy in copies.items() if _differs(copy, file)]:
        raise Refusal(
            f"{folder} already has its own {listing(sorted(taken))}. "
            "Name another folder, or move what is in the way."
        )
    folder.mkdir(parents=True, exist_ok=True)
    for file, copy in copies.items():
        if not copy.exists():
            shutil.copyfile(file, copy)
    return folder / "study.toml"


def _differs(copy: Path, file: Path) -> bool:
    return copy.exists() and (copy.is_dir() or copy.read_bytes() != file.read_bytes())
