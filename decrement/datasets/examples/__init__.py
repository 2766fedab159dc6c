"""The bundled examples. Each is a folder here with a study, its data and their credit.

An example NAME with a module `NAME_data` has its data simulated as it is written.
"""

import tomllib
from importlib import import_module
from io import BytesIO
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
    """Write an example into a folder and return its study file. No edited file is overwritten."""
    if name not in (known := list_examples()):
        raise Refusal(f'There is no example "{name}". {suggest(name, known)}')
    stored = {file.name: file.read_bytes() for file in (_FOLDER / name).iterdir() if file.is_file()}
    contents = {folder / file: content for file, content in (stored | _simulated(name)).items()}
    for parent in {parent for path in contents for parent in path.parents}:
        if parent.exists() and not parent.is_dir():
            raise Refusal(f"{parent} is a file. Name another folder, or move what is in the way.")
    if taken := [path.name for path, content in contents.items() if _differs(path, content)]:
        raise Refusal(
            f"{folder} already has its own {listing(sorted(taken))}. "
            "Name another folder, or move what is in the way."
        )
    for path, content in contents.items():
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    return folder / "study.toml"


def _simulated(name: str) -> dict[str, bytes]:
    if not (_FOLDER / f"{name}_data.py").exists():
        return {}
    from decrement.datasets.simulation import write_csv

    contents = {}
    for file, rows in import_module(f"{__name__}.{name}_data").simulate().items():
        write_csv(text := BytesIO(), iter(rows.to_batches()))
        contents[file] = text.getvalue()
    return contents


def _differs(path: Path, content: bytes) -> bool:
    return path.exists() and (path.is_dir() or path.read_bytes() != content)
