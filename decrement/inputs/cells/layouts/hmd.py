"""Text files of the Human Mortality Database and the Human Fertility Database."""

import re

from decrement.config.input import Layout
from decrement.errors import Refusal
from decrement.inputs.cells.layouts.known import Known
from decrement.inputs.cells.long_table import FigureRoles, ParsedFiles
from decrement.inputs.files.sheet import Sheet

_HMD, _HFD = "the Human Mortality Database", "the Human Fertility Database"
_AXES: dict[str, str | tuple[str, ...]] = {"age": "Age", "calendar": "Year"}
_BY_SEX = {
    "deaths": ("events",),
    "exposure to risk": ("exposure", "population"),
    "death rates": ("rate",),
    "population size": ("population",),
}
_OF_FERTILITY = {"ASFR": ("rate",), "Exposure": ("exposure", "population"), "Total": ("events",)}


def recognise_hmd(
    sheet: Sheet, layout: Layout, wanted: FigureRoles, reading: ParsedFiles
) -> Known | None:
    """Deaths, exposures, death rates and populations by sex, and life tables."""
    title = _title(sheet).casefold()
    content = re.search(rf", ({'|'.join(_BY_SEX)}|life tables) \(", title)
    if content is None or sheet.header[:2] != ["Year", "Age"]:
        return None
    if "(cohort" in title:
        raise Refusal(
            f"{sheet.name} is by year of birth, and the table is by calendar year. "
            "Use the database's period file; [life_table] can follow cohorts in it."
        )
    if content[1] == "life tables":
        # qx spans the age class, so mx is the one figure that means the same at any width.
        columns = {"rate": "mx", "ax": "ax"} if "rate" in wanted.roles else {"q_independent": "qx"}
        if layout.columns.q_independent or layout.columns.q_dependent:
            columns = {}
        else:
            _role(sheet, tuple(columns)[:1], wanted)
        return Known(sheet, _HMD, _AXES | columns, labels={"sex": _whose_life_table(sheet)})
    role = _role(sheet, _BY_SEX[content[1]], wanted)
    only: dict[str, tuple[str, ...]] = {"sex": ("Total",)} if layout.columns.group == () else {}
    return Known(sheet, _HMD, _AXES | {role: "{sex}"}, only=only)


def recognise_hfd(
    sheet: Sheet, layout: Layout, wanted: FigureRoles, reading: ParsedFiles
) -> Known | None:
    """Fertility rates, births and women's exposure by year and age."""
    title, header = _title(sheet).casefold(), sheet.header
    if header[:2] != ["Year", "Age"] or len(header) < 3 or header[2] not in _OF_FERTILITY:
        return None
    if header[2] != "ASFR" and not ("last modified" in title and "lexis" in title):
        return None
    role = _role(sheet, _OF_FERTILITY[header[2]], wanted)
    return Known(sheet, _HFD, _AXES | {role: header[2]}, relabel=_as_single_years)


def _as_single_years(text: str) -> str:
    """The births of "12-" and "55+" are set against the women of that one age."""
    return text[:-1] if text in ("12-", "55+") else text


def _whose_life_table(sheet: Sheet) -> str:
    """The sex in the title, as the other files spell it; a release has its group there."""
    named = re.search(r"(?i)life tables \([^)]*\), (.+?)(?: last modified|$)", _title(sheet))
    label = named[1] if named else "Total"
    return {"Females": "Female", "Males": "Male"}.get(label, label)


def _title(sheet: Sheet) -> str:
    return " ".join(" ".join(cell for row in sheet.title for cell in row).split())


def _role(sheet: Sheet, roles: tuple[str, ...], wanted: FigureRoles) -> str:
    for role in roles:
        if role in wanted.roles:
            return role
    kind = "probabilities" if roles[0] in ("rate", "q_independent") else "exposures"
    mend = f'As the input, it is of kind = "{kind}".' * (roles[0] != "population")
    needed = " and ".join(wanted.needed) or " or ".join(wanted.one_of)
    raise Refusal(f"{sheet.name} holds {roles[0]}, but {needed} is needed here. {mend}".strip())
