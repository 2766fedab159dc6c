"""Writes the draft: the files that were joined, their columns, and the choices that are left."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from decrement.config.input import Layout
from decrement.errors import Refusal
from decrement.inputs.cells.long_table import AXES
from decrement.inputs.draft.joins import Join, best_join, lacking
from decrement.inputs.draft.roles import INSTANTS
from decrement.inputs.draft.tables import Table, tables_in
from decrement.inputs.draft.toml import comment, key_lines, quoted, some_of
from decrement.inputs.files.find import find_files
from decrement.inputs.files.inference import infer_formats
from decrement.inputs.files.labels import parse_labels
from decrement.inputs.files.sheet import Sheet
from decrement.inputs.files.values import parse_dates
from decrement.inputs.readers import open_sheets

MOST_FILES = 500
_NO_DATA = {".toml", ".md", ".pdf", ".docx", ".html", ".png", ".jpg", ".py", ".r", ".sql", ".log"}
_MOST_CODES = 100
_ROWS_OF_KINDS = {
    "records": "a spell of observation",
    "exposures": "a cell, with its events and exposure",
    "movements": "a year of age, with those present at its start",
    "probabilities": "a cell of a published table",
}
_FURTHER_SECTIONS = """
# Each of these is optional. `decrement example` lists whole studies that use them.
# [grid]
# open_age = 90           # one class for this age and over
# add_totals = ["..."]    # group columns to sum over
# [graduate]              # smooth rates
# [standard]              # actual over expected
# table = "..."           # a file of rates or probabilities, such as a basis
# [life_table]
# [stationary]            # the population that the life table implies
"""


def draft_study(paths: Sequence[Path], folder: Path) -> str:
    """The text of a study for some data files or folders of them, to be saved in `folder`.

    Columns are guessed. What a status code means never is: a run refuses until it is told.
    """
    files = list(dict.fromkeys(file for path in paths for file in _files_at(path)))
    if len(files) > MOST_FILES:
        raise Refusal(
            f"There are {len(files):,} files, and a draft is made from at most {MOST_FILES}. "
            'Name a few, and then write a glob as the path, such as path = "extracts/*.csv".'
        )
    tables, unread = [], {}
    for file in files:
        try:
            tables += tables_in(file)
        except Refusal as refusal:
            if file in paths or len(files) == 1:
                raise
            unread[file] = str(refusal)
    if not tables:
        raise Refusal("\n".join(["No file can be read as a table.", *list(unread.values())[:10]]))
    join = best_join(tables)
    title = (
        Path(os.path.abspath(paths[0])).name if paths[0].is_dir() else join.parts[0].paths[0].stem
    )
    lines = ["# A draft: check each line, then run `decrement check` on this file."]
    used = {path for table in join.parts for path in table.paths}
    if unused := [file.name for file in files if file not in used and file not in unread]:
        lines += comment(f"Not used: {some_of(unused, 40)}. To draft from others, name them alone.")
    for reason in list(unread.values())[:10]:
        lines += comment(f"Not read: {reason}")
    lines += [f"title = {quoted(title)}", "", *_sections(join, folder), _FURTHER_SECTIONS]
    return "\n".join(lines)


def _files_at(path: Path) -> list[Path]:
    """A file, or the data files in a folder and in its folders of partitions, such as year=2020."""
    if not (found := _in_folder(path) if path.is_dir() else [path]):
        raise Refusal(f"{path} holds no data file. Name the files, or the folder that they are in.")
    return found


def _in_folder(folder: Path) -> list[Path]:
    found = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "_", "~$")) or path.stem.upper() in ("README", "LICENSE"):
            continue
        if path.is_dir() and "=" in path.name:
            found += _in_folder(path)
        elif path.is_file() and path.suffix.lower() not in _NO_DATA:
            found.append(path)
    return found


def _sections(join: Join, folder: Path) -> list[str]:
    kind = f'kind = "{join.kind}"  # one row is {_ROWS_OF_KINDS[join.kind]}'
    if len(join.tables) > 1:
        lines = ["[input]", kind]
        for table in join.tables:
            lines += ["", f"[[input.tables]]  # the {table.holds}", *_source(table, folder)]
            lines += [*_detected(table), *_columns(table, "input.tables", [])]
        return lines
    table, missing = join.tables[0], lacking(join)
    lines = ["[input]", *_source(table, folder), kind]
    if table.publisher and missing:
        lines.append(f"# To do: make path a list, and add the file of the {missing[0]}.")
    lines += _detected(table)
    if join.kind != "records":
        return [*lines, *_columns(table, "input", missing)]
    lines += [*_codes(join), *_columns(table, "input", missing)]
    if ends := join.terminations:
        lines += ["", "[terminations]", *_source(ends, folder)]
        if "status" not in ends.columns:
            lines.append(
                '# cause = "death"  # to do: the cause of every row, or else name a status'
            )
        lines.append('# keep = "earliest"  # or prefer = ["death"], if a policy may end twice')
        lines += [*_detected(ends), *_columns(replace(ends, groups=[]), "terminations", [])]
    causes = ["", "# [causes]                # each cause, with its codes", '# death = ["..."]']
    return [*lines, *causes, *_time(join)]


def _source(table: Table, folder: Path) -> list[str]:
    paths = [Path(os.path.relpath(path, folder)).as_posix() for path in table.paths]
    lines = [*key_lines({"path": paths if len(paths) > 1 else paths[0]}), *_glob_hint(paths)]
    lines += [*table.remarks, *key_lines(table.keys)]
    if table.publisher:
        lines.append(f"# Read by the layout of {table.publisher}.")
    counts_heads = "exposure" in table.columns and not any(
        word in table.columns["exposure"].lower() for word in ("expos", "year", "py")
    )
    if counts_heads and "population_at" not in table.keys:
        lines += comment(
            "As it stands, the population is that of mid-year. For counts on 1 January or on "
            '31 December, set population_at = "start" or "end".'
        )
    return lines


def _glob_hint(paths: list[str]) -> list[str]:
    """For files that are named by their dates, the glob that will take in the next one."""
    globs = {re.sub(r"\d[^/]*?(?=(\.[a-z]\w*)*$)", "*", path, count=1) for path in paths}
    if len(paths) == 1 or len(globs) > 1 or Path(glob := globs.pop()).name.startswith("*"):
        return []
    return [f"# To take in later files as they come: path = {quoted(glob)}"]


def _detected(table: Table) -> list[str]:
    if not (sheet := table.sheet):
        return []
    places = {role: at[0] for role, n in table.columns.items() if n and (at := sheet.find_all(n))}
    times = [at for role, at in places.items() if role in INSTANTS]
    labels = ("id", "status", *AXES)
    numbers = [at for role, at in places.items() if role not in labels and at not in times]
    detected, question = sheet.detected, []
    try:
        source = Layout.model_validate(table.keys)
        detected = detected | infer_formats(sheet, source, numbers=numbers, times=times).detected
    except Refusal as refusal:
        question = ["", *comment(f"To do: {refusal}")]
    lines = [
        f"# {key} = {value if key.endswith('_rows') else quoted(value)}"
        for key, value in detected.items()
    ]
    heading = ["", "# Detected. Set any of these to override it."] if lines else []
    return [*heading, *lines, *question]


def _codes(join: Join) -> list[str]:
    coded = [table for table in join.parts if table.columns.get("status")]
    if not coded and "status" not in lacking(join):
        return []
    lines = ["", "# To do: list each status code under censored (left with no event) or [causes]."]
    counts: Counter[str] = Counter()
    for table in coded:
        for column, _ in _whole_column(table, "status"):
            labels = parse_labels(column)
            rows = np.bincount(labels.codes, minlength=len(labels.texts)).tolist()
            counts.update(dict(zip(labels.texts, rows, strict=True)))
            if len(counts) > 100 * _MOST_CODES:
                return [*lines, "# The status column has too many values to be one of codes."]
    for code, count in counts.most_common(_MOST_CODES):
        shown = quoted(code[:200]) if code else "blank, which always means no event"
        lines.append(f"# {count:>11,} row{'s' if count > 1 else ' '}  {shown}")
    if len(counts) > _MOST_CODES:
        lines.append(f"#   and {len(counts) - _MOST_CODES:,} rarer codes")
    return [*lines, "# censored = []"]


def _whole_column(table: Table, role: str) -> Iterator[tuple[pa.Array, Sheet]]:
    """A role's column in each part of each of the table's files, with the file's sheet."""
    for path in table.paths:
        source = Layout.model_validate({**table.keys, "path": os.path.abspath(path)})
        sheet = open_sheets(find_files(source)[0], source)[0]
        for part in sheet.parts:
            yield part.read(sheet.find_all(table.columns[role])[:1]).columns[0], sheet


def _columns(table: Table, section: str, missing: list[str]) -> list[str]:
    if not (table.sheet and table.guess):
        return []
    lines = ["", f"[{section}.columns]  # role = column, as guessed", *key_lines(table.columns)]
    lines += key_lines({"group": table.groups} if table.groups else {})
    lines += [f'# {role} = "..."  # to do: no column was found for this' for role in missing]
    used = {"", *table.columns.values(), *table.groups}
    if any(name.startswith("{") for name in table.columns.values()):
        return lines
    coded = {table.sheet.header[place]: labels for place, labels in table.guess.coded.items()}
    for name in [name for name in coded if name not in used][:20]:
        lines += comment(f"{quoted(name)} holds codes or groups: {some_of(coded[name], 6)}.")
    if unused := [n for n in dict.fromkeys(table.sheet.header) if n not in used and n not in coded]:
        lines += comment(f"Other columns: {some_of(unused, 40)}.")
    return lines


def _time(join: Join) -> list[str]:
    table, lines = join.tables[0], ["", "[time]"]
    guessed = table.guess.time if table.guess else {}
    guessed = {k: it for k, it in guessed.items() if k == "scale" or table.columns.get("followup")}
    lines += [f"{key} = {quoted(it)}  # as guessed" for key, it in guessed.items()]
    if table.columns.get("followup") and "followup_unit" not in guessed:
        lines.append('followup_unit = "years"  # to do: or "months", "days"')
    if table.columns.get("issue") and "scale" not in guessed:
        lines.append('# scale = "duration"      # by years since issue, in place of age')
    if join.terminations and (span := _span_of(join.terminations)):
        return [
            *lines,
            "# To do: give the days that the terminations cover. Time beyond them has no events.",
            f"# start = {span[0]}      # the first termination is on this day",
            f"# end = {span[1]}        # and the last on this",
        ]
    why = "a blank or far-future exit needs it"
    if join.terminations or "as_at" in table.columns:
        why = "to do: the last day up to which all exits are known"
    return [
        *lines,
        "# start = 2015-01-01      # the window; decimal years if the file has those",
        f"# end = 2024-12-31        # {why}",
    ]


def _span_of(terminations: Table) -> tuple[np.datetime64, np.datetime64] | None:
    """The first and the last day, if the terminations have dates that can be read."""
    source, days = Layout.model_validate(terminations.keys), []
    try:
        for column, sheet in _whole_column(terminations, "exit"):
            places = sheet.find_all(terminations.columns["exit"])[:1]
            dates = parse_dates(column, infer_formats(sheet, source, times=places))
            days += np.unique(dates.days[~dates.blank & ~dates.unreadable]).tolist()
    except Refusal:
        return None
    return (np.datetime64(min(days), "D"), np.datetime64(max(days), "D")) if days else None
