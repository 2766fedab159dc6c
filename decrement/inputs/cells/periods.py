"""What a file's labels of years mean: financial years, periods that touch, days of head counts."""

import re
from itertools import pairwise

import numpy as np

from decrement.errors import Refusal, listing
from decrement.inputs.cells.classes import Band, period_band
from decrement.inputs.cells.long_table import LongTable
from decrement.inputs.files.labels import plain
from decrement.models.arrays import Mask

_BORDER = re.compile(r"(.*\d) ?([-+])")
_FINANCIAL = re.compile(r"\d{4} ?/ ?\d\d(?!\d).*|fy.*")
_MIDNIGHT = r"(?:[ t]00:00:00(?:\.0+)?)?"
_DAYS = {
    "start": r"(\d{4})[-/.]0?1[-/.]0?1|(?:0?1[-/.]0?1[-/.]|0?1(?:st)?\.? ?jan[a-z]*\.? ?)(\d{4})",
    "end": r"(\d{4})[-/.]12[-/.]31|"
    r"(?:31[-/.]12[-/.]|12/31/|31(?:st)?\.? ?de[cz][a-z]*\.? ?)(\d{4})",
}
# 2013-2015, 2015-2017 are rolling periods that overlap; 1950-1955, 1955-1960 are not.
_USUAL_LENGTHS = (1, 5, 10)


def border_mark(label: str) -> str:
    """A "-" for the count before a change of border, a "+" for that after it, and else ""."""
    return marked[2] if (marked := _BORDER.fullmatch(plain(label))) else ""


def read_periods(rows: LongTable, parts: Mask) -> tuple[dict[str, Band], Mask]:
    """The years of each label that names some, and the rows rejected for a label of head counts."""
    labels, counted = rows.labels["calendar"], rows.head_counts()
    bands = {text: band for text in labels.used(parts) if (band := period_band(text))}
    bands = _without_shared_ends(bands, rows)
    wrong = np.zeros(len(rows), bool)
    for when in _DAYS:
        among = parts & rows.head_counts(when)
        days = {text: _year_of_count(text, when, bands) for text in labels.used(among)}
        wrong |= among & labels.where({text for text, band in days.items() if band is None})
        bands |= {text: band for text, band in days.items() if band}
    rows.reject(
        wrong,
        "no year of a head count",
        lambda row: f"{rows.quoted('calendar', row)} is no single year, or not its day of count",
        'population_at = "start" is for 1 January and "end" for 31 December. Take it out if the '
        "figures are for mid-year, or are years lived.",
    )
    stray = parts & ~counted & labels.where({t for t in labels.texts if is_of_head_count(t)})
    rows.reject(
        stray,
        "a year of a head count",
        lambda row: f"{rows.quoted('calendar', row)} marks a head count, and is no period",
        'For a table of head counts set population_at = "start" (1 January) or "end".',
    )
    return bands, wrong | stray


def is_of_head_count(label: str) -> bool:
    """Whether only a head count could have this label, such as "2001+" or "2019-12-31"."""
    return not period_band(label) and any(_year_of_count(label, when, {}) for when in _DAYS)


def _year_of_count(label: str, when: str, periods: dict[str, Band]) -> Band | None:
    text = marked[1] if (marked := _BORDER.fullmatch(plain(label))) else plain(label)
    for each, pattern in _DAYS.items():
        if day := re.fullmatch(f"(?:{pattern}){_MIDNIGHT}", text, re.ASCII):
            year = int(day[1] or day[2])
            return Band(year, year + 1) if each == when else None
    band = periods.get(label) or period_band(text)
    return band if band and band.end == band.lower + 1 else None


def _without_shared_ends(bands: dict[str, Band], rows: LongTable) -> dict[str, Band]:
    """Periods such as 2018/19 or 2005-2010, each taken to stop short of its last year."""
    spans = {text: band for text, band in bands.items() if band.end > band.lower + 1}
    ordered = sorted(set(spans.values()))
    shared = [one.end - other.lower for one, other in pairwise(ordered)]
    is_usual = all(band.end - band.lower - 1 in _USUAL_LENGTHS for band in ordered)
    if is_usual and max(shared, default=0) == 1 and 0 not in shared:
        short = spans
    else:
        short = {
            text: band
            for text, band in spans.items()
            if band.end == band.lower + 2 and _FINANCIAL.fullmatch(plain(text))
        }
    if not short:
        return bands
    first = sorted(short, key=short.__getitem__)[:2]
    if any(band.end > band.lower + 2 for band in short.values()):
        rows.parsed.warn(
            f"The periods {listing(first)} and so on share their ends, so each is read as "
            "stopping where the next one starts."
        )
    else:
        _note_financial_years(first[0], short[first[0]].lower, bands.keys() - spans.keys(), rows)
    return bands | {text: Band(band.lower, band.end - 1) for text, band in short.items()}


def _note_financial_years(label: str, year: int, single: set[str], rows: LongTable) -> None:
    if any(register.first is not None for register in rows.parsed.registers):
        raise Refusal(
            f'"{label}" is a financial year, but the dates of a register give calendar years. '
            "Give the register a column of financial years, and name it as calendar."
        )
    text = f'"{label}" and the like are read as one year each, labelled by its start: {year}.'
    if single:
        rows.parsed.warn(
            f'{text} Other rows have plain years, such as "{min(single)}", and are matched by that '
            "label. If those are calendar years, they cover other months; label all alike."
        )
    else:
        rows.parsed.note(text)
