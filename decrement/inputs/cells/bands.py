"""Age and period labels, as statistics offices write them."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from decrement.inputs.files.labels import plain


class Band(NamedTuple):
    """From `lower` up to but not including `upper`. A bare number has no `upper` of its own."""

    lower: int
    upper: float | None = None


_TOTAL = re.compile(
    "(?:grand )?totals?|tot|sum|all|overall|(?:total,? )?all (?:ages|years|causes?|deaths|sexes)|"
    "all causes of death|total deaths|(?:all )?persons|people|both(?: sexes)?|insgesamt|gesamt|"
    "zusammen|summe|ensemble|tous ages|toutes causes|totale|totaal|todas las (?:edades|causas)|"
    "ambos sexos|i alt|totalt|yhteensa|ogolem"
)
_UNSTATED = re.compile(
    "not (?:stated|known|specified|reported)|ns|unstated|unknown|unk|unspecified|missing|"
    "unbekannt|ohne angabe|inconnu|non declare|ignota|non indicata|desconocida|no consta|"
    "onbekend|uoplyst"
)

_N = r"(\d{1,9})"
_UNITS = re.compile(
    r"(?<![a-z])(?:of age|ages?|aged|years?|yrs?|y|old|jahr(?:en?)?|ans?|ann[io]|anos?|jaar|ar|"
    r"from|von|de|da)(?![a-z])\.?"
)
_UNDER = r"(?:<|under|less than|below|lt|unter|moins|meno di|menos|menores|jonger dan)"
_OVER = r"(?:>|gt|over|above|older than|more than|uber)"
_UPWARDS = (
    r"(?:\+|-|plus|(?:and|or|&) ?(?:over|older|above|more|up|upwards)|(?:und|u\.|oder) ?"
    r"(?:alter|mehr)|(?:et|ou) (?:plus|\+)|e (?:piu|oltre|mais)|o? ?mas|(?:en|of) ouder|"
    r"og (?:der)?over)"
)
_AGES: list[tuple[str, Callable[..., Band]]] = [
    (rf"{_N}(?:[.,]0{{1,2}}|\.0+)?", lambda age: Band(age)),
    (rf"{_N} ?(?:-+|to|t|bis|a|tot en met|through|thru) ?{_N}", lambda a, b: Band(a, b + 1)),
    (rf"{_N} ?(?:-|to|bis|and|tot)? ?(?:{_UNDER}|tot) ?{_N}", lambda a, b: Band(a, b)),
    (rf"\[ ?{_N} ?[,;-] ?{_N} ?[)\[]", lambda a, b: Band(a, b)),
    (rf"\[ ?{_N} ?[,;-] ?inf ?[)\[\]]", lambda age: Band(age, math.inf)),
    (rf"{_UNDER} ?{_N}", lambda age: Band(0, age)),
    (rf"(?:<=|≤|le|up to|fino a) ?{_N}", lambda age: Band(0, age + 1)),
    (rf"{_N} (?:and|or) (?:under|younger|less)", lambda age: Band(0, age + 1)),
    (rf"{_N} ?{_UPWARDS}", lambda age: Band(age, math.inf)),
    (rf"(?:>=|≥|ge|ab) ?{_N}", lambda age: Band(age, math.inf)),
    (rf"{_OVER} ?{_N}", lambda age: Band(age + 1, math.inf)),
]
_PERIOD = re.compile(
    r"[xy]?(\d{1,4})(?:\.0+|-01-01(?:[ t]00:00:00(?:\.0+)?)?| ?(?:-+|/|to|bis) ?(\d{4}|\d\d))?"
    r"(?: ?(?:\*+|[pr]|\((?:[a-z]|provisional)\)))?",
    re.ASCII,
)


def is_total(label: str) -> bool:
    """Whether the label is one of the usual words for a total."""
    return bool(_TOTAL.fullmatch(plain(label).strip(" :*")))


def is_unstated(label: str) -> bool:
    """Whether the label says that the age is not known."""
    return bool(_UNSTATED.fullmatch(_without_units(label)))


def age_band(label: str) -> Band | None:
    """The ages that a label covers, or None if it is no age."""
    text = _without_units(label).replace("under one", "under 1")
    for pattern, make in _AGES:
        if match := re.fullmatch(pattern, text, re.ASCII):
            return _forwards(make(*map(int, match.groups())))
    return None


def is_over(label: str) -> bool:
    """Whether a label is such as "over 85", which offices write both for 85+ and for 86+."""
    return bool(re.fullmatch(rf"{_OVER} ?{_N}", _without_units(label), re.ASCII))


def period_band(label: str) -> Band | None:
    """The calendar years that a label covers, or None if it is no year or period."""
    match = _PERIOD.fullmatch(re.sub(r"^([12])[,. '](\d{3})$", r"\1\2", plain(label)))
    if match is None:
        return None
    first = int(match[1])
    if match[2] is None:
        return Band(first, first + 1)
    last = int(match[2])
    if len(match[2]) == 2:
        last = first + (last - first) % 100
        if last - first > 30:
            return None
    return _forwards(Band(first, last + 1))


def _without_units(label: str) -> str:
    return " ".join(_UNITS.sub(" ", plain(label)).split())


def _forwards(band: Band) -> Band | None:
    return band if band.upper is None or band.upper > band.lower else None
