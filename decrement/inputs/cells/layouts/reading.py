"""Reading the files of a table of cells, long or wide, into blocks of labelled figures."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from decrement.config.input import Layout, TableSource
from decrement.datasets.table import check_size
from decrement.datasets.variables import PROBABILITIES
from decrement.errors import Refusal, listing
from decrement.inputs import faults
from decrement.inputs.cells.classes import is_total
from decrement.inputs.cells.derived_groups import drop_unshared
from decrement.inputs.cells.layouts.column_sets import (
    CellSheet,
    ColumnSet,
    find_column_sets,
    no_column,
)
from decrement.inputs.cells.layouts.eurostat import with_open_age_named
from decrement.inputs.cells.layouts.registers import TIME_ROLES, RegisterSheet, whole_ages
from decrement.inputs.cells.long_table import (
    ADJUSTMENTS,
    COHORT,
    EXPOSURE_AMOUNTS,
    TOTAL_LABEL,
    FigureBlock,
    FigureRoles,
    ParsedFiles,
    Register,
)
from decrement.inputs.derived import require_sources, with_new_labels
from decrement.inputs.faults import CheckedRows
from decrement.inputs.files.find import find_files
from decrement.inputs.files.inference import infer_formats, reject_mixed_formats
from decrement.inputs.files.labels import Labels, cell_text, parse_labels
from decrement.inputs.files.sheet import Sheet, folded_name, read_in_turn
from decrement.inputs.files.units import multiple, years_in
from decrement.inputs.files.values import Numbers, ValueFormats, parse_numbers
from decrement.inputs.readers import open_cells
from decrement.inputs.selection import Selection
from decrement.models.arrays import Integers, Mask

MOST_CLASS_LABELS = 2_000

_SCALED = (*PROBABILITIES, "nqx", *ADJUSTMENTS)
_TIMES = ("exposure", *EXPOSURE_AMOUNTS, "ax", "ex", "time_away")
_PER = r"(?:\b(?:per|pro|pour|por|x)|[×/]) ?(?:{})\b(?![ ,.]\d)"
_SCALES = {
    _PER.format("1[ ,.]?000[ ,.]?000|million"): 1_000_000,
    _PER.format("100[ ,.]?000|100k|hundred thousand"): 100_000,
    _PER.format("10[ ,.]?000"): 10_000,
    _PER.format("1[ ,.]?000|thousand|mille|mil") + "|‰|^1[ ,.]?000 ?[qm]": 1_000,
    _PER.format("100|cent") + "|%": 100,
}


def read_layouts(source: TableSource, wanted: FigureRoles) -> ParsedFiles:
    """The wanted figures of every file of the source."""
    _refuse_other_roles(source, wanted)
    parsed, selection = ParsedFiles(wanted), Selection()
    alone = len(find_files(source)) == 1
    sheets, layouts = [], []

    def marks_total(label: str) -> bool:
        usual = is_total(label) if source.totals is None else label in source.totals
        return usual or label == TOTAL_LABEL

    for layout in source.layouts():
        register = _new_register(source, parsed) if layout.row_is_event else None
        for file in find_files(layout):
            opened = open_cells(file, layout, parsed)
            titles = {cells.title for cells in opened}
            for cells in opened:
                if cells.title and not layout.labels and (not alone or len(titles) > 1):
                    cells = replace(cells, labels={"group": cells.title})
                keys = cells.under(layout)
                layouts.append(keys)
                sheet = with_new_labels(cells.sheet, keys, cells.relabel, marks_total)
                _read(replace(cells, sheet=sheet), file.name, keys, selection, parsed, register)
                sheets.append(replace(cells.sheet, parts=[]))
    kinds = {folded_name(kind) for block in parsed.blocks for kind in ("group", *block.labels)}
    require_sources(sheets, layouts, kinds | {*map(folded_name, selection.met)})
    for layout in layouts:
        selection.require_all_met(layout)
    _warn_of_unfiltered(layouts, parsed)
    if not parsed.blocks:
        if parsed.faults:
            raise faults.refusal(parsed.faults, faults.NO_ROW_LEFT)
        raise Refusal(f"{listing(sheet.name for sheet in sheets)}: there are no rows to read.")

    drop_unshared(parsed, layouts)
    roles = {role for block in parsed.blocks for role in block.values}
    _require_effect(source, parsed, roles)
    listed = source.listed_roles()
    for role in (*wanted.needed, *(role for role in wanted.optional if role in listed)):
        if role not in roles:
            raise no_column(sheets[0], [listed.get(role, role)], role)
    if len(given := sorted(roles & set(wanted.one_of))) > 1:
        raise Refusal(f"The files give both {given[0]} and {given[1]}. Give one of them in all.")
    return parsed


def _warn_of_unfiltered(layouts: list[Layout], parsed: ParsedFiles) -> None:
    """The deaths of one region must not be set against the population of all in silence."""
    # A file may rightly lack an axis, as a population lacks the cause.
    axes = {
        folded_name(name)
        for axis in parsed.wanted.axes
        for layout in layouts
        for name in (axis, *layout.columns_of(axis))
    }
    for name, file in parsed.unfiltered.items():
        if folded_name(name) not in axes:
            parsed.warn(
                f'{file} has no "{name}", so only and leave_out pass over none of its rows. If '
                "that is meant, set the key in the other file's own entry of tables."
            )


def _new_register(source: TableSource, parsed: ParsedFiles) -> Register:
    counted = [each for each in source.layouts() if not each.row_is_event]
    squares = not any(
        each.columns.events or each.columns.events_amount
        for each in source.tables
        if not each.row_is_event
    )
    if not counted:
        raise Refusal(
            "Every table is a register, so none has the exposure. Set row_is_event only in the "
            "register's own entry of tables, and give the population another entry."
        )
    parsed.registers.append(Register(source.bare_ages == "lower-edges", squares))
    return parsed.registers[-1]


def _require_effect(source: TableSource, parsed: ParsedFiles, roles: set[str]) -> None:
    """Refuse a register with no event, and head counts or a cohort that no file has."""
    has_counts = any(block.population_at for block in parsed.blocks)
    if "exposure" in roles and not has_counts and any(t.population_at for t in source.layouts()):
        raise Refusal(
            "population_at is set only for tables that have no exposure. Move it to the entry of "
            "tables that has the head counts."
        )
    if parsed.registers and "events" not in roles:
        if parsed.faults:
            raise faults.refusal(parsed.faults, faults.NO_ROW_LEFT)
        paths = [path for each in source.layouts() if each.row_is_event for path in each.path]
        raise Refusal(f"The register {listing(paths)} has no row to read, and so spans no year.")
    cohort = source.listed_roles().get("cohort")
    if cohort and not any(COHORT in block.labels for block in parsed.blocks):
        raise Refusal(f'No table of counts has the column "{cohort}". Check cohort under columns.')


def _refuse_other_roles(source: TableSource, wanted: FigureRoles) -> None:
    """A column named for a role that is not read would be passed over in silence."""
    roles = (*wanted.axes, "group", *wanted.roles)
    if "exposure" in wanted.needed:
        roles += ("cohort", *TIME_ROLES * any(each.row_is_event for each in source.layouts()))
    for layout in source.layouts():
        for key in ("row_is_event", "population_at"):
            if getattr(layout, key) and "exposure" not in wanted.needed:
                raise Refusal(
                    f'{key} is for events with exposure, as of kind = "exposures". Take it out.'
                )
        for role in layout.columns.model_dump(exclude_none=True, exclude=set(roles)):
            raise Refusal(
                f"{role} under columns is no role of this table, whose roles are "
                f"{listing(roles, most=20)}. Take it out, or check kind under [input]."
            )
    for table in source.tables:
        if table.row_is_event and (count := table.columns.events or table.columns.exposure):
            raise Refusal(
                f'Each row of a register is one event, so its column "{count}" would not be read. '
                "If the file holds counts, take out row_is_event."
            )


def _read(
    cells: CellSheet,
    file: str,
    layout: Layout,
    selection: Selection,
    parsed: ParsedFiles,
    register: Register | None,
) -> None:
    """Add a block for each set of columns in each part of the sheet."""
    sheet = cells.sheet
    events = RegisterSheet(sheet, file, layout, parsed, register) if register else None
    times = sorted(events.times.values()) if events else []
    column_sets = (
        [events.column_set] if events else find_column_sets(sheet, file, layout, parsed.wanted)
    )
    _require_years(sheet, column_sets, parsed.wanted)
    figures = sorted({place for each in column_sets for place in each.figures.values()})
    sources = {at for each in column_sets for at in (*each.labels.values(), *each.filters.values())}
    places = sorted({*figures, *times, *(at for at in sources if isinstance(at, int))})
    formats = infer_formats(sheet, layout, numbers=figures, times=times)
    parsed.detected.setdefault(sheet.name, {}).update(sheet.detected | formats.detected)
    _note_unused(sheet, places, column_sets, parsed)
    blocks = []
    for rows in read_in_turn(sheet, places):
        parsed.add_unsplit(rows.faults, register)
        columns = dict(zip(places, rows.columns, strict=True))
        part = _PartColumns(cells, rows.lines, columns, formats)
        for column_set in column_sets if len(rows.lines) else ():
            kept = np.ones(len(rows.lines), bool)
            for name, at in column_set.filters.items():
                kept &= selection.keeps(layout, name, part.labels(at))
            if not kept.all():
                parsed.left_out.setdefault(sheet.name, []).append(rows.lines[~kept])
            block = part.block(column_set, kept, layout, parsed) if kept.any() else None
            if events:
                events.note_years_left_out(part.labels, columns, ~kept, formats)
                events.count(block, columns, kept, formats)
            elif block:
                blocks.append(block)
    parsed.blocks += events.blocks() if events else with_open_age_named(blocks, parsed)
    filtered = {name for each in column_sets for name in each.filters}
    for name in sorted({*layout.only, *layout.leave_out} - filtered):
        parsed.unfiltered.setdefault(name, sheet.name)
    if cells.publisher:
        parsed.note(f"The layout of {cells.publisher} was recognised.")


def _require_years(sheet: Sheet, column_sets: list[ColumnSet], wanted: FigureRoles) -> None:
    clocks = ("age", *wanted.clocks)
    for at in {each.labels.get(clock) for each in column_sets for clock in clocks}:
        if isinstance(at, int) and years_in(unit := sheet.unit(at)) != 1:
            raise Refusal(f'{sheet.name}: {sheet.header[at]} is in "{unit}". Give it in years.')


def _note_unused(
    sheet: Sheet, places: list[int], column_sets: list[ColumnSet], parsed: ParsedFiles
) -> None:
    used = {"", *(sheet.header[at] for at in places)}
    unused = [text for text in dict.fromkeys(sheet.header) if text not in used]
    parsed.unused_columns[sheet.name] = unused
    for clock in ("age", *parsed.wanted.clocks) if unused else ():
        if any(isinstance(each.labels.get(clock), str) for each in column_sets):
            kind = clock.replace("_", " ")
            parsed.note(
                f"{sheet.name}: columns that are no {kind}s are not read: {listing(unused)}."
            )


@dataclass(frozen=True)
class _PartColumns:
    """Some rows of a sheet. A column of labels is parsed once, however many sets share it."""

    cells: CellSheet
    lines: Integers
    columns: dict[int, pa.Array]
    formats: ValueFormats
    _labels: dict[int, Labels] = field(default_factory=dict)

    def labels(self, at: int | str) -> Labels:
        if isinstance(at, str):
            return Labels.same(at, len(self.lines))
        if at not in self._labels:
            written = parse_labels(self.columns[at])
            texts = list(map(self.cells.relabel, written.texts))
            self._labels[at] = Labels(written.codes.astype(np.int32), texts)
        return self._labels[at]

    def block(
        self, column_set: ColumnSet, kept: Mask, layout: Layout, parsed: ParsedFiles
    ) -> FigureBlock:
        rows = slice(None) if kept.all() else kept
        header, name = self.cells.sheet.header, self.cells.sheet.name
        values, checked = {}, CheckedRows(name, self.lines)
        for kind, at in (column_set.labels | column_set.filters).items():
            checked.reject_labels(
                self.labels(at), header[at] if isinstance(at, int) else kind, kept
            )
        for role, place in column_set.figures.items():
            numbers = parse_numbers(self.columns[place], self.formats)
            if layout.zero_marks:
                zero = parse_labels(self.columns[place]).where(layout.zero_marks)
                figures = np.where(zero, 0, numbers.values)
                numbers = Numbers(figures, numbers.blank & ~zero, numbers.unreadable & ~zero)
            values[role] = numbers.values[rows]
            unit = self.cells.sheet.unit(place)
            if role in _SCALED:
                is_fraction = place in self.cells.sheet.percentages
                stated = ("", "") if is_fraction else (header[place], unit)
                per = layout.per or _scale(*stated, parsed.detected[name])
                values[role] = values[role] / per
            if (factor := _factor(role, unit, name)) != 1:
                values[role] = values[role] * factor
                parsed.note(f'{name}: {role} is in "{unit}", so it is multiplied by {factor:,.6g}.')
            self._reject_unreadable(checked, role, place, numbers.unreadable & kept)
        labels = {kind: self.labels(at) for kind, at in column_set.labels.items()}
        for kind, each in labels.items():
            if kind not in column_set.unlisted:
                checked.reject_long(each, kind, kept)
        parsed.faults += checked.faults
        labels = {kind: Labels(each.codes[rows], each.texts) for kind, each in labels.items()}
        places = column_set.labels | column_set.figures
        columns = {role: header[at] for role, at in places.items() if isinstance(at, int)}
        block = FigureBlock(
            name, self.lines[rows], labels, values, columns, checked.bad[rows], column_set.unlisted
        )
        if "exposure" in values:
            block = replace(block, population_at=layout.population_at)
        if layout.row_is_event and "age" in labels:
            block.labels["age"] = whole_ages(labels["age"])
        _refuse_identifiers(block, parsed.wanted)
        return block

    def _reject_unreadable(self, rows: CheckedRows, role: str, place: int, where: Mask) -> None:
        cells, name = self.columns[place], self.cells.sheet.header[place]
        rows.reject(
            where,
            f"unreadable {role}",
            lambda row: f'{name} "{cell_text(cells, row)}" is no number',
            "Write a number, or leave it blank if it is not known.",
        )
        reject_mixed_formats(rows, "decimal", self.formats, name, cells, where)


def _factor(role: str, unit: str, file: str) -> float:
    """What brings figures to years and to single lives. A rate's scale is left to `per`."""
    if not unit:
        return 1
    if role == "rate":
        return 1 / years_in(unit)
    if role not in _SCALED:
        if multiple(unit) < 1:
            raise Refusal(f'{file}: {role} is in "{unit}", as a rate is. Check kind and columns.')
        return multiple(unit) * (years_in(unit) if role in _TIMES else 1)
    if years_in(unit) != 1:
        raise Refusal(f'{file}: {role} is in "{unit}". Give it for a whole year.')
    return 1


def _scale(header: str, unit: str, detected: dict[str, str]) -> float:
    if (size := multiple(unit)) != 1:
        # No rate comes in thousands, so "x 1000" says what has been done to it.
        detected["per"] = f"{max(size, 1 / size):.0f}"
        return float(detected["per"])
    for pattern, scale in _SCALES.items():
        if re.search(pattern, header.replace("_", " "), re.IGNORECASE):
            detected["per"] = str(scale)
            return scale
    return 1


def _refuse_identifiers(block: FigureBlock, wanted: FigureRoles) -> None:
    """Stop at the first part that shows a column to have far too many labels."""
    for name, labels in block.labels.items():
        if len(labels.texts) <= MOST_CLASS_LABELS or name in ("cause", *block.unlisted):
            continue
        count = len(np.unique(labels.codes))
        if name not in wanted.axes:
            check_size(1, 1, 1, count)
        elif count > MOST_CLASS_LABELS:
            raise Refusal(
                f'{block.file}: the column "{block.columns[name]}" has more than '
                f"{MOST_CLASS_LABELS:,} different labels, too many for the classes of a table. "
                'If a row is one person or policy, set kind = "records" under [input].'
            )
