"""The `[estimate]` section."""

from decrement.config.section import Section


class Estimate(Section):
    """How rates and probabilities are estimated."""
