"""Tables of cells: exposures, movements, probabilities, and the tables that stages refer to."""

from decrement.datasets.cells.kinds import read_cells
from decrement.datasets.cells.reference import read_reference

__all__ = ["read_cells", "read_reference"]
