"""Tables of cells: exposures, movements, probabilities, and the tables that stages refer to."""

from decrement.inputs.cells.reading import read_cells, read_side_table

__all__ = ["read_cells", "read_side_table"]
