"""The `[graduate]` section."""

from decrement.config.section import Section


class Graduate(Section):
    """How the crude rates are smoothed."""
