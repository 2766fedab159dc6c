"""The text of a study file: its encoding, its syntax, and the line of each key."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from decrement.errors import Refusal

# The way to a key from the top of the file, such as ("input", "columns", "birth").
Place = tuple[str | int, ...]

LARGEST_FILE = 2_000_000
BACKSLASH_MEND = "Write / in place of each backslash, or put the path in single quotes."

_DATA_SUFFIXES = {".csv", ".tsv", ".parquet", ".xlsx", ".xls", ".ods", ".xml", ".gz", ".zip", ".nc"}
# Slips that a line which does not parse may hold, the likeliest cause first.
_MENDS = {
    r"[“”„‘’]": 'Use straight quotes, as in "text".',
    r"\xa0": "Replace the non-breaking space with a plain one.",
    r'"[^"]*\\': BACKSLASH_MEND,
    r"^\s*(;|//)": "Start a comment with #.",
    r"^[^=\[]*:": "Write a key as name = value.",
    r"=\s*(#.*)?$": "Give the key a value, or remove the line.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in small letters.",
    r"=\s*\d+[-/.]\d+[-/.]\d+": "Write a date that exists as year-month-day, as in 2024-12-31.",
    r"=\s*-?\d*[,.]\d": "Write a number as in 0.5 or 100000, and a list as in [1, 2].",
    r"=\s*\[?\s*[^\W\d]": 'Put text in quotes, as in "text".',
    r'^\s*[^\s"=\[]+ +[^\s"=][^"=]*=': 'Put a name that has spaces in quotes, as in "a b" = ...',
    r'^[^"=]*[^\x00-\x7f][^"=]*=': 'Put a name that has accents in quotes, as in "décès" = ...',
    r'=\s*"[^"]*"\s*,': 'Put a list in brackets, as in ["a", "b"].',
}


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, or in UTF-16 as Windows writes it."""
    draft = f"To draft a study for a data file, run: decrement init {path}"
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except FileNotFoundError:
        raise Refusal(
            f"{path}: there is no such study file. "
            "`decrement example` and `decrement init FILE` each write one."
        ) from None
    except OSError as error:
        raise Refusal(f"{path}: the study file cannot be read: {error.strerror}.") from None
    if path.suffix.lower() in _DATA_SUFFIXES or len(raw) > LARGEST_FILE:
        raise Refusal(f"{path.name} looks like data, not like a study file in TOML. {draft}")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig").replace("\r\n", "\n")
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise Refusal(
            f"{path.name}, line {line}: the text is not in UTF-8. Save the file as UTF-8."
        ) from None


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """The keys of a TOML text."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise Refusal(_syntax_mistake(str(error), text.rstrip().split("\n"), name)) from None
    except (RecursionError, ValueError):
        raise Refusal(f"{name}: a value is too long or too deeply nested to read.") from None


def key_lines(text: str) -> dict[Place, int]:
    """The line on which each table and key of a valid TOML text first stands."""
    lines: dict[Place, int] = {}
    table: Place = ()
    for number, is_header, keys in _statements(text):
        places = list(_places(keys, () if is_header else table))
        for place in places:
            lines.setdefault(place, number)
        if is_header:
            table = places[-1]
    return lines


def _syntax_mistake(error: str, lines: list[str], name: str) -> str:
    problem, _, where = error.rpartition(" (at ")
    found = re.match(r"line (\d+)", where)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip(" \t")
    if "twice" in problem or "overwrite" in problem:
        mend = "Give each key and each [section] only once."
    else:
        mends = (mend for slip, mend in _MENDS.items() if re.search(slip, line[:200]))
        mend = next(mends, "Look for a missing quote, comma or bracket, here or just above.")
    return f"{name}, line {number}: this is not valid TOML ({problem}): {line[:100]}\n{mend}"


def _statements(text: str) -> Iterator[tuple[int, bool, dict[str, Any]]]:
    """Each header or key, which is the shortest run of lines that parses."""
    lines = text.split("\n")
    start = 0
    for end, line in enumerate(lines):
        if end > start and not re.search(r"\]|\"\"\"|'''", line):
            continue
        try:
            keys = tomllib.loads("\n".join(lines[start : end + 1]))
        except tomllib.TOMLDecodeError:
            continue
        yield start + 1, lines[start].lstrip().startswith("["), keys
        start = end + 1


def _places(keys: dict[str, Any], within: Place) -> Iterator[Place]:
    for key, value in keys.items():
        yield (*within, key)
        if isinstance(value, dict):
            yield from _places(value, (*within, key))
