"""The study file: its typed schema, defaults and error messages."""
