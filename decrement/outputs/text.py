"""Numbers as people read them, and labels kept plain text in spreadsheets, XML and file names."""

import itertools
import math
import re
import sys
import unicodedata
from collections.abc import Container, Iterable

import numpy as np

from decrement.datasets.reconciliation import Counts

# A signed number is no formula. Apostrophes count, so that the rule can be undone.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)'*(\s*[=+\-@]|[\t\r])")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_NAME = 80


def csv_text(label: str) -> str:
    """The label, behind an apostrophe if a spreadsheet would run it as a formula."""
    return f"'{label}" if _FORMULA.match(label) else label


def xml_text(text: str) -> str:
    """The text, with a replacement mark for each character that XML cannot hold."""
    return _NOT_IN_XML.sub("\ufffd", text)


def one_line(text: str) -> str:
    """The text with spaces for its line breaks and other control characters."""
    return "".join(c if c.isprintable() else " " for c in text)


def first_free(
    name: str, taken: Container[str], suffix: str = " ({})", longest: int = sys.maxsize
) -> str:
    """The name or, if that is taken, the first that is not with a number from 2 in its suffix."""
    ends = itertools.chain([""], map(suffix.format, itertools.count(2)))
    names = (name[: longest - len(end)] + end for end in ends)
    return next(each for each in names if each not in taken)


class FileNames:
    """Gives names made from labels that are safe, and distinct, on any file system."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, *labels: str) -> str:
        """A name of letters, digits, hyphens and underscores that has not been given before."""
        stem = "_".join(map(_slug, labels))[:_LONGEST_NAME]
        name = first_free(stem, self._taken, "_{}")
        self._taken.add(name)
        return name


def _slug(label: str) -> str:
    letters = unicodedata.normalize("NFKD", label.casefold()).encode("ascii", "ignore").decode()
    return "-".join(re.findall("[a-z0-9]+", letters.lower())) or "x"


MISSING = "–"
TIMING_WORDS = {
    "start": "against the lives at risk at the start of the year",
    "end": "against the lives at risk at the end of the year",
    "start-and-during": "at the start of the year and then through it",
    "during-and-end": "through the year and then at its end",
}
WITHHELD = "withheld"


def fixed(value: float, decimals: int) -> str:
    """The value with so many decimals, or a dash if it is missing."""
    if not math.isfinite(value):
        return MISSING
    return f"{value:z,.{decimals}f}".replace("-", "−")


def percent(share: float, decimals: int = 1) -> str:
    """A share in per cent."""
    return f"{fixed(100 * share, decimals)}%" if math.isfinite(share) else MISSING


def significant(value: float, digits: int = 3) -> str:
    """The value to so many digits, but with all those before the point."""
    if value == 0 or not math.isfinite(value):
        return fixed(value, 0)
    power = math.floor(math.log10(abs(value)))
    if not -7 < power < 15:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    return fixed(value, max(0, digits - 1 - power))


def count(value: float) -> str:
    """A count, which an office may have shared out in fractions."""
    return fixed(value, 2).removesuffix(".00")


def total(value: float) -> str:
    """A total of rows or events. It is missing only if it is withheld."""
    return WITHHELD if math.isnan(value) else count(value)


def counts_table(found: Counts) -> list[list[str]]:
    """A small table of where the rows and the events went, with its header first."""
    rows = "rows_read", "rows_used", "rows_outside_window", "rows_set_aside"
    events = "events_read", "events_tabulated", "events_outside_window", "events_set_aside"
    return [
        ["", "read", "used", "outside the window", "set aside"],
        ["rows", *(total(getattr(found, name)) for name in rows)],
        ["events", *(total(getattr(found, name)) for name in events)],
    ]


def column(values: Iterable[float], decimals: int) -> list[str]:
    """Values that line up. One that would round to 0 and is not 0 says so."""
    least = 10.0**-decimals
    return [
        f"<{fixed(least, decimals)}" if 0 < value <= least / 2 else fixed(value, decimals)
        for value in values
    ]


def counts(values: np.ndarray) -> list[str]:
    """Counts that line up, with decimals only if some need them."""
    return column(values, 2 if (values % 1 > 0).any() else 0)


def between(lower: str, upper: str) -> str:
    """An interval from its printed limits."""
    return MISSING if MISSING in (lower, upper) else f"{lower} to {upper}"
