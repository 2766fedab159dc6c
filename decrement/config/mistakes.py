"""Pydantic's findings about a study, put in the words of the study file."""

import difflib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from decrement.config.section import meaning_of
from decrement.config.study import Study
from decrement.config.toml import Place
from decrement.errors import suggest

# What a value should have been, by the start of the name of pydantic's error.
_EXPECTED = {
    "int_": "a whole number",
    "float_": "a number",
    "finite_number": "a finite number",
    "bool_": "true or false",
    "string_type": "text in quotes",
    "string_too_short": "text that is not empty",
    "date_": "a date such as 2024-12-31",
    "tuple_type": "a list in brackets",
    "list_type": "a list in brackets",
    "dict_type": "a table of keys, under a [heading]",
    "model_type": "a table of keys, under a [heading]",
    "greater_than_equal": "at least {ge}",
    "greater_than": "above {gt}",
    "less_than_equal": "at most {le}",
    "less_than": "below {lt}",
    "too_short": "a list of {min_length} or more",
    "too_long": "a list of {max_length} or fewer",
}
_WRONG_SHAPE = ("literal_error", "tuple_type", "list_type", "dict_type", "model_type")


@dataclass(frozen=True)
class Mistake:
    """What is wrong at one place in a study, and the mend."""

    place: Place
    text: str


def explain(error: ValidationError, keys: Mapping[str, Any]) -> list[Mistake]:
    """One mistake for each place at fault. Pydantic gives one for each type that it tried."""
    by_place: dict[Place, list[ErrorDetails]] = {}
    for finding in error.errors():
        by_place.setdefault(_place(finding, keys), []).append(finding)
    return [
        Mistake(place, _explain(place, findings))
        for place, findings in by_place.items()
        if not _follows_from_another(place, findings, list(by_place))
    ]


def _place(finding: ErrorDetails, keys: Any) -> Place:
    """The finding's location without the names of the types that pydantic tried on the way."""
    place: Place = ()
    for step in finding["loc"]:
        in_list = isinstance(keys, list | tuple) and isinstance(step, int) and step < len(keys)
        if in_list or (isinstance(keys, Mapping) and step in keys):
            place, keys = (*place, step), keys[step]
    last = finding["loc"][-1:]
    return (*place, *last) if finding["type"] == "missing" else place


def _follows_from_another(place: Place, findings: list[ErrorDetails], places: list[Place]) -> bool:
    inside = any(other != place and other[: len(place)] == place for other in places)
    return inside and all(finding["type"] != "value_error" for finding in findings)


def _explain(place: Place, findings: list[ErrorDetails]) -> str:
    kind, value = findings[0]["type"], findings[0]["input"]
    if kind == "extra_forbidden":
        return _unknown(place, value)
    if kind == "missing":
        return _missing(place)
    for finding in findings:
        if finding["type"] == "value_error":
            said = f"{finding['ctx']['error']}".rstrip(".")
            subject = _heading(place) if isinstance(value, Mapping) else _name(place)
            return f"{subject}: {said}." if place else f"{said}."
    wrong = f"{_name(place)} is {_written(value)}"
    fitting = [finding for finding in findings if finding["type"] not in _WRONG_SHAPE]
    expected = dict.fromkeys(map(_expected, fitting or findings))
    mend = ""
    if isinstance(value, str) and (choices := _choices(findings)):
        mend = suggest(value, choices)
    nearest = f" {mend}" if mend.endswith("?") else ""
    return f"{wrong}, but should be {' or '.join(expected)}.{nearest}"


def _expected(finding: ErrorDetails) -> str:
    if choices := _choices([finding]):
        return ("one of " if len(choices) > 1 else "") + ", ".join(map(_written, choices))
    for start, words in _EXPECTED.items():
        if finding["type"].startswith(start):
            return words.format_map(finding.get("ctx", {}))
    return re.sub(r"^\w+ should (be )?", "", finding["msg"])


def _choices(findings: list[ErrorDetails]) -> list[str]:
    literals = [each["ctx"]["expected"] for each in findings if each["type"] == "literal_error"]
    return re.findall(r"'([^']*)'", " ".join(literals))


def _unknown(place: Place, value: object) -> str:
    key, within = str(place[-1]), place[:-1]
    if place == ("grid", "duration"):
        return 'there is no key "duration" under [grid]. Classes of duration are given as age.'
    sections = dict(_sections(Study, ()))
    known = list(sections[within].model_fields) if within in sections else []
    homes = [where for where, section in sections.items() if key in section.model_fields]
    if isinstance(value, Mapping):
        wrong = f"there is no section {_heading(place)}."
        homes = [(*where, key) for where in homes]
        mend = "Write it as {}."
    else:
        wrong = f'there is no key "{key}" {_under(within)}.'
        mend = "It belongs under {}." if homes != [()] else "It belongs above the first section."
    if homes and not difflib.get_close_matches(key, known, cutoff=0.85):
        homes.sort(key=lambda home: (home[:1] != within[:1], len(home)))
        return f"{wrong} {mend.format(_heading(homes[0]))}"
    return f"{wrong} {suggest(key, known)}" if known else wrong


def _missing(place: Place) -> str:
    sections = dict(_sections(Study, ()))
    if isinstance(place[-1], int):
        return f"{_name(place[:-1])} has too few values."
    if place[:-1] not in sections:
        return f"{_name(place)} is missing."
    field = sections[place[:-1]].model_fields[place[-1]]
    if place in sections:
        return f"the section {_heading(place)} is missing. Add it, with the path of its file."
    choices = [choice for choice in get_args(field.annotation) if isinstance(choice, str)]
    offer = f" Set it to one of {', '.join(map(_written, choices))}." if choices else ""
    meaning = meaning_of(sections[place[:-1]], place[-1])
    return f"{_name(place)} is missing. {meaning}".strip() + offer


def _sections(annotation: Any, place: Place) -> Iterator[tuple[Place, type[BaseModel]]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield place, annotation
        for key, field in annotation.model_fields.items():
            yield from _sections(field.annotation, (*place, key))
    else:
        for part in get_args(annotation):
            yield from _sections(part, place)


def _name(place: Place) -> str:
    if place and isinstance(place[-1], int):
        return f"item {place[-1] + 1} of {_name(place[:-1])}"
    if len(place) < 2:
        return str(place[0]) if place else "the study"
    return f"{place[-1]} {_under(place[:-1])}"


def _under(place: Place) -> str:
    return f"under {_heading(place)}" if place else "at the top of the study"


def _heading(place: Place) -> str:
    return f"[{'.'.join(step for step in place if isinstance(step, str))}]"


def _written(value: object) -> str:
    """A value as it stands in the study file."""
    if isinstance(value, Mapping):
        return "a table"
    plain = isinstance(value, str | bool | list)
    text = json.dumps(value, ensure_ascii=False, default=str) if plain else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
