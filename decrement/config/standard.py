"""The `[standard]` section."""

from decrement.config.section import Section


class Standard(Section):
    """Comparison with a standard table."""
