"""XTbML, the Society of Actuaries' format: which tables of a file to read, and by which clocks."""

import re
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import pairwise

import pyarrow as pa

from decrement.config.input import Layout
from decrement.errors import Refusal, listing
from decrement.inputs.cells.layouts.column_sets import CellSheet, ColumnNames
from decrement.inputs.cells.layouts.xtbml_contents import (
    FIRST_CALENDAR_YEAR,
    age_basis,
    check_values,
    figure_role,
    is_abridged,
)
from decrement.inputs.cells.layouts.xtbml_document import Document, Table, parse_xtbml
from decrement.inputs.cells.long_table import ParsedFiles
from decrement.inputs.files.frames import TableRows
from decrement.inputs.files.labels import quotable
from decrement.inputs.files.sheet import Sheet
from decrement.inputs.files.unpacking import Content
from decrement.inputs.files.values import read_numbers

# The Society's own files have the misspelling "Duation".
_CLOCKS = {
    r"(?:issue|entry|select(?:ion)?) age|age at (?:issue|entry|selection)": "issue_age",
    r"(?:.* )?ages?": "age",
    r"(?:policy )?dur?ation|policy year": "duration",
    r"(?:calendar )?years?": "calendar",
}
_SHORT_UNIT = r"(?:day|week|month|quarter)s?"
_AND_OVER = r"(?: ?\+| (?:and|&|or) (?:over|older|above|up|later))"


@dataclass(frozen=True)
class _Subtable:
    """A table whose axes are understood."""

    table: Table
    clocks: dict[str, list[int]]
    """The whole years of each value on each clock. Durations are counted from 0."""

    @property
    def is_select(self) -> bool:
        return "issue_age" in self.clocks


def open_xtbml(file: Content, layout: Layout, parsed: ParsedFiles) -> list[CellSheet]:
    """A sheet for each select and each ultimate table that is read."""
    document = parse_xtbml(file)
    role = figure_role(document, parsed.wanted)
    tables = [table for table in _chosen(document, layout) if table.values]
    if not tables:
        raise Refusal(f"{file.name} has no values. Fetch or export the file again.")
    for table in tables:
        if table.scaling not in ("", "0") and not layout.per:
            raise Refusal(
                f'{file.name} has the ScalingFactor "{quotable(table.scaling)}". Say what its '
                "values are to be divided by, such as per = 1000."
            )
        check_values(document, table, role)
    parts = _with_select_periods(document, [_part(document, table) for table in tables])
    parts = _joined(document, parts)
    is_one_table = _are_one_table(parts)
    if not is_one_table and not any(_picked(document, name) for name in layout.member or ()):
        raise _several_tables(document)
    if basis := age_basis(document, tables):
        parsed.age_bases[file.name] = basis
    if parsed.wanted.scale:
        parts = _as_input(document, parts, parsed)
    is_named = layout.columns.q_dependent or layout.columns.rate or layout.columns.nqx
    columns: ColumnNames = {} if is_named else {role: "q"}
    sheets = []
    for part in parts:
        labels = _labels(document, part, parts, layout, parsed)
        if role == "q_independent" and is_abridged(document) and "age" in part.clocks:
            part, labels = _from_abridged(document, part, labels, layout, parsed)
        if parsed.wanted.scale == "duration" and "duration" in labels:
            labels["age"] = labels.pop("duration")
        if others := sorted(labels.keys() - set(parsed.wanted.axes)):
            raise Refusal(f"{file.name} is by {others[0]}, but a table by age is needed here.")
        texts = [pa.array(each, pa.string()) for each in (*labels.values(), part.table.values)]
        rows = TableRows(pa.table(texts, header := [*labels, "q"]), part.table.lines)
        sheet = Sheet(file.name, header, [rows], conventions={"decimal": "."})
        title = document.title if is_one_table else part.table.description
        named: ColumnNames = {clock: clock for clock in labels}
        if any(getattr(layout.columns, clock) for clock in parsed.wanted.clocks):
            named = {}
        sheets.append(CellSheet(sheet, "XTbML", columns | named, title=title or file.name))
    return sheets


def _chosen(document: Document, layout: Layout) -> list[Table]:
    """The tables that `member` picks, by number or description; or else all."""
    tables = document.tables
    picked = [_picked(document, name) for name in layout.member or ()]
    if not any(picked):  # it may have picked this file in an archive
        return tables
    if not all(picked):
        raise _several_tables(document)
    return [tables[place] for place in sorted(set().union(*picked))]


def _picked(document: Document, name: str) -> set[int]:
    if name.isdecimal() and 0 < int(name[:9]) <= len(document.tables):
        return {int(name) - 1}
    texts = [table.description.casefold() for table in document.tables]
    wanted = " ".join(name.casefold().split())
    words = re.compile(rf"(?<!\w){re.escape(wanted)}(?!\w)")
    whole = {
        place for place, text in enumerate(texts) if text == wanted or fnmatchcase(text, wanted)
    }
    return whole or {place for place, text in enumerate(texts) if words.search(text)}


def _several_tables(document: Document) -> Refusal:
    listed = (
        f'\n  {number}: "{quotable(table.description, 200)}"'
        for number, table in enumerate(document.tables[:20], start=1)
    )
    return Refusal(
        f"{document.file} holds {len(document.tables)} tables. Choose with member, by a number or "
        f'by words of a description, as in member = "1":{"".join(listed)}'
    )


def _part(document: Document, table: Table) -> _Subtable:
    """The table on its clocks, with durations as the file counts them."""
    by = f"{document.file} has a table by {listing(map(quotable, table.axes)) or 'no axis'}"
    clocks: dict[str, list[int]] = {}
    for axis, name in enumerate(table.axes):
        if re.search(rf"\b{_SHORT_UNIT}\b", name, re.IGNORECASE):
            raise Refusal(
                f"{by}, whose durations are shorter than years. Give chances for whole years; "
                "member picks a table by years, if the file has one."
            )
        clock = next(
            (c for words, c in _CLOCKS.items() if re.fullmatch(words, name.casefold())), ""
        )
        for places, line in zip(table.places, table.lines, strict=True):
            if clock and not re.fullmatch(r"\d{1,4}(?:\.0*)?", places[axis], re.ASCII):
                raise Refusal(
                    f"{document.file}, line {line}: the {quotable(name)} "
                    f'"{quotable(places[axis])}" must be a whole number of years.'
                )
        years = [int(float(places[axis])) for places in table.places] if clock else []
        if clock == "calendar" and max(years, default=0) < FIRST_CALENDAR_YEAR:
            clock = "duration"  # the years of a claim or a policy
        clocks[clock] = years
    if "" in clocks or not 0 < len(clocks) == len(table.axes):
        raise Refusal(f"{by}. Only tables by age, duration and calendar year can be read.")
    return _Subtable(table, clocks)


def _with_select_periods(document: Document, parts: list[_Subtable]) -> list[_Subtable]:
    """The parts with durations from 0, the select ones by issue age and the ultimate by age."""
    if len(parts) == 2 and all(list(part.clocks) == ["age"] for part in parts):
        one, other = (part.table.description.casefold() for part in parts)
        if "select age" in one and "ultimate age" in other:  # a select period of one year
            first_year = {"duration": [1] * len(parts[0].table.values)}
            parts = [replace(parts[0], clocks=parts[0].clocks | first_year), parts[1]]
    first = min({1, *(year for part in parts for year in part.clocks.get("duration", ()))})
    understood = []
    for part in parts:
        clocks = dict(part.clocks)
        if "duration" in clocks:
            clocks["duration"] = [year - first for year in clocks["duration"]]
        if {"age", "duration"} <= clocks.keys():
            if _is_ultimate(part, parts) and clocks["duration"][0] > 0:
                del clocks["duration"]
            elif _is_by_attained_age(document, part.table):
                pairs = zip(clocks.pop("age"), clocks["duration"], strict=True)
                clocks["issue_age"] = [age - duration for age, duration in pairs]
            else:
                clocks["issue_age"] = clocks.pop("age")
        understood.append(_from_first_issue_age(_Subtable(part.table, clocks), part))
    return understood


def _is_ultimate(part: _Subtable, parts: list[_Subtable]) -> bool:
    """Whether the table has just the duration after those of the others, as the CMI's have."""
    own = set(part.clocks["duration"])
    others = {
        year for each in parts if each is not part for year in each.clocks.get("duration", ())
    }
    if not others:
        return len(own) == 1 and "ultimate" in part.table.description.casefold()
    return own == {max(others) + 1}


def _is_by_attained_age(document: Document, table: Table) -> bool:
    """Whether a select table lists q[x-t]+t, as the CMI's "92" series does without saying so."""
    if any(axis.casefold() == "attained age" for axis in table.axes):
        return True
    said = f"{document.title} {document.description} {table.description}"
    return bool(
        re.search(r"q ?\[x ?[-–] ?\w\] ?\+ ?\w", said)
        or re.search(r"\b(?:[AT][MF]|I[MF][LA])92\b", said)
    )


def _from_first_issue_age(part: _Subtable, written: _Subtable) -> _Subtable:
    """Without the corner of a table by attained age that lies before its first age at issue."""
    if not part.is_select or "age" not in written.clocks:
        return part
    youngest, table = min(written.clocks["age"]), part.table
    kept = [row for row, age in enumerate(part.clocks["issue_age"]) if age >= youngest]
    values, lines = [table.values[row] for row in kept], [table.lines[row] for row in kept]
    clocks = {clock: [years[row] for row in kept] for clock, years in part.clocks.items()}
    return _Subtable(replace(table, values=values, lines=lines), clocks)


def _joined(document: Document, parts: list[_Subtable]) -> list[_Subtable]:
    """One part for those whose ages follow on, and whose descriptions differ only in numbers."""
    if len(parts) < 2 or any("age" not in part.clocks for part in parts):
        return parts
    ordered = sorted(parts, key=lambda part: min(part.clocks["age"]))
    words = {re.sub(r"[\W\d]+", "", part.table.description.casefold()) for part in parts}
    if (len(words) > 1 and not is_abridged(document)) or any(
        one.clocks.keys() != other.clocks.keys()
        or max(one.clocks["age"]) >= min(other.clocks["age"])
        for one, other in pairwise(ordered)
    ):
        return parts
    values = [value for part in ordered for value in part.table.values]
    lines = [line for part in ordered for line in part.table.lines]
    clocks = {c: [year for part in ordered for year in part.clocks[c]] for c in parts[0].clocks}
    return [_Subtable(replace(ordered[-1].table, values=values, lines=lines), clocks)]


def _from_abridged(
    document: Document,
    part: _Subtable,
    labels: dict[str, list[str]],
    layout: Layout,
    parsed: ParsedFiles,
) -> tuple[_Subtable, dict[str, list[str]]]:
    """Classes from each age to the next, with their chances brought to one year."""
    ages, edges = part.clocks["age"], sorted(set(part.clocks["age"]))
    steps = [upper - lower for lower, upper in pairwise(edges)]
    if max(steps, default=1) == 1 or layout.columns.rate:
        return part, labels
    if layout.columns.q_dependent:
        raise Refusal(f"{document.file} is abridged, so it has no q_dependent. Take that out.")
    widths, per = dict(zip(edges, [*steps, steps[-1]], strict=True)), layout.per or 1
    names = {age: f"{age}-{age + width - 1}" for age, width in widths.items()}
    values = list(part.table.values)
    for row, q in enumerate(read_numbers(pa.array(values, pa.string()), ".") / per):
        if q == 1 and ages[row] == edges[-1]:
            names[edges[-1]] = f"{edges[-1]}+"
        elif 0 < q < 1 and widths[ages[row]] > 1 and not layout.columns.nqx:
            values[row] = str(per * (1 - (1 - q) ** (1 / widths[ages[row]])))
    parsed.is_abridged = True
    parsed.note(f"{document.file} is abridged. Its chances are turned into those within one year.")
    table = replace(part.table, values=values)
    return replace(part, table=table), labels | {"age": [names[age] for age in ages]}


def _are_one_table(parts: list[_Subtable]) -> bool:
    """Whether there is one ultimate table at most, and the select ones share no issue age."""
    ages = [age for part in parts for age in set(part.clocks.get("issue_age", ()))]
    return sum(not part.is_select for part in parts) <= 1 and len(ages) == len(set(ages))


def _as_input(document: Document, parts: list[_Subtable], parsed: ParsedFiles) -> list[_Subtable]:
    """The parts that the study's own axis can hold."""
    name, scale = document.file, parsed.wanted.scale
    main = [part for part in parts if not part.is_select]
    if not main:
        raise Refusal(
            f"{name} is by age at entry and years since then, and has no ultimate table. The input "
            "can be by age or by duration; give this file as the table under [standard]."
        )
    if len(main) < len(parts):
        parsed.note(f"{name} is select and ultimate. Its figures by age are the ultimate ones.")
    if scale == "age" and any("duration" in part.clocks for part in main):
        raise Refusal(f'{name} is by years of duration. Set scale = "duration" under [time].')
    if scale == "duration" and any("age" in part.clocks for part in main):
        parsed.warn(
            f'{name} is by age, but under scale = "duration" its ages are published as durations.'
        )
    if (basis := parsed.age_bases.get(name, "last")) != "last":
        parsed.note(f"{name} is by age {basis} birthday. Its ages are read as they stand.")
    return main


def _labels(
    document: Document, part: _Subtable, parts: list[_Subtable], layout: Layout, parsed: ParsedFiles
) -> dict[str, list[str]]:
    """The class of each value on each clock."""
    labels = {}
    said = f"{part.table.description} {document.description}"
    for clock, years in part.clocks.items():
        alike = parts if clock == "issue_age" and _are_one_table(parts) else [part]
        listed = sorted({year for each in alike for year in each.clocks.get(clock, ())})
        names = {year: str(year) for year in listed}
        if clock == "duration" and not part.is_select:
            if re.search(rf"(?i)duration:? (?:{listed[-1]}|{listed[-1] + 1}){_AND_OVER}", said):
                names[listed[-1]] += "+"
        elif clock.endswith("age") and not getattr(layout, "bare_ages", None):
            classes = {} if is_abridged(document) else _around_central_ages(listed, said)
            if classes:
                names = classes
                parsed.note(
                    f"{document.file} lists central ages, so {listed[-2]} is read as "
                    f'{names[listed[-2]]}, and so on. If not, set bare_ages = "lower-edges".'
                )
        labels[clock] = [names[year] for year in years]
    return labels


def _around_central_ages(ages: list[int], said: str) -> dict[int, str]:
    """The class of each age, if most are the middles of five years, as 32 is of 30-34."""
    spaced = {age for pair in pairwise(ages) if pair[1] - pair[0] == 5 for age in pair}
    is_said = re.search(r"(?i)\bcentral ages?\b", said)
    central = {age for age in spaced if age % 5 == 2 or is_said}
    if 2 * len(central) <= len(ages):
        return {}
    # Other ages, such as 0, 1 and 3 before 7, share out the years that are left.
    edges = [max(ages[0] - 2, 0) if ages[0] in central else ages[0]]
    for before, age in pairwise(ages):
        end = before + (3 if before in central else 1)
        edges.append(max(age - 2, before + 1) if age in central else min(end, age))
    edges.append(ages[-1] + (3 if ages[-1] in central else 1))
    names = {age: f"{a}-{b - 1}" for age, (a, b) in zip(ages, pairwise(edges), strict=True)}
    if re.search(rf"(?i)\b(?:{edges[-2]}|{ages[-1]}){_AND_OVER}", said):
        names[ages[-1]] = f"{edges[-2]}+"
    return names
