"""Keeps track of the bad rows in a block of records."""

import numpy as np
import pyarrow as pa

from decrement.inputs.faults import Fault
from decrement.inputs.files.dates import Dates, parse_dates
from decrement.inputs.files.labels import cell_text, quotable
from decrement.inputs.files.mixing import change_of_style
from decrement.inputs.files.numbers import Numbers, parse_numbers
from decrement.inputs.files.sheet import Rows
from decrement.inputs.records.layout import Layout
from decrement.models.arrays import Mask


class Inspection:
    """A block of rows under inspection. A row is listed once, under its first fault."""

    def __init__(self, rows: Rows, layout: Layout) -> None:
        self.layout, self.lines = layout, rows.lines
        self.bad = np.zeros(len(rows.lines), dtype=bool)
        self.faults = list(rows.faults)
        self.remarks: dict[str, int] = {}
        self._columns = dict(zip(layout.columns, rows.columns, strict=True))

    def column(self, role_or_place: str | int) -> pa.Array:
        """The cells of a role, or of a place in the header."""
        if isinstance(role_or_place, str):
            role_or_place = self.layout.places[role_or_place]
        return self._columns[role_or_place]

    def dates(self, role: str) -> Dates:
        """The cells of a role as dates."""
        dates = parse_dates(self.column(role), self.layout.style)
        self._check_style("date_order", role, dates.unreadable)
        return dates

    def numbers(self, role: str) -> Numbers:
        """The cells of a role as numbers."""
        numbers = parse_numbers(self.column(role), self.layout.style)
        self._check_style("decimal", role, numbers.unreadable)
        return numbers

    def reject(self, where: Mask, reason: str, example: str, mend: str = "") -> None:
        """Note a fault. In `example`, a role in braces stands for its column and value."""
        if not where.any() or not (rows := np.flatnonzero(where & ~self.bad)).size:
            return
        cells = {role: self._quote(role, rows[0]) for role in self.layout.places}
        self.faults.append(
            Fault(self.layout.file, reason, example.format_map(cells), self.lines[rows], mend)
        )
        self.bad[rows] = True

    def remark(self, where: Mask, text: str) -> None:
        """Count rows that are used but deserve a warning."""
        if rows := int(np.count_nonzero(where & ~self.bad)):
            self.remarks[text] = rows

    def _check_style(self, key: str, role: str, unreadable: Mask) -> None:
        layout, cells = self.layout, self.column(role)
        name = layout.header[layout.places[role]]
        self.faults += change_of_style(
            key, layout.style, cells, unreadable, self.lines, layout.file, name
        )

    def _quote(self, role: str, row: int) -> str:
        name, text = self.layout.header[self.layout.places[role]], cell_text(self.column(role), row)
        return quotable(name) + (f' "{text}"' if text else "")
