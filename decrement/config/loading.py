"""Turns a study file, or a mapping like one, into a `Study`."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from decrement.config.mistakes import Mistake, explain
from decrement.config.source import Source
from decrement.config.study import Study
from decrement.config.toml import BACKSLASH_MEND, Place, key_lines, parse_toml, read_text
from decrement.errors import Refusal

STUDY_FILE = "study.toml"

StudyLike = str | os.PathLike[str] | Mapping[str, Any] | Study


def as_study(study: StudyLike) -> Study:
    """A study from its file, from a mapping whose paths start here, or as it is."""
    if isinstance(study, Study):
        return study
    if isinstance(study, Mapping):
        return parse_study(study, Path.cwd())
    return load_study(Path(study))


def study_file(path: Path) -> Path:
    """The file itself, or the study.toml in a folder."""
    return path / STUDY_FILE if path.is_dir() else path


def load_study(path: Path) -> Study:
    """Read and check a study file."""
    path = study_file(path)
    text = read_text(path)
    return parse_study(parse_toml(text, path.name), path.resolve().parent, path.name, text)


def parse_study(
    keys: Mapping[str, Any], folder: Path, name: str = "study", text: str = ""
) -> Study:
    """Check a study's keys. Its paths start from `folder`; its `text` gives line numbers."""
    try:
        study = Study.model_validate(keys, context={"folder": folder})
    except ValidationError as error:
        raise _refusal(explain(error, keys), name, text) from None
    if mistakes := list(_escaped_paths(study)):
        raise _refusal(mistakes, name, text)
    return study


def sources(section: BaseModel, place: Place = ()) -> Iterator[tuple[Place, Source]]:
    """Every place in a study or section that names files."""
    if isinstance(section, Source):
        yield place, section
    for key, value in section:
        inner = value.items() if isinstance(value, dict) else [(None, value)]
        for name, each in inner:
            if isinstance(each, BaseModel):
                yield from sources(each, (*place, key) if name is None else (*place, key, name))


def _escaped_paths(study: Study) -> Iterator[Mistake]:
    """Paths such as "data\\new.csv", which are valid TOML but hold a line break."""
    for place, source in sources(study):
        for path in source.path:
            if any(character < " " for character in path):
                yield Mistake((*place, "path"), f"{path!r} is not a path. {BACKSLASH_MEND}")


def _refusal(mistakes: list[Mistake], name: str, text: str) -> Refusal:
    lines = key_lines(text)

    def line_of(mistake: Mistake) -> int:
        outwards = (mistake.place[:end] for end in range(len(mistake.place), 0, -1))
        return next((lines[place] for place in outwards if place in lines), 0)

    return Refusal(
        "\n".join(
            f"{name}, line {line}: {each.text}"
            if (line := line_of(each))
            else f"{name}: {each.text}"
            for each in sorted(mistakes, key=line_of)
        )
    )
