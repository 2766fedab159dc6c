"""The `[schedule]` section."""

from decrement.config.section import Section


class Schedule(Section):
    """When the study runs."""
