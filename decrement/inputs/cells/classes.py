"""Age classes and periods: from the labels that offices write to an axis with no gap or overlap."""

import html
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import multimode
from typing import NamedTuple

import numpy as np

from decrement.datasets.labels import class_label
from decrement.errors import listing
from decrement.inputs.files.labels import plain
from decrement.models.arrays import Array, Integers


class Band(NamedTuple):
    """From `lower` up to but not including `upper`. A bare number has no `upper` of its own."""

    lower: int
    upper: float | None = None

    @property
    def end(self) -> float:
        """`upper`, with a bare number taken as a single year."""
        return self.lower + 1 if self.upper is None else self.upper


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
# A heading that is repeated in each label, as in "Age at death, 1 to 4 years".
_HEADING = re.compile(r"^age(?:(?: at [a-z ]+)? ?[,:]| (?:groups?|class|band)\b[,:]?) ?")
_NUMBERS = "zero one two three four five six seven eight nine ten"
_DIGITS = {word: str(number) for number, word in enumerate(_NUMBERS.split())}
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
    (rf"\[ ?{_N} ?[,;-] ?{_N} ?\]", lambda a, b: Band(a, b + 1)),
    (rf"\[ ?{_N} ?[,;-] ?inf ?[)\[\]]", lambda age: Band(age, math.inf)),
    (rf"{_UNDER} ?{_N}", lambda age: Band(0, age)),
    (rf"(?:<=|≤|le|up to|fino a) ?{_N}", lambda age: Band(0, age + 1)),
    (rf"{_N} (?:and|or) (?:under|younger|less)", lambda age: Band(0, age + 1)),
    (rf"{_N} ?{_UPWARDS}", lambda age: Band(age, math.inf)),
    (rf"(?:>=|≥|ge|ab) ?{_N}", lambda age: Band(age, math.inf)),
    (rf"{_OVER} ?{_N}", lambda age: Band(age + 1, math.inf)),
]
_PERIOD = re.compile(
    r"(?:[xy]|fy ?(?=\d{4} ?[-/]))?(\d{1,4})"
    r"(?:\.0+|-01-01(?:[ t]00:00:00(?:\.0+)?)?| ?(?:-+|/|to|bis) ?(\d{4}|\d\d))?"
    r"(?: ?(?:\*+|[pr]|\((?:[a-z]|provisional)\)))?",
    re.ASCII,
)


def is_total(label: str) -> bool:
    """Whether the label is one of the usual words for a total."""
    return bool(_TOTAL.fullmatch(_HEADING.sub("", plain(label)).strip(" :*")))


def is_unstated(label: str) -> bool:
    """Whether the label says that the age is not known."""
    return bool(_UNSTATED.fullmatch(_without_units(label)))


def is_ultimate(label: str) -> bool:
    """Whether the label stands for all durations after the select period."""
    return bool(re.fullmatch(r"(?:q ?)?ult(?:imate|\.)?(?: rates?)?", plain(label)))


def age_band(label: str) -> Band | None:
    """The ages that a label covers, or None if it is no age."""
    text = _without_units(label)
    if text.startswith("["):
        text = re.sub(r"\.0+\b", "", text)
    for pattern, make in _AGES:
        if match := re.fullmatch(pattern, text, re.ASCII):
            return _forwards(make(*map(int, match.groups())))
    return None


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
    text = _UNITS.sub(" ", _HEADING.sub("", plain(html.unescape(label[:200]))))
    return " ".join(_DIGITS.get(word, word) for word in text.split())


def _forwards(band: Band) -> Band | None:
    return band if band.upper is None or band.upper > band.lower else None


@dataclass(frozen=True)
class ClassAxis:
    """Classes that follow one another without a gap."""

    lower: Integers
    width: Array
    places: dict[str, int] = field(default_factory=dict)
    """The class of each label."""
    overlaps: dict[str, str] = field(default_factory=dict)
    """Each label that has no class, with a label that it overlaps."""

    def name(self, place: int) -> str:
        """The class as people write it."""
        return class_label(self.lower[place], self.width[place])

    def holes(self) -> str:
        """The classes that no label names, listed for a message."""
        named = set(self.places.values())
        return listing(self.name(place) for place in range(len(self.lower)) if place not in named)


def with_over_joined(bands: dict[str, Band]) -> dict[str, Band]:
    """Classes in which "over 85" starts at 85, if that is where the class before it stops."""
    # Offices write "over 85" both for 85+ and for 86+.
    is_over = re.compile(rf"{_OVER} ?{_N}", re.ASCII).fullmatch
    over = {label: bands[label].lower - 1 for label in bands if is_over(_without_units(label))}
    reached = max((band.end for label, band in bands.items() if label not in over), default=0)
    # A bare 80 may be the lower edge of a class that reaches a round age.
    return bands | {
        label: Band(age, math.inf)
        for label, age in over.items()
        if reached == age or (reached < age and age % 5 == 0)
    }


def are_lower_edges(bands: dict[str, Band]) -> bool:
    """Whether bare ages run 0, 1, 5, 10... or in one larger step, perhaps with a class missing."""
    if any(band.lower > 0 and band.upper not in (None, math.inf) for band in bands.values()):
        return False
    edges = sorted({band.lower for band in bands.values()})
    if edges[:3] == [0, 1, 5]:
        return all(edge % 5 == 0 for edge in edges[2:])
    steps = set(np.diff(edges).tolist())
    if not steps or min(steps) == 1:
        return False
    return len(steps) == 1 or (min(steps) in (5, 10) and all(s % min(steps) == 0 for s in steps))


def with_widths(bands: dict[str, Band], lower_edges: bool) -> dict[str, Band]:
    """Bare ages as single years, or as classes that reach the next edge."""
    edges = sorted({band.lower for band in bands.values()})
    following = dict(pairwise([*edges, math.inf]))
    return {
        label: Band(band.lower, following[band.lower] if lower_edges else band.lower + 1)
        if band.upper is None
        else band
        for label, band in bands.items()
    }


def with_skipped_classes(bands: dict[str, Band]) -> dict[str, Band]:
    """Lower edges in which a step longer than the usual one is a missing class, not a wide one."""
    steps = [band.end - band.lower for band in bands.values() if band.lower >= 5]
    usual = min(multimode(steps), default=math.inf)
    return {
        label: Band(band.lower, band.lower + usual)
        if band.lower + usual < band.end < math.inf
        else band
        for label, band in bands.items()
    }


def share_their_ends(bands: dict[str, Band]) -> bool:
    """Whether each class starts at the number that ends the one before, as in 0-5, 5-10, 10-15."""
    ordered = sorted(set(bands.values()), key=lambda band: band.lower)
    return len(ordered) >= 3 and all(
        before.upper is not None
        and after.upper is not None
        and before.lower < after.lower == before.upper - 1
        for before, after in pairwise(ordered)
    )


def axis_of(bands: dict[str, Band]) -> ClassAxis:
    """The axis of these classes. Of two that overlap, one that holds the other is left out."""
    overlaps = _overlaps(bands)
    kept = {label: band for label, band in bands.items() if label not in overlaps}
    classes = sorted({(band.lower, band.end) for band in kept.values()})
    edges = [lower for lower, _ in classes]
    for (lower, upper), (following, end) in pairwise(classes):
        gap, step = int(following - upper), int(min(upper - lower, end - following))
        if gap:
            edges += range(int(upper), following, gap if gap % step else step)
    edges.sort()
    widths = np.diff([*edges, classes[-1][1]]) if classes else np.zeros(0)
    place = {edge: index for index, edge in enumerate(edges)}
    places = {label: place[band.lower] for label, band in kept.items()}
    return ClassAxis(np.array(edges, np.int64), widths.astype(float), places, overlaps)


def _overlaps(bands: dict[str, Band]) -> dict[str, str]:
    labels = sorted(bands)
    lower = np.array([bands[label].lower for label in labels])
    upper = np.array([bands[label].end for label in labels])
    found = {}
    for label, start, end in zip(labels, lower, upper, strict=True):
        holds_it = (lower <= start) & (end <= upper)
        others = np.flatnonzero((lower < end) & (start < upper) & ~holds_it)
        if others.size:
            found[label] = labels[others[0]]
    return found
