"""Guesses the kind of a sheet and the roles of its columns, from their names and values."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pyarrow as pa

from decrement.config.grid import OLDEST_AGE
from decrement.inputs.cells.long_table import AXES
from decrement.inputs.files.labels import parse_labels
from decrement.inputs.files.sheet import Sheet, folded_name
from decrement.inputs.files.values import ValueFormats, parse_dates, parse_numbers

_WHEN = "(?:date|dt|year|yr|datum)"
_ISSUE = "(?:policy|contract)?(?:issued?|inception|comm(?:ence(?:ment)?)?|diagnosis)"
_ENTRY = "(?:entry|start|enrol+ment|sample|eintritts?|beginn)"
_START = f"(?:{_ENTRY}|{_ISSUE})"
_LEAVING = "(?:claim|death|lapse|surrender|decrement|event|sterbe|todes|deces)"
_SNAPSHOT = "(?:as(?:at|of)|snapshot|valuation|extract|census|stichtag)"
_END = "(?:exit|end|stop|termination|lastseen|lastcontact|censor|event|austritts?|ende)"
_POPULATION = (
    r"(?:mid(?:year)?|total)?(?:pop(?:ulation)?|bevolkerung|inhabitants|residents)"
    r"(?:(?:on|at|am)?(?:\d|jan|de[cz]|mid|count|size|est).*)?"
)
# The names that each role goes by, without case, accents or spacing. The first to fit wins.
_NAMES = {
    "id": "id|(?:policy|pol|member|person|patient|subject|contract)(?:id|no|nr|number|num)?",
    "birth": f"(?:{_WHEN}(?:of)?)?(?:birth|born|geburts?|naissance){_WHEN}?|dob|dobth",
    "entry_age": f"{_START}age|age(?:at)?{_START}|agein",
    "exit_age": f"{_END}age|age(?:at)?{_END}|ageout",
    "issue_age": f"{_ISSUE}age|age(?:at)?{_ISSUE}",
    "issue": f"(?:{_WHEN}(?:of)?)?{_ISSUE}(?:{_WHEN}|on)?",
    "as_at": f"(?:{_WHEN}(?:of)?)?{_SNAPSHOT}{_WHEN}?|(?:inforce|val)(?:date|dt)",
    "entry": f"(?:{_WHEN}(?:of)?)?{_ENTRY}{_WHEN}?|doe",
    "exit": f"(?:{_WHEN}(?:of)?)?{_END.replace('|event', '')}{_WHEN}?|eventdate|dox",
    "ended": f"{_WHEN}(?:of)?{_LEAVING}|{_LEAVING}{_WHEN}|died(?:on)?|terminated(?:on)?|dod",
    "reported": ".*(?:report|notif|regist|paid|payment|settle).*",
    "figure": "(?:obs)?value|count|number|n|people|persons|anzahl|wert",
    "followup": "follow(?:up)?(?:time|years|months|days)?|futime|(?:surv(?:ival)?)?time|duration",
    "status": ".*status(?:code)?|outcome|event|dead|died|.*reason|decrement|(?:exit)?cause.*"
    "|(?:claim|exit|termination|event|movement|transaction)(?:type|cause|code)",
    "count": "count|lives|weight|freq",
    "amount": "amount|sum(?:in|as)sured|face(?:amount)?|benefit|pension",
    "age": "age(?:group|class|band|x)?(?:years)?|x|eta|edad|alter|leeftijd",
    "age_at_death": "age(?:at|of)?death|deathage|sterbealter",
    "calendar": "calendar(?:year)?|year|period|timeperiod|jahr|annee|anno|ano",
    "cause": "(?:underlying)?cause.*|icd.*|decrement",
    "events": "events|deaths?(?:count)?|claims|cases|d|dx|sterbefalle|gestorbene|deces|decessi",
    "exposure": f"exposures?.*|exposed.*|personyears|pyears|pyrs|py|{_POPULATION}",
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
INSTANTS = ("birth", "issue", "entry", "as_at", "exit")
_LENGTHS = ("entry_age", "exit_age", "followup")
_TIMES = (*INSTANTS, *_LENGTHS)
_AGES = ("birth", "issue_age", "entry_age", "exit_age")
_FIGURES = ("q_independent", "q_dependent", "rate")
ROLES = {
    "records": ("id", *INSTANTS, "issue_age", *_LENGTHS, "status", "count", "amount"),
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
    varied: list[int]
    """The other columns whose labels differ and repeat, however many, as those of areas do."""
    time: dict[str, str]
    """The keys of `[time]` that the columns call for."""
    named: dict[str, list[int]]
    """For each usual name, the columns that go by it, whatever the kind."""
    dates: dict[int, date]
    """The columns that hold dates, each with its middle one."""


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
        if "as_at" in roles and _is_one_day_beside_exits(sample, roles):
            dates.pop(roles.pop("as_at"), None)
        roles = _with_times(roles, named["age"], dates)
    elif kind == "probabilities":
        spare = [role for role in _FIGURES if role in roles][1:]
        roles = {role: place for role, place in roles.items() if role not in spare}
    others = [i for i in range(len(sample)) if i not in (*roles.values(), *groups, *dates)]
    coded = {i: texts for i in others if sheet.header[i] and (texts := _few_labels(sample[i]))}
    if kind == "records" and "status" not in roles and len(coded) == 1:
        [roles["status"]] = coded
    ordered = {role: roles[role] for role in ROLES[kind] if role in roles}
    time = _time_keys(sheet, sample, roles) if kind == "records" else {}
    varied = [i for i in others if sheet.header[i] and _is_varied(rows.columns[i])]
    return Guess(kind, ordered, groups, coded, varied, time, named, dates)


def _is_one_day_beside_exits(sample: list[pa.Array], roles: dict[str, int]) -> bool:
    """The day on which a file of whole spells was drawn does not make it a snapshot."""
    has_ends = roles.keys() & {"exit", "exit_age", "followup"}
    return bool(has_ends) and len(parse_labels(sample[roles["as_at"]]).texts) < 2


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
    has_spells = roles & {*_TIMES} or ("status" in roles and "calendar" not in roles)
    return "records" if has_spells and "events" not in roles else "exposures"


def _with_times(roles: dict[str, int], ages: list[int], dates: dict[int, date]) -> dict[str, int]:
    if "issue_age" in roles and "issue" not in roles:
        roles = {"entry_age" if role == "issue_age" else role: at for role, at in roles.items()}
    elif "birth" in roles:
        roles = {role: at for role, at in roles.items() if role != "issue_age"}
    unnamed = sorted(dates.keys() - roles.values(), key=dates.__getitem__)
    fixed = {*roles, *["entry"] * ("issue" in roles), *["entry", "exit"] * ("as_at" in roles)}
    open_roles = [role for role in _DATES if role not in fixed]
    if len(unnamed) == len(open_roles):
        roles = roles | dict(zip(open_roles, unnamed, strict=True))
    # Beside issue, the age in a snapshot would be taken for that at issue.
    if ages and not {*_AGES[:3]} & roles.keys() and not {"issue", "as_at"} <= roles.keys():
        roles = roles | {"entry_age": ages[0]}
    if set(_DATES) <= roles.keys():
        return {role: place for role, place in roles.items() if role not in _LENGTHS}
    return roles


def missing_roles(kind: str, roles: set[str]) -> list[str]:
    """The roles that a kind needs beside these."""
    needs: dict[str, list[tuple[str, ...]]] = {
        "records": [
            _AGES,
            ("entry", "entry_age", "issue", "as_at"),
            ("exit", "exit_age", "followup"),
            ("status",),
        ],
        "exposures": [("age",), ("events",), ("exposure",)],
        "movements": [("age",), ("events",), ("net_entries", "entries", "exits")],
        "probabilities": [("age",)],
    }
    return [any_of[0] for any_of in needs[kind] if not roles & set(any_of)]


def _middle_day(column: pa.Array) -> date | None:
    """The median of a column, if it holds dates."""
    for order in ("day-first", "month-first"):
        dates = parse_dates(column, ValueFormats(".", order, two_digit_years_until=2040))
        days = dates.days[~dates.blank & ~dates.unreadable]
        if len(days) > 9 * dates.unreadable.sum():
            return date(1970, 1, 1) + timedelta(int(np.quantile(days, 0.5, method="lower")))
    return None


def _few_labels(column: pa.Array) -> list[str]:
    texts = sorted(filter(None, parse_labels(column).texts))
    words = parse_numbers(column, ValueFormats(None)).unreadable.any()
    return texts if len(texts) <= min(_FEW_LABELS if words else 5, len(column) / 2) else []


def _is_varied(column: pa.Array) -> bool:
    return 1 < len(list(filter(None, parse_labels(column).texts))) <= len(column) / 2
