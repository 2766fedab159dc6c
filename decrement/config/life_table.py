"""The `[life_table]` section."""

from decrement.config.section import Section


class LifeTable(Section):
    """How life tables are built."""
