"""The `[compute]` section."""

from decrement.config.section import Section


class Compute(Section):
    """Where the work runs."""
