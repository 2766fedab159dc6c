"""Life tables. Age is the first axis of every array; any further axes hold separate tables."""
