"""Units that a file states for its columns: in a row under the header, or as netCDF does."""

import re

from decrement.inputs.files.labels import plain
from decrement.models.clock import DAYS_PER_YEAR

_IN_YEARS = {
    "years": ("years?|yrs?|jahren?|ans|annees", 1.0),
    "quarters": ("quarters?", 1 / 4),
    "months": ("months?|mths?|monaten?|mois", 1 / 12),
    "weeks": ("weeks?|wks?|wochen|semaines", 7 / DAYS_PER_YEAR),
    "days": ("days?|tagen?|jours", 1 / DAYS_PER_YEAR),
    "hours": ("hours?|hrs?", 1 / (24 * DAYS_PER_YEAR)),
    "seconds": ("seconds?", 1 / (86_400 * DAYS_PER_YEAR)),
}
_MULTIPLES = {
    r"1[ ,.']?000[ ,.']?000|millions?|mio": 1e6,
    r"100[ ,.']?000|100k|hundred thousands?": 1e5,
    r"10[ ,.']?000": 1e4,
    r"1[ ,.']?000s?|000s?|thousands?|tsd|tausend|mille|milliers": 1e3,
    r"100|hundreds?|cent": 1e2,
}
_WORDS = "|".join(
    [
        *(words for words, _ in _IN_YEARS.values()),
        *(words for words in _MULTIPLES),
        "units?|in|of|per|pro|pour|x|persons?|people|lives|policies|numbers?|no|n|counts?|anzahl",
        "ziffer|date|datum|text|string|code|label|category|integer|numeric|decimal|percent|ratio|rate",
        "probability|calendar|exact|completed|last|birthday|iso|eur|euros?|usd|gbp|chf|dollars?",
        "(?:yy|mm|dd|tt|jj){1,4}",
    ]
)
_UNIT = re.compile(rf"(?:(?:{_WORDS})\b[-/., ]*|[%‰$€£#'×][ /]*){{1,6}}")
_BRACKETED = re.compile(r"[(\[](?!blank|total|all|other|unknown)(?:[^\W\d][^()\[\]]*|\d\d?)[)\]]")


def is_unit(cell: str) -> bool:
    """Whether a cell is in brackets, or is made of the words that units are."""
    text = plain(cell)
    if len(text) > 40 or re.fullmatch(r"[\d ,.]*", text):
        return False
    return bool(_BRACKETED.fullmatch(text) or _UNIT.fullmatch(text.strip("()[] ")))


def time_unit(unit: str) -> str | None:
    """The length of time that a unit names, such as "months" for person-months."""
    text = plain(unit)
    if text == "d":
        return "days"
    named = (name for name, (words, _) in _IN_YEARS.items() if re.search(rf"\b({words})\b", text))
    return next(named, None)


def years_in(unit: str) -> float:
    """The length in years of the time that a unit names, or 1 if it names none."""
    return _IN_YEARS[time_unit(unit) or "years"][1]


def multiple(unit: str) -> float:
    """What a figure must be multiplied by: 1,000 if in thousands, and 0.001 if per thousand."""
    text = plain(unit).strip("()[] ")
    if "%" in text or "percent" in text:
        return 0.01
    if "‰" in text or "permil" in text:
        return 0.001
    if power := re.match(r"(?:1(?:\.0*)?e|10(?:\^|\*\*))([-+]?\d\d?)\b", text):
        return 10.0 ** int(power[1])
    if fraction := re.match(r"0\.0*1\b", text):
        return float(fraction[0])
    for words, size in _MULTIPLES.items():
        if found := re.search(
            rf"((?:\bper|\bpro|\bpour|\bje|/) ?\(?)?(?:\b|(?<=x))({words})\b", text
        ):
            return 1 / size if found[1] else size
    return 1.0


def per_in_header(header: str) -> float:
    """The 1,000 of a column's name such as "qx per 1000" or "1000 qx", or 1 if it has none."""
    text = header.replace("_", " ").casefold()
    for words, size in _MULTIPLES.items():
        if re.search(rf"(?:\b(?:per|pro|pour|por|x)|[×/]) ?(?:{words})\b(?![ ,.]\d)", text):
            return size
    if re.search(r"‰|\b(?:per|por) ?mil\b|^1[ ,.]?000 ?[qm]", text):
        return 1e3
    return 1e2 if "%" in text else 1.0
