"""Read and check the file of episodes: events that recur in the lives of the records."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decrement.config.episodes import Episodes
from decrement.config.refusal import Refusal, suggest
from decrement.datasets.faults import Fault
from decrement.datasets.files.dates import parse_dates
from decrement.datasets.files.find import InputFile
from decrement.datasets.files.labels import SPACES, as_text, cell_text
from decrement.datasets.files.numbers import parse_numbers
from decrement.datasets.files.opening import open_sheets, read_whole
from decrement.datasets.files.settling import settle
from decrement.datasets.files.sheet import Sheet
from decrement.datasets.files.style import Style
from decrement.models.arrays import Array, Integers, Mask


@dataclass(frozen=True)
class EpisodeLog:
    """The sound episodes, in order of life and start. Times are as the file gives them."""

    ids: pa.Array
    """Each life's `id`, once."""
    life: Integers
    """A place in `ids`."""
    start: Array
    end: Array
    """The start if the file has no ends; infinite if the life has not returned."""
    dated: bool
    """Whether the times are days since 1970, and not years."""
    sheets: list[str]
    sheet: Integers
    """A place in `sheets`."""
    lines: Integers

    def faults(
        self, bad: Mask, reason: str, example: Callable[[int], str], mend: str
    ) -> list[Fault]:
        """These episodes as one fault for each sheet."""
        found = []
        for place, name in enumerate(self.sheets):
            rows = np.flatnonzero(bad & (self.sheet == place))
            if len(rows):
                rows = rows[np.argsort(self.lines[rows])]
                found.append(Fault(name, reason, example(rows[0]), self.lines[rows], mend))
        return found
