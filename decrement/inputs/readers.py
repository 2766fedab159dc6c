"""Opening a file of any format as sheets. The format is told by the content, not by the name."""

import re
from collections.abc import Callable

from decrement.config.source import Source
from decrement.errors import Refusal
from decrement.inputs.files import unpacking
from decrement.inputs.files.columnar import open_parquet, open_sas, open_sas_transport, open_stata
from decrement.inputs.files.find import InputFile
from decrement.inputs.files.frames import open_frame
from decrement.inputs.files.sheet import Sheet
from decrement.inputs.files.text import open_text
from decrement.inputs.files.unpacking import Content
from decrement.inputs.files.workbook import open_workbook
from decrement.inputs.files.workbook_scan import ODS_CONTENT, XLSX_INDEX

Opener = Callable[[Content, Source], list[Sheet]]

# How each format starts, and what opens it. Anything else is taken for text.
FORMATS: dict[bytes, Opener] = {
    rb"PAR1[\0-\x1f]": open_parquet,
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": open_workbook,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": open_stata,
    rb"\0{12}\xc2\xea\x81\x60": open_sas,
    rb"HEADER RECORD\*{7}LIB": open_sas_transport,
}
# Keys that would be ignored in silence if the file were of another format.
_KEYS_OF_FORMATS: dict[str, tuple[Opener, ...]] = {
    "range": (open_workbook,),
    "column_names": (open_workbook, open_text),
}


def open_sheets(file: InputFile, source: Source) -> list[Sheet]:
    """The tables in a file: one, unless the study names several sheets or members."""
    if file.data is not None:
        return open_frame(file)
    content = unpacking.decompressed(file, _start(file))
    if not _is_archive(content):
        return _open(content, source)
    sheets = []
    for name, member in unpacking.members(content, source).items():
        if _is_archive(member):
            raise Refusal(f"{member.name} is an archive within an archive. Unpack it first.")
        for sheet in _open(member, source):
            if not source.member:
                sheet.detected["member"] = name
            sheets.append(sheet)
    return sheets


def _open(content: Content, source: Source) -> list[Sheet]:
    start = _start(content)
    opener = next((each for magic, each in FORMATS.items() if re.match(magic, start)), open_text)
    for key, openers in _KEYS_OF_FORMATS.items():
        if getattr(source, key) and opener not in openers:
            raise Refusal(f"{key} does not apply to a file such as {content.name}. Remove it.")
    return opener(content, source)


def _start(content: Content) -> bytes:
    with content.open() as stream:
        return stream.read(64)


def _is_archive(content: Content) -> bool:
    """Whether this is a zip file, and not a workbook, which is one too."""
    if not _start(content).startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return False
    with unpacking.open_zip(content) as archive:
        names = set(archive.namelist())
    if "xl/workbook.bin" in names:
        raise Refusal(f"{content.name} is a binary workbook. Save it as xlsx or CSV.")
    return XLSX_INDEX not in names and not {ODS_CONTENT, "mimetype"} <= names
