"""What the values of an XTbML file are, and how it counts ages, by what it says and shows."""

import re

import numpy as np
import pandas as pd

from decrement.errors import Refusal
from decrement.inputs.cells.layouts.xtbml_document import Document, Table
from decrement.inputs.cells.long_table import FigureRoles
from decrement.inputs.files.labels import quotable
from decrement.models.arrays import Array

FIRST_CALENDAR_YEAR = 1000
# The content type of a release's own files, whose titles are their users' and prove nothing.
_RELEASED = "Decrement rates"
_AGE_BASES = {
    "last": r"\bALB\b|(?i:\bage[ -]last\b|\blast birthday)",
    "nearest": r"\bANB\b|(?i:\bage[ -]nearest\b|\bnearest[ -](?:birthday|age|select|ultimate))",
    "next": r"\bAXB\b|(?i:\bage[ -]next\b|\bnext birthday)",
}
# Words of a content type or title, with what such a file holds and what to give in its place.
_UNUSABLE = {
    r"\bclaim costs?\b": ("claim costs", "rates of incidence"),
    r"\b(?:monthly|weekly) (?:(?!premium|pay|mode)\w+ ){0,2}rates\b": (
        "rates for months or weeks",
        "chances within a year",
    ),
    r"\blamb?da\b": ("the parameters of a trend", "the share by which q falls each year"),
}


def figure_role(document: Document, wanted: FigureRoles) -> str:
    """The role of the file's values, which is refused unless it is a wanted one."""
    name, content, title = document.file, document.content_type.casefold(), _subject(document)
    for words, (held, instead) in _UNUSABLE.items():
        if re.search(words, f"{content}. {title}"):
            raise Refusal(f"{name} holds {held}, which cannot be used. Give {instead}.")
    role, held = "q_independent", "probabilities"
    if "scale" in content or (not content and re.search(r"\b(?:scale|improvement)\b", title)):
        role, held = "improvement", "an improvement scale"
    elif re.search(r"\bfactors?\b", f"{content} {title}"):
        role, held = "factor", "factors"
    if role in wanted.roles:
        return role
    if not content and wanted.roles in (("factor",), ("improvement",)):
        return wanted.roles[0]
    if role != "q_independent":
        raise Refusal(
            f"{name} holds {held}, not probabilities of leaving. "
            f"Give it as {role} under [standard]."
        )
    if wanted.scale:
        raise Refusal(f'{name} holds probabilities. As the input, set kind = "probabilities".')
    raise Refusal(f"{name} holds probabilities, but {wanted.roles[0]} is needed here.")


def check_values(document: Document, table: Table, role: str) -> None:
    """Refuse values that show themselves to be something else than their role."""
    if document.content_type == _RELEASED:
        return
    name, title = document.file, _subject(document)
    values = pd.to_numeric(pd.Series(table.values), errors="coerce")
    if role == "improvement" and (values < 0).sum() > 3 * (values > 0).sum() and len(values) > 9:
        raise Refusal(
            f"{name} is nearly all negative, so it seems to list yearly changes. An improvement is "
            "positive where the rates fall: give the figures with their signs reversed."
        )
    if role != "q_independent":
        return
    places = pd.DataFrame(table.places).apply(pd.to_numeric, errors="coerce")
    clocks = [axis for axis in places if places[axis].max() < FIRST_CALENDAR_YEAR]
    for axis in clocks:
        along = values[places[axis].sort_values(kind="stable").index].dropna()
        others = [places[other] for other in places if other != axis]
        series = along.groupby(others) if others else [(None, along)]
        if _are_survivors([each.to_numpy() for _, each in series if len(each) > 2]):
            raise Refusal(
                f"{name} holds survivors, which fall from {values.max():,.10g}, and not "
                "probabilities of leaving. Give 1 - l(x+1) / l(x) as q_independent in their place."
            )
    is_dated = len(clocks) < len(table.axes)
    if is_dated and re.search(r"year of birth|birth (?:year|cohort)|generation table", title):
        raise Refusal(
            f'{name} ("{quotable(document.title)}") is by year of birth. Give it by calendar year, '
            "which is the year of birth plus the age."
        )


def is_abridged(document: Document) -> bool:
    """Whether the file says that its chances span the years from one listed age to the next."""
    return bool(re.search(r"\babridged\b", _subject(document)))


def age_basis(document: Document, tables: list[Table]) -> str | None:
    """The one basis that the title names, or else the descriptions, or else the comments."""
    own = " ".join(table.description for table in tables)
    texts = [document.title, own, document.description, document.comments]
    for text in reversed(texts) if document.content_type == _RELEASED else texts:
        named = [basis for basis, words in _AGE_BASES.items() if re.search(words, text)]
        if len(named) == 1:
            return named[0]
    return None


def _subject(document: Document) -> str:
    """The title, without what the table was made with, as in "1980 CSO with select factors"."""
    if document.content_type == _RELEASED:
        return ""
    return re.split(r"\b(?:with|without|using|projected)\b", document.title.casefold())[0]


def _are_survivors(series: list[Array]) -> bool:
    """Whether all fall but for misprints, and some slowly from a radix, as no chances do."""
    return all((np.diff(each) <= 0).mean() > 0.95 for each in series) and any(
        each[0] >= 0.9 and each[1] >= 0.6 * each[0] and each[-1] < each[0] for each in series
    )
