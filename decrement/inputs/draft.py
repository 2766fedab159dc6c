"""Drafting a commented study file from a data file, by guessing its kind and its columns' roles."""

import os
import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from decrement.config.grid import OLDEST_AGE
from decrement.config.input import Layout
from decrement.errors import Refusal
from decrement.inputs.cells.long_table import AXES, FigureRoles, ParsedFiles
from decrement.inputs.files.find import InputFile, find_files
from decrement.inputs.files.inference import infer_formats
from decrement.inputs.files.labels import parse_labels
from decrement.inputs.files.sheet import KeyNeeded, Sheet, folded_name
from decrement.inputs.files.values import ValueFormats, parse_dates, parse_numbers
from decrement.inputs.readers import as_cells, open_sheets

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


_WHEN = "(?:date|dt|year|yr|datum)"
_START = (
    "(?:entry|start|issue|inception|commencement|enrol+ment|diagnosis|sample|eintritts?|beginn)"
)
_END = "(?:exit|end|stop|termination|lastseen|lastcontact|censor|event|austritts?|ende)"
# The names that each role goes by, without case, accents or spacing. The first to fit wins.
_NAMES = {
    "id": "id|(?:policy|pol|member|person|patient|subject|contract)(?:id|no|nr|number|num)?",
    "birth": f"(?:{_WHEN}(?:of)?)?(?:birth|born|geburts?|naissance){_WHEN}?|dob|dobth",
    "entry_age": f"{_START}age|age(?:at)?{_START}|agein",
    "exit_age": f"{_END}age|age(?:at)?{_END}|ageout",
    "entry": f"(?:{_WHEN}(?:of)?)?{_START}{_WHEN}?|doe",
    "exit": f"(?:{_WHEN}(?:of)?)?{_END.replace('|event', '')}{_WHEN}?|eventdate|dox",
    "followup": "follow(?:up)?(?:time|years|months|days)?|futime|(?:surv(?:ival)?)?time|duration",
    "status": ".*status(?:code)?|outcome|event|dead|died|.*reason|decrement|(?:exit)?cause.*",
    "count": "count|lives|weight|freq",
    "amount": "amount|sum(?:in|as)sured|face(?:amount)?|benefit|pension",
    "age": "age(?:group|class|band|x)?(?:years)?|x|eta|edad|alter|leeftijd",
    "calendar": "calendar(?:year)?|year|period|timeperiod|jahr|annee|anno|ano",
    "cause": "cause.*|icd.*|decrement",
    "events": "events|deaths?(?:count)?|claims|cases|d|dx|sterbefalle|gestorbene|deces|decessi",
    "exposure": "exposures?.*|exposed.*|personyears|pyears|pyrs|py|pop(?:ulation)?|bevolkerung",
    "ax": "n?ax",
    "at_start": "atstart|inforce(?:atstart)?",
    "net_entries": "netentries",
    "entries": "entries|entrants",
    "exits": "exits|withdrawals",
    "q_independent": "qindependent|qx?|probabilit.*(?:death|dying|morte|deces).*",
    "q_dependent": "qdependent",
    "rate": "(?:death|mortality|central)?rate|n?mx",
    "group": "group|sex|gender|smok(?:er|ing)(?:status)?|geschlecht|sexe|sesso|sexo",
}
_DATES = ("birth", "entry", "exit")
_TIMES = (*_DATES, "entry_age", "exit_age", "followup")
_AGES = ("birth", "entry_age", "exit_age")
_FIGURES = ("q_independent", "q_dependent", "rate")
ROLES = {
    "records": ("id", *_TIMES, "status", "count", "amount"),
    "exposures": (*AXES, "events", "exposure", "ax"),
    "movements": (*AXES, "at_start", "events", "net_entries", "entries", "exits"),
    "probabilities": (*AXES, *_FIGURES),
}
_SAMPLE_ROWS = 5_000
_FEW_LABELS = 30


@dataclass(frozen=True)
class Guess:
    """What a sheet seems to hold. Columns are given by their places."""

    kind: str
    roles: dict[str, int]
    groups: list[int]
    coded: dict[int, list[str]]
    """The other columns that have few distinct labels, with those labels."""
    missing: list[str]
    """The roles that the kind needs and no column was found for."""
    time: dict[str, str]
    """The keys of `[time]` that the columns call for."""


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
    try:
        sheet, keys, remarks = _open(file, {})
    except KeyNeeded as needed:
        if needed.key != "kind":
            raise
        return [_kind_line(needed.options[0])]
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
    except KeyNeeded as needed:
        if needed.key in (*keys, "kind"):
            raise
        if needed.key == "column_names":
            sheet, keys, _ = _open(file, keys | {needed.key: needed.options})
            return sheet, keys, ["# The file has no header. Give each column its role as its name."]
        opened = []
        for option in needed.options[:20]:
            try:
                opened.append(_open(file, keys | {needed.key: option}))
            except Refusal:
                continue
        if not opened:
            raise
        sheet, keys, remarks = max(opened, key=lambda each: len(guess_roles(each[0]).roles))
        others = _comment(f"Choose the {needed.key} from {_some(needed.options, 40)}.")
        return sheet, keys, [*others, *remarks]


def _published(sheet: Sheet) -> list[str]:
    """The rest of `[input]` for a publisher's file that is read by its own layout."""
    wanted = FigureRoles(one_of=("events", "exposure", "rate"))
    cells = as_cells(sheet, Layout(), ParsedFiles(wanted))
    if not cells.publisher:
        return []
    lines = [
        _kind_line("probabilities" if "rate" in cells.columns else "exposures"),
        f"# {cells.publisher}: the file is read by its own layout.",
    ]
    if len(lacking := {"events", "exposure"} - cells.columns.keys()) == 1:
        lines.append(f"# Make path a list, and add the file of the {lacking.pop()}.")
    return lines


def _kind_line(kind: str) -> str:
    return f'kind = "{kind}"  # one row is {_ROWS_OF_KINDS[kind]}'


def _detected(sheet: Sheet, guess: Guess, source: Layout) -> list[str]:
    times = [at for role, at in guess.roles.items() if role in _DATES]
    labels = ("id", "status", *AXES)
    numbers = [at for role, at in guess.roles.items() if role not in labels and at not in times]
    detected, question = sheet.detected, []
    try:
        detected = detected | infer_formats(sheet, source, numbers=numbers, times=times).detected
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
    lines = ["", "[time]"]
    lines += [f"{key} = {_quoted(it)}  # as guessed" for key, it in guess.time.items()]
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


def guess_roles(sheet: Sheet) -> Guess:
    """Guess by the columns' names, and for dates with unknown names by their order in time."""
    rows = sheet.parts[0].read(range(len(sheet.header)))
    sample = [column[:_SAMPLE_ROWS] for column in rows.columns]
    dates = {i: day for i, column in enumerate(sample) if (day := _middle_day(column)) is not None}
    named = {role: _places(sheet, role) for role in _NAMES}
    kind = _kind({role for role, places in named.items() if places}, len(dates))

    groups = named["group"]
    roles: dict[str, int] = {}
    for role in ROLES[kind]:
        if free := [place for place in named[role] if place not in (*roles.values(), *groups)]:
            roles[role] = free[0]
    if kind == "records":
        roles = _with_times(roles, named["age"], dates)
    elif kind == "probabilities":
        spare = [role for role in _FIGURES if role in roles][1:]
        roles = {role: place for role, place in roles.items() if role not in spare}
    others = [i for i in range(len(sample)) if i not in (*roles.values(), *groups, *dates)]
    coded = {i: texts for i in others if sheet.header[i] and (texts := _few_labels(sample[i]))}
    if kind == "records" and "status" not in roles and len(coded) == 1:
        roles["status"], _ = coded.popitem()
    ordered = {role: roles[role] for role in ROLES[kind] if role in roles}
    time = _time_keys(sheet, sample, roles) if kind == "records" else {}
    return Guess(kind, ordered, groups, coded, _missing(kind, set(roles)), time)


def _time_keys(sheet: Sheet, sample: list[pa.Array], roles: dict[str, int]) -> dict[str, str]:
    keys = {} if roles.keys() & set(_AGES) else {"scale": "duration"}
    if (place := roles.get("followup")) is not None:
        named = re.search("days|months", folded_name(sheet.header[place]))
        lengths = parse_numbers(sample[place], ValueFormats(".")).values
        if named or (lengths > 12 * OLDEST_AGE).any():
            keys["followup_unit"] = named[0] if named else "days"
    return keys


def _places(sheet: Sheet, role: str) -> list[int]:
    names = (unicodedata.normalize("NFKD", folded_name(name)) for name in sheet.header)
    letters = [re.sub(r"[^a-z0-9]", "", name) for name in names]
    places = [i for i, name in enumerate(letters) if re.fullmatch(_NAMES[role], name)]
    return sorted(places, key=lambda i: letters[i] != folded_name(role))


def _kind(roles: set[str], date_columns: int) -> str:
    if date_columns > 1 or roles & set(_AGES):
        return "records"
    if {"events", "exposure"} <= roles:
        return "exposures"
    if "at_start" in roles:
        return "movements"
    if roles & set(_FIGURES):
        return "probabilities"
    return "records" if roles & {*_TIMES, "status"} and "events" not in roles else "exposures"


def _with_times(roles: dict[str, int], ages: list[int], dates: dict[int, float]) -> dict[str, int]:
    unnamed = sorted(dates.keys() - roles.values(), key=dates.__getitem__)
    open_roles = [role for role in _DATES if role not in roles]
    if len(unnamed) == len(open_roles):
        roles = roles | dict(zip(open_roles, unnamed, strict=True))
    if ages and not {"birth", "entry_age"} & roles.keys():
        roles = roles | {"entry_age": ages[0]}
    if set(_DATES) <= roles.keys():
        return {role: place for role, place in roles.items() if role not in _TIMES[3:]}
    return roles


def _missing(kind: str, roles: set[str]) -> list[str]:
    needs: dict[str, list[tuple[str, ...]]] = {
        "records": [_AGES, ("entry", "entry_age"), ("exit", "exit_age", "followup"), ("status",)],
        "exposures": [("age",), ("events",), ("exposure",)],
        "movements": [("age",), ("events",), ("net_entries", "entries", "exits")],
        "probabilities": [("age",)],
    }
    return [any_of[0] for any_of in needs[kind] if not roles & set(any_of)]


def _middle_day(column: pa.Array) -> float | None:
    """The median of a column, if it holds dates."""
    for order in ("day-first", "month-first"):
        dates = parse_dates(column, ValueFormats(".", order, two_digit_years_until=2040))
        days = dates.days[~dates.blank & ~dates.unreadable]
        if len(days) > 9 * dates.unreadable.sum():
            return float(np.median(days))
    return None


def _few_labels(column: pa.Array) -> list[str]:
    texts = sorted(filter(None, parse_labels(column).texts))
    words = parse_numbers(column, ValueFormats(None)).unreadable.any()
    return texts if len(texts) <= min(_FEW_LABELS if words else 5, len(column) / 2) else []
