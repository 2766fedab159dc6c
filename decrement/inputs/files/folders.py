"""Tables that Spark, Hive, Arrow and DuckDB write as folders, whose names hold columns."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from decrement.errors import Refusal
from decrement.inputs.files.sheet import Part, Rows, Sheet, WrappedPart

# What these programs leave beside the files of data.
BOOKKEEPING = re.compile(r"_SUCCESS|_(common_)?metadata|_(committed|started)_.*|.*\.crc")
_NULL = "__HIVE_DEFAULT_PARTITION__"
_LOGS = {
    r"(^|/)_delta_log/": "a Delta",
    r"(^|/)\.hoodie/": "a Hudi",
    r"(^|/)metadata/[^/]*\.metadata\.json$": "an Iceberg",
}


@dataclass(frozen=True)
class PartInFolder(WrappedPart):
    """A part of `width` columns, followed by those that the folders' names give."""

    width: int
    values: tuple[str, ...]

    def read(self, columns: Sequence[int]) -> Rows:
        own = [place for place in columns if place < self.width]
        rows = self.part.read(own)
        cells = dict(zip(own, rows.columns, strict=True))
        first = np.zeros(len(rows.lines), np.int8)
        for place, value in enumerate(self.values, start=self.width):
            cells[place] = pa.DictionaryArray.from_arrays(first, [value], safe=False)
        return replace(rows, columns=[cells[place] for place in columns])


def data_files(paths: Iterable[str], folder: str) -> list[str]:
    """Of the paths within a folder, those that are not hidden like `_SUCCESS` and `_temporary`."""
    paths = sorted(paths)
    for pattern, kind in _LOGS.items():
        if any(re.search(pattern, path) for path in paths):
            raise Refusal(
                f"{folder} is {kind} table, whose files may hold rows that have been changed or "
                "deleted since. Export it as plain Parquet."
            )
    return [path for path in paths if not re.search(r"(^|/)(\.|_[^/=]*(/|$))", path)]


def folder_columns(path: str) -> dict[str, str]:
    """The columns that a path such as `sex=F/year=2020/part.parquet` gives its file."""
    pairs = (folder.partition("=") for folder in path.split("/")[:-1])
    return {
        unquote(name): "" if value == _NULL else unquote(value)
        for name, mark, value in pairs
        if name and mark
    }


def with_folder_columns(sheet: Sheet, path: str) -> Sheet:
    """The sheet with those of its path's columns that it does not hold itself."""
    more = {name: text for name, text in folder_columns(path).items() if not sheet.find_all(name)}
    if not more:
        return sheet
    width, values = len(sheet.header), tuple(more.values())
    parts: list[Part] = [PartInFolder(part, width, values) for part in sheet.parts]
    return replace(sheet, header=[*sheet.header, *more], parts=parts)
