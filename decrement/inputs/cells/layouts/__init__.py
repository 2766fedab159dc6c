"""The ways in which files lay out a table of cells."""

from dataclasses import replace

import xarray as xr

from decrement.config.input import Layout, TableSource
from decrement.errors import Refusal, listing
from decrement.inputs import faults
from decrement.inputs.cells.layouts.arrays import is_netcdf, open_dataset, open_netcdf
from decrement.inputs.cells.layouts.columns import Selection, read_columns
from decrement.inputs.cells.layouts.hmd import recognise_hfd, recognise_hmd
from decrement.inputs.cells.layouts.known import Known
from decrement.inputs.cells.layouts.plan import no_column, plan
from decrement.inputs.cells.layouts.wonder import recognise_wonder
from decrement.inputs.cells.layouts.xtbml import is_xtbml, open_xtbml
from decrement.inputs.cells.long_table import AXES, FigureRoles, ParsedFiles
from decrement.inputs.files.find import InputFile, find_files
from decrement.inputs.files.opening import open_sheets

# Formats that are not sheets, each known by its first bytes.
FORMATS = [(is_netcdf, open_netcdf), (is_xtbml, open_xtbml)]
# Publishers whose sheets need no columns named.
PUBLISHERS = [recognise_hmd, recognise_hfd, recognise_wonder]


def read_layouts(source: TableSource, wanted: FigureRoles) -> ParsedFiles:
    """The wanted figures of every file of the source."""
    _refuse_other_roles(source, wanted)
    reading, selection = ParsedFiles(), Selection()
    alone = len(find_files(source)) == 1
    sheets = []
    for layout in source.layouts():
        for file in find_files(layout):
            for known in _open(file, layout, wanted, reading, alone):
                _read(known, file, known.under(layout), wanted, selection, reading)
                sheets.append(replace(known.sheet, parts=[]))
    selection.require_all_met()
    if not reading.blocks:
        if reading.faults:
            raise faults.refusal(reading.faults, faults.NO_ROW_LEFT)
        raise Refusal(f"{listing(sheet.name for sheet in sheets)}: there are no rows to read.")

    roles = {role for block in reading.blocks for role in block.values}
    named = {role: getattr(source.columns, role) for role in wanted.roles}
    for role in (*wanted.needed, *(role for role in wanted.optional if named[role])):
        if role not in roles:
            raise no_column(sheets[0], [named[role] or role], role)
    if len(given := sorted(roles & set(wanted.one_of))) > 1:
        raise Refusal(f"The files give both {given[0]} and {given[1]}. Give one of them in all.")
    return reading


def _refuse_other_roles(source: TableSource, wanted: FigureRoles) -> None:
    """A column named for a role that is not read would be passed over in silence."""
    roles = (*AXES, "group", *wanted.roles)
    for layout in source.layouts():
        for role in layout.columns.model_dump(exclude_none=True, exclude=set(roles)):
            raise Refusal(
                f"{role} under columns is no role of this table, whose roles are "
                f"{listing(roles, most=20)}. Take it out, or check kind under [input]."
            )


def _open(
    file: InputFile, layout: Layout, wanted: FigureRoles, reading: ParsedFiles, alone: bool
) -> list[Known]:
    if isinstance(file.data, xr.Dataset):
        return open_dataset(file.name, file.data, layout, wanted)
    if file.data is None:
        with file.open() as stream:
            start = stream.read(4096)
        for is_format, open_format in FORMATS:
            if is_format(start):
                return open_format(file, layout, wanted, reading, alone)
    return [
        next(
            filter(None, (see(sheet, layout, wanted, reading) for see in PUBLISHERS)), Known(sheet)
        )
        for sheet in open_sheets(file, layout)
    ]


def _read(
    known: Known,
    file: InputFile,
    layout: Layout,
    wanted: FigureRoles,
    selection: Selection,
    reading: ParsedFiles,
) -> None:
    pieces = plan(known.sheet, file.name, layout, wanted)
    blocks = read_columns(known.sheet, pieces, layout, known.relabel, selection, reading)
    reading.blocks += blocks
    if known.publisher:
        reading.note(f"The layout of {known.publisher} was recognised.")
    if known.select is not None and blocks:
        labels = {name: each.texts[0] for name, each in blocks[0].labels.items()}
        reading.select.append((labels, known.select))
