"""Files that need no columns named: the Human Mortality and Fertility Databases, and CDC WONDER."""

import re

from decrement.config.input import Layout
from decrement.errors import Refusal
from decrement.inputs.cells.layouts.column_sets import CellSheet, ColumnNames
from decrement.inputs.cells.long_table import TOTAL_LABEL, FigureRoles, ParsedFiles
from decrement.inputs.files.labels import parse_labels
from decrement.inputs.files.sheet import Sheet, read_whole

_HMD, _HFD = "the Human Mortality Database", "the Human Fertility Database"
_HMD_AXES: ColumnNames = {"age": "Age", "calendar": "Year"}
_BY_SEX = {
    "deaths": ("events",),
    "exposure to risk": ("exposure", "population"),
    "death rates": ("rate",),
    "population size": ("population",),
}
_OF_FERTILITY = {"ASFR": ("rate",), "Exposure": ("exposure", "population"), "Total": ("events",)}


def recognise_hmd(sheet: Sheet, layout: Layout, parsed: ParsedFiles) -> CellSheet | None:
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
        has_rate = "rate" in parsed.wanted.roles
        columns = {"rate": "mx", "ax": "ax"} if has_rate else {"q_independent": "qx"}
        if layout.columns.q_independent or layout.columns.q_dependent:
            columns = {}
        elif layout.columns.nqx or layout.columns.lx:
            columns = {"ax": "ax"}
        else:
            _role(sheet, tuple(columns)[:1], parsed.wanted)
        return CellSheet(sheet, _HMD, _HMD_AXES | columns, labels={"sex": _whose_life_table(sheet)})
    roles = _BY_SEX[content[1]]
    if "exposure" in parsed.wanted.needed:
        roles = _hmd_exposure(sheet, content[1], layout) or roles
    role = _role(sheet, roles, parsed.wanted)
    triangles = (
        {"cohort": "Cohort"} if "Cohort" in sheet.header and role in ("events", "exposure") else {}
    )
    only: dict[str, tuple[str, ...]] = {"sex": ("Total",)} if layout.columns.group == () else {}
    return CellSheet(sheet, _HMD, _HMD_AXES | triangles | {role: "{sex}"}, only=only)


def _hmd_exposure(sheet: Sheet, content: str, layout: Layout) -> tuple[str, ...]:
    """The role of a file of populations, which the study must call head counts, and no other."""
    if content == "population size" and layout.population_at != "start":
        raise Refusal(f'{sheet.name} holds head counts on 1 January. Set population_at = "start".')
    if content == "exposure to risk" and layout.population_at:
        raise Refusal(
            f"{sheet.name} holds years lived, and no head counts. Take out population_at."
        )
    return ("exposure",) * (content == "population size")


def recognise_hfd(sheet: Sheet, layout: Layout, parsed: ParsedFiles) -> CellSheet | None:
    """Fertility rates, births and women's exposure by year and age."""
    title, header = _title(sheet).casefold(), sheet.header
    if header[:2] != ["Year", "Age"] or len(header) < 3 or header[2] not in _OF_FERTILITY:
        return None
    if header[2] != "ASFR" and not ("last modified" in title and "lexis" in title):
        return None
    role = _role(sheet, _OF_FERTILITY[header[2]], parsed.wanted)
    return CellSheet(sheet, _HFD, _HMD_AXES | {role: header[2]}, relabel=_as_single_years)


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


_WONDER_AXES = {"age": r"\bAges?\b", "calendar": r"^Year$", "cause": r"ICD|Cause|Injury"}


def recognise_wonder(sheet: Sheet, layout: Layout, parsed: ParsedFiles) -> CellSheet | None:
    """Whatever the export is grouped by, besides age, year and cause, makes the groups."""
    header = sheet.header
    grouped_by = [name for name in header if f"{name} Code" in header]
    if not (grouped_by and "Deaths" in header and {"Notes", "Crude Rate"} & set(header)):
        return None
    columns: ColumnNames = {
        "events": "Deaths",
        "exposure": "Population",
        "population": "Population",
    }
    for axis, pattern in _WONDER_AXES.items():
        if names := [name for name in grouped_by if re.search(pattern, name)]:
            _refuse_double_counts(sheet, axis, names)
            columns[axis] = names[0]
            grouped_by.remove(names[0])
    if "age" not in columns:
        raise Refusal(f"{sheet.name} has no ages. Export it again, grouped by an age group too.")
    if "calendar" in columns:
        columns["calendar"] = "Year Code"  # the label may say "2023 (provisional)"
    columns["group"] = (*grouped_by, *(name for name in layout.labels if name not in _WONDER_AXES))
    if isinstance(cause := columns.get("cause"), str):
        rows = read_whole(sheet, [header.index(cause), header.index(f"{cause} Code")])
        pairs = zip(*(parse_labels(column).tolist() for column in rows.columns), strict=True)
        parsed.cause_codes |= {_label(label): code for label, code in set(pairs) if label}

    footer = "\n".join(sheet.footer)
    if not re.search(r"Show Suppressed: True", footer):
        parsed.warn(
            f"{sheet.name}: CDC WONDER leaves out counts from 1 to 9, so a cell with no row is "
            "not known to be 0, and a sum over causes may fall short where no total is given."
        )
    period = None if "calendar" in columns else _period(footer)
    labels = {"calendar": period} if period else {}
    return CellSheet(sheet, "CDC WONDER", columns, labels, relabel=_label)


def _refuse_double_counts(sheet: Sheet, axis: str, names: list[str]) -> None:
    if len(names) > 1:
        raise Refusal(
            f'{sheet.name} is grouped by both "{names[0]}" and "{names[1]}". '
            f"Export it again with one grouping by {axis}."
        )
    if re.search(r"^MCD|Multiple Cause", names[0]):
        raise Refusal(
            f'{sheet.name} is grouped by "{names[0]}", which counts a death under each cause on '
            "its certificate. Export it again by underlying cause."
        )


def _label(text: str) -> str:
    """A label is blank only on a row of totals, and # only marks the causes that NCHS ranks."""
    return text.removeprefix("#") or TOTAL_LABEL


def _period(footer: str) -> str | None:
    """The years that the query pools, if they follow one another."""
    if chosen := re.search(r"Year(?:/Month)?: (.*?)\n[^\n]*?[A-Za-z]+:", footer, re.DOTALL):
        if not re.fullmatch(r'[\d;\s"]+', chosen[1]):
            return None
        years = sorted(map(int, re.findall(r"\d+", chosen[1])))
        unbroken = years and years[-1] - years[0] + 1 == len(years)
        return f"{years[0]}-{years[-1]}" if unbroken else None
    whole = re.search(r"Dataset: [^\n]*?(\d{4}-\d{4})", footer)
    return whole[1] if whole else None
