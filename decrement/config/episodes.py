"""The `[episodes]` section."""

from decrement.config.section import Section


class Episodes(Section):
    """Spells away and recurrent events."""
