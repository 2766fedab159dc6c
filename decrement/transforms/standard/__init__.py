"""The standard stage: actual against expected, and age-standardised rates."""

from decrement.transforms.standard.review import review_standard
from decrement.transforms.standard.stage import compare_with_standard

__all__ = ["compare_with_standard", "review_standard"]
