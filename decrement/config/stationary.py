"""The `[stationary]` section."""

from decrement.config.section import Section


class Stationary(Section):
    """Stationary and stable populations."""
