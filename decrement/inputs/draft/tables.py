"""What each table in some files holds, and the keys under which it can be read."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from decrement.config.input import Layout
from decrement.errors import Refusal
from decrement.inputs.cells.classes import age_band, is_total, period_band
from decrement.inputs.cells.layouts.column_sets import ABOVE, CellSheet
from decrement.inputs.cells.long_table import FigureRoles, ParsedFiles
from decrement.inputs.cells.reading import KINDS
from decrement.inputs.draft.roles import Guess, guess_roles
from decrement.inputs.draft.toml import Keys, comment, some_of
from decrement.inputs.files.find import InputFile, find_files
from decrement.inputs.files.labels import plain
from decrement.inputs.files.sheet import KeyNeeded, Sheet
from decrement.inputs.readers import as_cells, open_cells, open_sheets

_MOST_SHEETS = 20
_FEWEST_WIDE = 3
# What the name of a sheet or a file, or its title, says of figures that have no name of their own.
_WORDS = {
    "rate": r"\brates?\b|\bmx\b",
    "events": r"death|claims|sterbe|gestorben|deces|defunc|\bmagec",
    "exposure": r"popul|\bpop\b|exposure|bevolk|poblac|popolaz|\bpjan",
}
_FIRST_OF_JANUARY = r"\b1(?:st)?\.? ?jan|\bjan(?:uary)? ?1\b|\bpjan"
_LAST_OF_DECEMBER = r"\b31(?:st)?\.? ?(?:de[cz]|12\b)|\bdec(?:ember)? ?31\b"
_SEXES = {"male", "males", "men", "female", "females", "women"}


@dataclass(frozen=True)
class Table:
    """One table, or several that are laid out alike."""

    paths: list[Path]
    holds: str
    """A kind of input, or "events" or "exposure" alone."""
    keys: Keys = field(default_factory=dict)
    """Those that stand beside its path."""
    columns: dict[str, str] = field(default_factory=dict)
    groups: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    sheet: Sheet | None = None
    """With `guess`, None for a table that is read by its publisher's layout."""
    guess: Guess | None = None
    publisher: str = ""
    series: tuple[str, ...] = ()
    """What a publisher's files share if they belong together: the country, then the classes."""

    def named(self, name: str) -> list[str]:
        """The columns that go by one of the usual names."""
        if not (self.sheet and self.guess):
            return []
        return [self.sheet.header[place] for place in self.guess.named[name]]


def tables_in(path: Path) -> list[Table]:
    """The tables that a file holds, of which there is at least one."""
    file = find_files(Layout.model_validate(os.path.abspath(path)))[0]
    try:
        opened = list(_sheets(file, {}))
    except KeyNeeded as needed:
        if needed.key != "kind":
            raise
        return [_self_described(path, file, needed.options[0])]
    return [_table(path, *each) for each in opened]


def _sheets(file: InputFile, keys: Keys) -> Iterator[tuple[Sheet, Keys, list[str]]]:
    """Each sheet or member that opens, the keys that choose it, and what to say of them."""
    try:
        yield open_sheets(file, Layout.model_validate(keys))[0], keys, []
    except KeyNeeded as needed:
        if needed.key in (*keys, "kind"):
            raise
        if needed.key == "column_names":
            for sheet, own, _ in _sheets(file, keys | {needed.key: needed.options}):
                yield (
                    sheet,
                    own,
                    ["# The file has no header. Give each column its role as its name."],
                )
            return
        opened = []
        for option in needed.options[:_MOST_SHEETS]:
            try:
                opened += list(_sheets(file, keys | {needed.key: option}))
            except Refusal:
                continue
        if not opened:
            raise
        others = comment(f"Choose the {needed.key} from {some_of(needed.options, 40)}.")
        yield from ((sheet, own, [*others, *remarks]) for sheet, own, remarks in opened)


def _self_described(path: Path, file: InputFile, kind: str) -> Table:
    """A file in a format that names its own axes, with what it still needs to be told."""
    table = Table([path], kind)
    try:
        open_cells(file, Layout(), ParsedFiles(replace(KINDS[kind], scale="age")))
    except Refusal as refusal:
        return replace(table, remarks=comment(f"To do: {refusal}"))
    return table


def _table(path: Path, sheet: Sheet, keys: Keys, remarks: list[str]) -> Table:
    for own in ({}, {"population_at": "start"}):
        wanted = FigureRoles(needed=("exposure",), one_of=("events", "rate"))
        try:
            cells = as_cells(sheet, Layout.model_validate(own), ParsedFiles(wanted))
            break
        except Refusal as refusal:
            if own or "population_at" not in str(refusal):
                raise
    if cells.publisher:
        return _published(Table([path], "", keys | own, remarks=remarks), cells)
    sheet, guess = cells.sheet, guess_roles(cells.sheet)
    columns = {role: sheet.header[place] for role, place in guess.roles.items()}
    groups = list(dict.fromkeys(sheet.header[place] for place in guess.groups))
    table = Table([path], guess.kind, keys, columns, groups, remarks, sheet, guess)
    if guess.kind == "records":
        return table
    return _with_labels(_with_dated_counts(_with_figures(table, sheet), sheet, guess), sheet)


def _published(table: Table, cells: CellSheet) -> Table:
    roles = [role for role in ("events", "exposure") if role in cells.columns]
    holds = "exposures" if len(roles) == 2 else roles[0] if roles else "probabilities"
    title = " ".join(cell for row in cells.sheet.title for cell in row)
    series = (title.split(",")[0], *re.findall(r"\d+x\d+", title)[:1])
    if holds == "exposures":  # only exports of one query belong together
        series = tuple(cells.sheet.header)
    return replace(table, holds=holds, publisher=cells.publisher, series=series)


def _with_figures(table: Table, sheet: Sheet) -> Table:
    """The table with its figures found, if it is wide or their column has no telling name."""
    if table.holds != "exposures":
        return table
    columns, keys = dict(table.columns), dict(table.keys)
    title = " ".join(dict.fromkeys(cell for row in sheet.title for cell in row))
    member = str(keys.get("member", ""))
    said = [plain(text) for text in (sheet.tab, member, table.paths[0].stem, title)]
    found = (role for text in said for role, words in _WORDS.items() if re.search(words, text))
    years = [text for text in sheet.header if period_band(text)]
    ages = [text for text in sheet.header if age_band(text) and text not in years]
    if not columns.keys() & {"events", "exposure"} and (role := next(found, None)):
        if len(ages) >= _FEWEST_WIDE and "age" not in columns:
            columns[role] = "{age}"
        elif years and "calendar" not in columns:
            columns[role] = "{calendar}"
        elif figures := table.named("figure"):
            columns[role] = figures[0]
        elif "age" in columns and sum(plain(text) in _SEXES for text in sheet.header) > 1:
            columns[role] = "{sex}"
    if "rate" in columns:
        per = "To do: unless the rates are per one life, say what they are per, as in per = 1000."
        remarks = [*table.remarks, *comment(per)]
        return replace(table, holds="probabilities", columns=columns, remarks=remarks)
    roles = [role for role in ("events", "exposure") if role in columns]
    if "exposure" in roles:
        text = " ".join([plain(columns["exposure"]), *said])
        for end, words in (("start", _FIRST_OF_JANUARY), ("end", _LAST_OF_DECEMBER)):
            if re.search(words, text):
                keys["population_at"] = end
    holds = roles[0] if len(roles) == 1 else table.holds
    return replace(table, holds=holds, columns=columns, keys=keys)


def _with_dated_counts(table: Table, sheet: Sheet, guess: Guess) -> Table:
    """The table with its years found, if it holds head counts that are dated at a year's end."""
    if table.holds != "exposure" or len(guess.dates) != 1:
        return table
    [(place, day)] = guess.dates.items()
    end = {(1, 1): "start", (12, 31): "end"}.get((day.month, day.day))
    if not end or table.columns.get("calendar", sheet.header[place]) != sheet.header[place]:
        return table
    columns = table.columns | {"calendar": sheet.header[place]}
    return replace(table, columns=columns, keys=table.keys | {"population_at": end})


def _with_labels(table: Table, sheet: Sheet) -> Table:
    """The table with the labels that stand above its blocks of columns, or in its sheet's name."""
    labels = {}
    figures = [name for role, name in table.columns.items() if role not in ("age", "calendar")]
    if "{age}" in figures:
        figures = [text for text in sheet.header if age_band(text) and not is_total(text)]
    if sheet.title and any(sheet.header.count(name) > 1 for name in figures):
        by_sex = any(plain(cell) in _SEXES for row in sheet.title for cell in row)
        labels["sex" if by_sex else "group"] = ABOVE
    if period_band(sheet.tab) and not {"calendar", "{calendar}"} & {*table.columns, *figures}:
        labels["calendar"] = "{sheet}"
    if not labels:
        return table
    groups = table.groups and [*table.groups, *(name for name in labels if name != "calendar")]
    return replace(table, keys=table.keys | {"labels": labels}, groups=groups)
