"""Notices a file that changes its way of writing after the rows that settled its style.

Setting its unreadable rows aside would not do: those that can be read both ways would be misread.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from decrement.inputs.faults import Fault
from decrement.inputs.files.dates import parse_dates
from decrement.inputs.files.labels import cell_text, quotable
from decrement.inputs.files.numbers import parse_numbers
from decrement.inputs.files.style import SLIPS, Style
from decrement.models.arrays import Integers, Mask

_FEWEST = 100


def change_of_style(
    key: str, style: Style, cells: pa.Array, unreadable: Mask, lines: Integers, file: str, name: str
) -> list[Fault]:
    """A fault, if more than a few of a column's cells need the other answer to a guessed key."""
    fewest = max(_FEWEST, SLIPS * len(cells))
    if key not in style.rivals or np.count_nonzero(unreadable) < fewest:
        return []
    rival = style.rivals[key]
    if key == "decimal":
        still_unreadable = parse_numbers(cells, replace(style, decimal=rival)).unreadable
    else:
        still_unreadable = parse_dates(cells, replace(style, date_order=rival)).unreadable
    rows = np.flatnonzero(unreadable & ~still_unreadable)
    if len(rows) < fewest:
        return []
    example = (
        f'{quotable(name)} "{cell_text(cells, rows[0])}" needs {key} = "{rival}", '
        f'but the first rows are read with "{getattr(style, key)}"'
    )
    mend = f"Write them all in one way, or set {key} to have the others treated as bad rows."
    return [Fault(file, f"mixed {key}", example, lines[rows], mend, must_be_mended=True)]
