"""Exports of deaths from CDC WONDER."""

import re

from decrement.config.input import Layout
from decrement.errors import Refusal
from decrement.inputs.cells.layouts.known import Known
from decrement.inputs.cells.long_table import TOTAL_LABEL, FigureRoles, ParsedFiles
from decrement.inputs.files.labels import parse_labels
from decrement.inputs.files.sheet import Sheet, read_whole

_AXES = {"age": r"\bAges?\b", "calendar": r"^Year$", "cause": r"ICD|Cause|Injury"}


def recognise_wonder(
    sheet: Sheet, layout: Layout, wanted: FigureRoles, reading: ParsedFiles
) -> Known | None:
    """Whatever the export is grouped by, besides age, year and cause, makes the groups."""
    header = sheet.header
    grouped_by = [name for name in header if f"{name} Code" in header]
    if not (grouped_by and "Deaths" in header and {"Notes", "Crude Rate"} & set(header)):
        return None
    columns: dict[str, str | tuple[str, ...]] = {"events": "Deaths", "exposure": "Population"}
    columns["population"] = "Population"
    for axis, pattern in _AXES.items():
        if names := [name for name in grouped_by if re.search(pattern, name)]:
            _refuse_double_counts(sheet, axis, names)
            columns[axis] = names[0]
            grouped_by.remove(names[0])
    if "age" not in columns:
        raise Refusal(f"{sheet.name} has no ages. Export it again, grouped by an age group too.")
    if "calendar" in columns:
        columns["calendar"] = "Year Code"  # the label may say "2023 (provisional)"
    columns["group"] = (*grouped_by, *(name for name in layout.labels if name not in _AXES))
    if isinstance(cause := columns.get("cause"), str):
        _read_codes(sheet, cause, reading)

    footer = "\n".join(sheet.footer)
    if not re.search(r"Show Suppressed: True", footer):
        reading.note(
            f"{sheet.name}: CDC WONDER leaves out counts from 1 to 9, so a cell with no row is "
            "not known to be 0, and a sum over causes may fall short where no total is given.",
            warning=True,
        )
    period = None if "calendar" in columns else _period(footer)
    return Known(sheet, "CDC WONDER", columns, {"calendar": period} if period else {}, {}, _label)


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


def _read_codes(sheet: Sheet, cause: str, reading: ParsedFiles) -> None:
    rows = read_whole(sheet, [sheet.header.index(name) for name in (cause, f"{cause} Code")])
    labels, codes = (parse_labels(column).tolist() for column in rows.columns)
    reading.cause_codes |= {
        _label(label): code for label, code in set(zip(labels, codes, strict=True)) if label
    }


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
