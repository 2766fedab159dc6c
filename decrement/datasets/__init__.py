"""What the other packages hand on: spells, tallies, the table and its variables."""
