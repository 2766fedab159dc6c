"""What the values of an XTbML file are, and how it counts ages, by what it says and shows."""

import re

import numpy as np
import pandas as pd

from decrement.errors import Refusal
from decrement.inputs.cells.layouts.xtbml_document import Document, Table
from decrement.inputs.cells.long_table import FigureRoles
from decrement.inputs.files.labels import quotable

_AGE_BASES = {
    "last": r"\bALB\b|(?i:\bage[ -]last\b|\blast birthday)",
    "nearest": r"\bANB\b|(?i:\bage[ -]nearest\b|\bnearest[ -](?:birthday|age|select|ultimate))",
    "next": r"\bAXB\b|(?i:\bage[ -]next\b|\bnext birthday)",
}


def figure_role(document: Document, wanted: FigureRoles) -> str:
    """The role of the file's values, which is refused unless it is a wanted one."""
    name, content = document.file, document.content_type
    role = "q_independent"
    if re.search("(?i)scale", content):
        role = "improvement"
    elif re.search("(?i)factor", content):
        role = "factor"
    elif re.search("(?i)cost", content):
        raise Refusal(f"{name} holds claim costs, not probabilities of leaving.")
    if role in wanted.roles:
        return role
    if role != "q_independent":
        raise Refusal(
            f'{name} holds a "{quotable(content)}", not probabilities of leaving. '
            f"It can be given as {role} under [standard]."
        )
    raise Refusal(f'{name} holds probabilities. As the input, set kind = "probabilities".')


def refuse_survivors(document: Document, table: Table) -> None:
    """Refuse values that start at a radix and only fall with age."""
    values = pd.to_numeric(pd.Series(table.values), errors="coerce")
    for axis in range(len(table.axes)):
        others = [str(places[:axis] + places[axis + 1 :]) for places in table.places]
        series = [each.dropna().to_numpy() for _, each in values.groupby(pd.Series(others))]
        series = [each for each in series if len(each) > 2]
        falling = all((np.diff(each) <= 0).all() for each in series)
        if (
            series
            and falling
            and any(
                each[0] >= 0.9 and each[1] >= 0.6 * each[0] > 0 and each[0] > each[-1]
                for each in series
            )
        ):
            raise Refusal(
                f"{document.file} holds survivors, which fall from {values.max():g}, and not "
                "probabilities of leaving. Give 1 - l(x+1) / l(x) as q_independent in their place."
            )


def age_basis(document: Document, tables: list[Table]) -> str | None:
    """The one basis that the title names, or else the descriptions, or else the comments."""
    own = " ".join(table.description for table in tables)
    for text in (document.title, own, document.description, document.comments):
        named = [basis for basis, words in _AGE_BASES.items() if re.search(words, text)]
        if len(named) == 1:
            return named[0]
    return None
