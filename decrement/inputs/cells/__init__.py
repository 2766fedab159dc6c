"""Tables of cells: exposures, movements, probabilities, and the tables that stages refer to."""

from decrement.inputs.cells.kinds import read_cells
from decrement.inputs.cells.reference import read_reference

__all__ = ["read_cells", "read_reference"]
