"""Tables of cells: exposures, movements, probabilities, and the tables that stages refer to."""
