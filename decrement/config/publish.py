"""The `[publish]` section."""

from decrement.config.section import Section


class Publish(Section):
    """What a release holds."""
