"""One writer for each format of a release. `formats.py` lists them."""
