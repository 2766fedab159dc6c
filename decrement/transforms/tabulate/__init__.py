"""The tabulate stage: from spells or cells to events and exposure on the study's grid.

Records need not fit in memory. `sum_spells` is run on each part of them, wherever that part is
read, and the stage's function is handed the total.
"""

import xarray as xr

from decrement.config.study import Study, Tabulation
from decrement.datasets.table import described
from decrement.datasets.tally import SpellSums
from decrement.datasets.variables import TABULATED
from decrement.datasets.window import Cells
from decrement.transforms.stage import Stage
from decrement.transforms.standard.basis import SIDE_TABLES
from decrement.transforms.tabulate.assemble import assemble
from decrement.transforms.tabulate.cells import regrid


def tabulate(given: SpellSums | Cells, settings: Tabulation) -> xr.Dataset:
    """The table of the sums over all records, or of the input's own cells."""
    table = assemble(given, settings) if isinstance(given, SpellSums) else regrid(given)
    time = settings.time
    return described(
        table, kind=settings.input.kind, scale=time.scale, step=time.step, age_basis=time.age_basis
    )


STAGE = Stage(
    name="tabulate",
    settings=Study.tabulation,
    function=tabulate,
    adds=TABULATED,
    side_tables=SIDE_TABLES,
)
