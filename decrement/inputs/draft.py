"""Drafting a commented study file from a data file."""

import os
import textwrap
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from decrement.config.input import Layout
from decrement.errors import Refusal
from decrement.inputs.cells.layouts import PUBLISHERS
from decrement.inputs.cells.layouts.arrays import is_netcdf
from decrement.inputs.cells.layouts.xtbml import is_xtbml
from decrement.inputs.cells.long_table import FigureRoles, ParsedFiles
from decrement.inputs.files.find import InputFile, find_files
from decrement.inputs.files.labels import parse_labels
from decrement.inputs.files.opening import open_sheets
from decrement.inputs.files.roles import Guess, guess_roles
from decrement.inputs.files.settling import settle
from decrement.inputs.files.sheet import Choice, Sheet

Keys = dict[str, str | list[str]]

_MOST_CODES = 100
_ROWS_OF_KINDS = {
    "records": "a spell of observation",
    "exposures": "a cell, with its events and exposure",
    "movements": "a year of age, with those present at its start",
    "probabilities": "a cell of a published table",
}
_STAGES = """
# Each of these runs if its section is there.
# [graduate]
# [life_table]
# [stationary]
"""


def draft_study(path: Path, folder: Path | None = None) -> str:
    """The text of a study for a data file, to be saved in `folder` (by default, beside it).

    Columns are guessed. What a status code means never is: a run refuses until it is told.
    """
    shown = Path(os.path.relpath(path, path.parent if folder is None else folder)).as_posix()
    file = find_files(Layout.model_validate(os.path.abspath(path)))[0]
    top = [
        "# A draft: check each line, then run `decrement check` on this file.",
        f"title = {_quoted(path.stem)}",
        "",
        "[input]",
        f"path = {_quoted(shown)}",
    ]
    return "\n".join([*top, *_describe(file), _STAGES])


def _describe(file: InputFile) -> list[str]:
    with file.open() as stream:
        start = stream.read(4096)
    if is_xtbml(start) or is_netcdf(start):
        return [_kind_line("probabilities" if is_xtbml(start) else "exposures")]
    sheet, keys, remarks = _open(file, {})
    lines = [*remarks, *(f"{key} = {_value(value)}" for key, value in keys.items())]
    if published := _published(sheet):
        return [*lines, *published]
    guess = guess_roles(sheet)
    lines += [_kind_line(guess.kind), *_detected(sheet, guess, Layout.model_validate(keys))]
    if guess.kind != "records":
        return [*lines, *_columns(sheet, guess)]
    causes = ["", "# [causes]                # each cause, with its codes", '# death = ["..."]']
    return [*lines, *_codes(sheet, guess), *_columns(sheet, guess), *causes, *_time(guess)]


def _open(file: InputFile, keys: Keys) -> tuple[Sheet, Keys, list[str]]:
    """The likeliest table in a file, the keys that choose it, and what to say of them."""
    try:
        return open_sheets(file, Layout.model_validate(keys))[0], keys, []
    except Choice as choice:
        if choice.key in keys:
            raise
        if choice.key == "column_names":
            sheet, keys, _ = _open(file, keys | {choice.key: choice.options})
            return sheet, keys, ["# The file has no header. Give each column its role as its name."]
        opened = []
        for option in choice.options[:20]:
            try:
                opened.append(_open(file, keys | {choice.key: option}))
            except Refusal:
                continue
        if not opened:
            raise
        sheet, keys, remarks = max(opened, key=lambda each: len(guess_roles(each[0]).roles))
        others = _comment(f"Choose the {choice.key} from {_some(choice.options, 40)}.")
        return sheet, keys, [*others, *remarks]


def _published(sheet: Sheet) -> list[str]:
    """The rest of `[input]` for a publisher's file that is read by its own layout."""
    wanted = FigureRoles(one_of=("events", "exposure", "rate"))
    for recognise in PUBLISHERS:
        if known := recognise(sheet, Layout(), wanted, ParsedFiles()):
            lines = [
                _kind_line("probabilities" if "rate" in known.columns else "exposures"),
                f"# {known.publisher}: the file is read by its own layout.",
            ]
            if len(lacking := {"events", "exposure"} - known.columns.keys()) == 1:
                lines.append(f"# Make path a list, and add the file of the {lacking.pop()}.")
            return lines
    return []


def _kind_line(kind: str) -> str:
    return f'kind = "{kind}"  # one row is {_ROWS_OF_KINDS[kind]}'


def _detected(sheet: Sheet, guess: Guess, source: Layout) -> list[str]:
    times = [at for role, at in guess.roles.items() if role in ("birth", "entry", "exit")]
    labels = ("id", "status", "age", "calendar", "cause")
    numbers = [at for role, at in guess.roles.items() if role not in labels and at not in times]
    detected, question = sheet.detected, []
    try:
        detected = detected | settle(sheet, source, numbers=numbers, times=times).detected
    except Refusal as refusal:
        question = ["", *_comment(f"To do: {refusal}")]
    lines = [
        f"# {key} = {value if key.endswith('_rows') else _quoted(value)}"
        for key, value in detected.items()
    ]
    heading = ["", "# Detected. Set any of these to override it."] if lines else []
    return [*heading, *lines, *question]


def _codes(sheet: Sheet, guess: Guess) -> list[str]:
    lines = ["", "# To do: list each status code under censored (left with no event) or [causes]."]
    if "status" in guess.roles:
        counts: Counter[str] = Counter()
        for part in sheet.parts:
            labels = parse_labels(part.read([guess.roles["status"]]).columns[0])
            rows = np.bincount(labels.codes, minlength=len(labels.texts)).tolist()
            counts.update(dict(zip(labels.texts, rows, strict=True)))
            if len(counts) > 100 * _MOST_CODES:
                return [*lines, "# The status column has too many values to be one of codes."]
        for code, count in counts.most_common(_MOST_CODES):
            shown = _quoted(code[:200]) if code else "blank, which always means no event"
            lines.append(f"# {count:>11,} row{'s' if count > 1 else ' '}  {shown}")
        if len(counts) > _MOST_CODES:
            lines.append(f"#   and {len(counts) - _MOST_CODES:,} rarer codes")
    return [*lines, "# censored = []"]


def _columns(sheet: Sheet, guess: Guess) -> list[str]:
    names = sheet.header
    lines = ["", "[input.columns]  # role = column, as guessed"]
    lines += [f"{role} = {_quoted(names[place])}" for role, place in guess.roles.items()]
    if guess.groups:
        lines.append(f"group = {_value([names[place] for place in guess.groups])}")
    lines += [f'# {role} = "..."  # to do: no column was found for this' for role in guess.missing]
    for place, labels in list(guess.coded.items())[:20]:
        lines += _comment(f"{_quoted(names[place])} holds codes or groups: {_some(labels, 6)}.")
    used = {*guess.roles.values(), *guess.groups, *guess.coded}
    if unused := [name for place, name in enumerate(names) if name and place not in used]:
        lines += _comment(f"Other columns: {_some(unused, 40)}.")
    return lines


def _time(guess: Guess) -> list[str]:
    lines = [
        "",
        "[time]",
        *(f"{key} = {_quoted(it)}  # as guessed" for key, it in guess.time.items()),
    ]
    if "followup" in guess.roles and "followup_unit" not in guess.time:
        lines.append('followup_unit = "years"  # to do: or "months", "days"')
    return [
        *lines,
        "# start = 2015-01-01      # the window; decimal years if the file has those",
        "# end = 2024-12-31        # a blank or far-future exit needs it",
    ]


def _comment(text: str) -> list[str]:
    printable = "".join(char if char.isprintable() else " " for char in text)
    return textwrap.wrap(printable, 98, initial_indent="# ", subsequent_indent="# ")


def _some(texts: Iterable[str], most: int) -> str:
    quoted = [_quoted(text[:80]) for text in texts]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most:,} more" * (len(quoted) > most))


def _value(value: str | list[str]) -> str:
    return _quoted(value) if isinstance(value, str) else f"[{', '.join(map(_quoted, value))}]"


def _quoted(text: str) -> str:
    """A TOML string that stays on one line, whatever the text holds."""
    text = text.encode(errors="replace").decode().replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text) + '"'
