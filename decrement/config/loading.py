"""Turns a study file, or a mapping like one, into a `Study`."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from decrement.config.study import Study


def load_study(path: Path) -> Study:
    """Read and check a study file."""
    keys = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    return parse_study(keys, path.resolve().parent, path.name)


def parse_study(keys: Mapping[str, Any], folder: Path, name: str = "study") -> Study:
    """Check a study's keys. Its paths start from `folder`."""
    return Study.model_validate(keys, context={"folder": folder})
