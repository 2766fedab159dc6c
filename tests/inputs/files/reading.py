"""Reading a file in one call, for the tests of the input layer."""

from dataclasses import dataclass

from decrement.config.input import Layout
from decrement.inputs.files.find import find_files
from decrement.inputs.files.inference import infer_formats
from decrement.inputs.files.labels import parse_labels
from decrement.inputs.files.sheet import Sheet, read_whole
from decrement.inputs.files.values import parse_dates
from decrement.inputs.readers import open_sheets


@dataclass
class Read:
    sheet: Sheet
    source: Layout
    rows: list[list[str]]
    lines: list[int]
    faults: list

    @property
    def table(self):
        return [self.sheet.header, *self.rows]

    @property
    def bad_lines(self):
        return sorted(int(line) for fault in self.faults for line in fault.lines)


def read_all(path, **keys):
    source = Layout(path=str(path), **keys)
    return [_read(sheet, source) for f in find_files(source) for sheet in open_sheets(f, source)]


def read(path, **keys):
    (only,) = read_all(path, **keys)
    return only


def read_text(folder, content, **keys):
    path = folder / "input.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read(path, **keys)


def read_frame(frame):
    source = Layout(path=frame)
    return _read(open_sheets(find_files(source)[0], source)[0], source)


def dates_in(path, place):
    """A column of dates as ISO text, None where it is blank and "?" where it is unreadable."""
    only = read(path)
    formats = infer_formats(only.sheet, only.source, times=[place])
    dates = parse_dates(read_whole(only.sheet, [place]).columns[0], formats)
    cells = zip(dates.days.astype("M8[D]"), dates.blank, dates.unreadable, strict=True)
    return [None if blank else "?" if wrong else str(day) for day, blank, wrong in cells]


def _read(sheet, source):
    rows = read_whole(sheet, range(len(sheet.header)))
    cells = zip(*(parse_labels(column).tolist() for column in rows.columns), strict=True)
    return Read(sheet, source, list(map(list, cells)), rows.lines.tolist(), rows.faults)
