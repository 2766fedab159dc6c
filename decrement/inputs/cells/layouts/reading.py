"""Reading the files of a table of cells, long or wide, into blocks of labelled figures."""

from dataclasses import replace
from functools import partial

import numpy as np

from decrement.config.input import Layout, TableSource
from decrement.errors import Refusal, listing
from decrement.inputs import faults
from decrement.inputs.cells.derived_groups import drop_unshared
from decrement.inputs.cells.layouts.column_sets import (
    CellSheet,
    ColumnSet,
    find_column_sets,
    no_column,
)
from decrement.inputs.cells.layouts.eurostat import with_open_age_named
from decrement.inputs.cells.layouts.figures import PartColumns
from decrement.inputs.cells.layouts.registers import TIME_ROLES, RegisterSheet
from decrement.inputs.cells.long_table import (
    COHORT,
    FigureRoles,
    ParsedFiles,
    Register,
)
from decrement.inputs.cells.placing import marks_total
from decrement.inputs.derived import require_sources, with_new_labels
from decrement.inputs.files.find import find_files
from decrement.inputs.files.inference import infer_formats
from decrement.inputs.files.sheet import Sheet, folded_name, read_in_turn
from decrement.inputs.files.units import years_in
from decrement.inputs.readers import open_cells
from decrement.inputs.selection import Selection


def read_layouts(source: TableSource, wanted: FigureRoles) -> ParsedFiles:
    """The wanted figures of every file of the source."""
    _refuse_other_roles(source, wanted)
    parsed, selection = ParsedFiles(wanted), Selection()
    alone = len(find_files(source)) == 1
    is_total = partial(marks_total, source=source)
    sheets, layouts = [], []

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
                sheet = with_new_labels(cells.sheet, keys, cells.relabel, is_total)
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
        if others := [*layout.columns.model_dump(exclude_none=True, exclude=set(roles))]:
            raise Refusal(
                f"{others[0]} under columns is no role of this table, whose roles are "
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
        part = PartColumns(cells, rows.lines, columns, formats)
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
