"""Put what the layouts found on a grid, with every check on the way."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import xarray as xr

from decrement.config.input import TableSource
from decrement.datasets.table import check_size, empty_table
from decrement.errors import Refusal
from decrement.inputs import faults
from decrement.inputs.causes import CauseMap
from decrement.inputs.cells import checks
from decrement.inputs.cells.block import AXES, BY_CAUSE, Block, Reading
from decrement.inputs.cells.codes import Codes, cause_codes
from decrement.inputs.cells.entries import Entries
from decrement.inputs.cells.filling import fill
from decrement.inputs.cells.gathering import Gathering, gather
from decrement.inputs.cells.placing import Placement, place
from decrement.inputs.cells.totals import check_totals
from decrement.inputs.files.labels import lookalike_warnings
from decrement.models.arrays import Array


@dataclass(frozen=True)
class Assembly:
    """The entries, and the arrays that they fill."""

    entries: Entries
    placement: Placement
    codes: Codes
    gathering: Gathering
    cubes: dict[str, Array]
    faults: list[faults.Fault]

    def axes(self) -> xr.Dataset:
        """The table with no variable on it."""
        placement = self.placement
        return empty_table(
            age=placement.ages.lower,
            age_width=placement.ages.width,
            calendar=placement.years.lower,
            calendar_width=placement.years.width,
            causes=self.gathering.causes,
            groups=placement.groups,
            group_columns=placement.group_columns,
        )


def assemble(
    reading: Reading,
    source: TableSource,
    causes: CauseMap,
    *,
    on_bad_row: str = "refuse",
    hint: str = "",
    events_recur: bool = False,
) -> Assembly:
    """Bad entries are refused with the `hint`, or else are set aside and left unreported."""
    entries = Entries(reading.blocks, _label_names(reading.blocks))
    reading.blocks.clear()
    pa.default_memory_pool().release_unused()
    role = next(role for role in BY_CAUSE if role in entries.values)

    def refuse() -> Refusal:
        return faults.refusal([*reading.faults, *entries.faults], hint * (on_bad_row == "refuse"))

    placement = place(entries, source, reading)
    checks.check_figures(entries, placement)
    if not all((len(placement.ages.lower), len(placement.years.lower), placement.groups)):
        raise refuse() if entries.faults else Refusal(f"{entries.place(0)}: no row has an age.")
    codes = cause_codes(entries, role, source, causes)
    among = entries.having(role)
    checks.check_repeats(entries, among, placement, codes.labels, reading.unused_columns)
    checks.check_shared(entries, role, placement, reading.unused_columns)
    gathering = gather(entries, role, placement, codes, causes, reading)
    if not gathering.causes:
        raise refuse() if entries.faults else Refusal(f"{entries.place(0)}: no row has a cause.")
    ages, periods, groups = placement.shape
    check_size(ages - 1, periods, len(gathering.causes), groups)
    for labels in (gathering.causes, *zip(*placement.groups, strict=True)):
        for text in lookalike_warnings(labels):
            reading.note(text, warning=True)
    check_totals(entries, placement, codes, gathering, reading)

    cubes = fill(entries, placement, gathering, source.absent == "zero", reading)
    impossible = checks.check_cells(entries, placement, cubes, events_recur)
    for cube in cubes.values():
        cube[impossible] = np.nan
    found = [*reading.faults, *entries.faults]
    faults.refuse_faults(found, on_bad_row, hint)
    return Assembly(entries, placement, codes, gathering, cubes, found)


def _label_names(blocks: list[Block]) -> list[str]:
    """The kinds of label. Only the cause may be absent from some blocks."""
    names = list(dict.fromkeys(name for block in blocks for name in block.labels))
    for name in (name for name in names if name != "cause"):
        for lacking in (block for block in blocks if name not in block.labels):
            having = next(block for block in blocks if name in block.labels)
            raise Refusal(
                f"{having.file} has a {name}, but {lacking.file} has none. Add the column, or "
                f'give the label for the whole file, as in labels = {{{name} = "..."}}.'
            )
    return [name for name in AXES if name in names] + [name for name in names if name not in AXES]
