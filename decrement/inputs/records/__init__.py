"""Records, each a spell of observation: from rows in a file to checked spells."""
