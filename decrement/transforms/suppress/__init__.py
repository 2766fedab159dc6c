"""Withholds small counts, and every figure that would give one back."""

from decrement.transforms.suppress.stage import suppress

__all__ = ["suppress"]
