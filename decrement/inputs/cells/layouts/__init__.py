"""The ways in which files lay out a table of cells."""
