"""A part of a text file: the rows that start in a range of its bytes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from decrement.inputs.files import limits, quoting
from decrement.inputs.files.copies import Content
from decrement.inputs.files.delimited import Block
from decrement.inputs.files.dialect import Dialect
from decrement.inputs.files.sheet import Part, Rows, Sheet

# With so many bytes for each worker, compiled code saves the time that it takes to load.
WORTH_COMPILING = 100 * limits.MEGABYTE


@dataclass(frozen=True)
class ByteRange:
    """The rows that start between two offsets in the `body` of a file."""

    file: Content
    dialect: Dialect
    body: range
    start: int
    stop: int
    lines_before: int = 0
    compiled: bool = False
    """Whether to try compiled code first, which may give a column a type; see `plain`."""

    def read(self, columns: Sequence[int]) -> Rows:
        name, separator = self.file.name, self.dialect.separator
        with self.file.open() as stream:
            start, stop = (
                quoting.row_start(stream, offset, self.body, separator, name)
                for offset in (self.start, self.stop)
            )
            data = quoting.read_range(stream, start, stop)
        quoting.check_line_lengths(data, name)
        return Block(name, self.dialect, data, self.lines_before).rows(columns, self.compiled)


def worth_compiling(sheets: Iterable[Sheet], workers: int) -> bool:
    """Whether the sheets hold so much text that compiled code would be through them sooner."""
    ranges = (part for sheet in sheets for part in sheet.parts if isinstance(part, ByteRange))
    return sum(part.stop - part.start for part in ranges) >= WORTH_COMPILING * workers


def with_compiled_code(part: Part) -> Part:
    """The part, to be split by compiled code if it is text."""
    return replace(part, compiled=True) if isinstance(part, ByteRange) else part
