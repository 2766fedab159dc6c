"""The `[gates]` section."""

from decrement.config.section import Section


class Gates(Section):
    """What a run must pass to become the latest release."""
