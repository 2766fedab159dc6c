"""The table of readers, through which every file is opened: records, cells and side tables.

A file's format is told by its content, not by its name, and after any compression is undone.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import xarray as xr

from decrement.config.input import Layout
from decrement.config.source import FILE_KEYS, Source
from decrement.errors import Refusal
from decrement.inputs.cells.layouts.column_sets import CellSheet
from decrement.inputs.cells.layouts.label_columns import with_label_columns
from decrement.inputs.cells.layouts.netcdf import open_dataset, open_netcdf
from decrement.inputs.cells.layouts.publishers import recognise_hfd, recognise_hmd, recognise_wonder
from decrement.inputs.cells.layouts.xtbml import open_xtbml
from decrement.inputs.cells.long_table import ParsedFiles
from decrement.inputs.derived import require_sources, with_new_labels
from decrement.inputs.files.columnar import open_parquet
from decrement.inputs.files.find import InputFile
from decrement.inputs.files.folders import with_folder_columns
from decrement.inputs.files.frames import frame_sheet
from decrement.inputs.files.sas import open_sas, open_sas_transport, refuse_cport
from decrement.inputs.files.sheet import KeyNeeded, Sheet
from decrement.inputs.files.stata import open_stata
from decrement.inputs.files.text import open_text
from decrement.inputs.files.unpacking import (
    Content,
    decompressed,
    first_bytes,
    members,
    open_zip,
    path_of,
)
from decrement.inputs.files.workbook import open_workbook
from decrement.inputs.files.workbook_scan import ODS_CONTENT, XLSB_INDEX, XLSX_INDEX


@dataclass(frozen=True)
class RowFormat:
    """A format that holds a header and rows, and so serves any kind of input."""

    start: bytes
    """A regular expression for the first bytes of such a file."""
    open: Callable[[Content, Source], list[Sheet]]
    keys: tuple[str, ...] = ()
    """Those of the study's `FILE_KEYS` and of `_LAYOUT_KEYS` that it heeds."""


@dataclass(frozen=True)
class CellFormat:
    """A format that holds only tables of cells, and says itself what their axes are."""

    start: bytes
    open: Callable[[Content, Layout, ParsedFiles], list[CellSheet]]
    name: str
    kind: str
    """The kind of input that such a file usually is."""
    keys: tuple[str, ...] = ("member", "encoding")


# A file whose format does not heed one of these is refused. An idle file key is only warned of.
_LAYOUT_KEYS = ("range", "column_names")
_SHEET_KEYS = ("encoding", "title_rows", "footer_rows", "column_names")

# The first format that fits is used, so text, which any file fits, is the last of them.
READERS: list[RowFormat | CellFormat] = [
    CellFormat(rb"\x89HDF|CDF[\x01\x02\x05]", open_netcdf, "netCDF", "exposures"),
    CellFormat(rb"(?s)[\0\s\xbb-\xff]*<.*X\0*T\0*b\0*M\0*L", open_xtbml, "XTbML", "probabilities"),
    RowFormat(rb"PAR1[\0-\x1f]", open_parquet),
    RowFormat(rb"PK\x03\x04|\xd0\xcf\x11\xe0", open_workbook, (*_SHEET_KEYS, "sheet", "range")),
    RowFormat(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", open_stata, ("encoding",)),
    RowFormat(rb"\0{12}\xc2\xea\x81\x60", open_sas, ("encoding",)),
    RowFormat(rb"HEADER RECORD\*{7}LIB", open_sas_transport, ("encoding", "sheet")),
    RowFormat(rb"\*\*COMPRESSED\*\* ", refuse_cport),
    RowFormat(rb"", open_text, (*_SHEET_KEYS, "separator")),
]
# Each tells one publisher's sheets of cells, in any format of rows, and names their columns.
PUBLISHERS = [recognise_hmd, recognise_hfd, recognise_wonder]


def open_sheets(file: Content, source: Source) -> list[Sheet]:
    """The tables of rows in a file: one, unless the study names several sheets or members."""
    sheets = _own_sheets(file, source)
    for sheet in sheets:
        require_sources([sheet], [source], set())
    return [with_new_labels(sheet, source) for sheet in sheets]


def _own_sheets(file: Content, source: Source) -> list[Sheet]:
    if isinstance(file, InputFile) and file.data is not None:
        if isinstance(file.data, xr.Dataset):
            raise _holds_only_cells(file.name, "an xarray Dataset", "exposures")
        return [frame_sheet(file.name, file.data)]
    sheets = []
    for content, reader, detected in _contents(file, source):
        if isinstance(reader, CellFormat):
            raise _holds_only_cells(content.name, reader.name, reader.kind)
        for sheet in _open_rows(reader, content, source):
            sheet.detected.update(detected)
            sheets.append(sheet)
    return sheets


def open_cells(file: InputFile, layout: Layout, parsed: ParsedFiles) -> list[CellSheet]:
    """The tables of cells in a file, each with what its format or publisher says of it."""
    if isinstance(file.data, xr.Dataset):
        return open_dataset(file.name, file.data, layout, parsed)
    if file.data is not None:
        return [as_cells(frame_sheet(file.name, file.data), layout, parsed)]
    tables = []
    for content, reader, detected in _contents(file, layout):
        if isinstance(reader, CellFormat):
            opened = reader.open(content, layout, parsed)
        else:
            sheets = _open_rows(reader, content, layout)
            opened = [as_cells(sheet, layout, parsed) for sheet in sheets]
        for cells in opened:
            cells.sheet.detected.update(detected)
        tables += opened
    return tables


def as_cells(sheet: Sheet, layout: Layout, parsed: ParsedFiles) -> CellSheet:
    """A sheet with the keys of the first publisher that recognises it, or else with none."""
    found = (recognise(sheet, layout, parsed) for recognise in PUBLISHERS)
    return next(filter(None, found), None) or CellSheet(with_label_columns(sheet, layout, parsed))


def keys_heeded(file: InputFile) -> set[str]:
    """Those of `FILE_KEYS` that may bear on a file; all of them if it would have to be unpacked."""
    if file.data is not None:
        return set()
    if decompressed(file) is not file or _is_archive(file):
        return set(FILE_KEYS)
    return set(_format_of(file).keys)


def _contents(
    file: Content, source: Source
) -> Iterator[tuple[Content, RowFormat | CellFormat, dict[str, str]]]:
    """The file unpacked, or its chosen members; each with its format and the keys detected."""
    content = decompressed(file)
    if not _is_archive(content):
        yield content, _format_of(content), {}
        return
    for name, member in members(content, source).items():
        if _is_archive(member):
            raise Refusal(f"{member.name} is an archive within an archive. Unpack it first.")
        yield member, _format_of(member), {} if source.member else {"member": name}


def _format_of(content: Content) -> RowFormat | CellFormat:
    start = first_bytes(content)
    return next(reader for reader in READERS if re.match(reader.start, start))


def _open_rows(reader: RowFormat, content: Content, source: Source) -> list[Sheet]:
    for key in _LAYOUT_KEYS:
        if getattr(source, key) and key not in reader.keys:
            raise Refusal(f"{key} does not apply to a file such as {content.name}. Remove it.")
    return [with_folder_columns(sheet, path_of(content)) for sheet in reader.open(content, source)]


def _holds_only_cells(file: str, format_name: str, kind: str) -> KeyNeeded:
    return KeyNeeded(
        f"{file} is {format_name}, which holds a table of cells and no records. Give a file or "
        f'frame with a row for each record, or set kind = "{kind}" under [input].',
        "kind",
        [kind],
    )


def _is_archive(content: Content) -> bool:
    """Whether this is a zip file, and not a workbook, which is one too."""
    if not first_bytes(content).startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return False
    with open_zip(content) as archive:
        names = set(archive.namelist())
    return not {XLSX_INDEX, XLSB_INDEX} & names and not {ODS_CONTENT, "mimetype"} <= names
