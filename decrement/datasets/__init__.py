"""The schema of the table, and everything that reads or writes a file."""
