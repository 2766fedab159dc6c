"""The parts of the report, which `formats/html.py` puts together."""
