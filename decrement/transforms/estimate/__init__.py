"""The estimate stage: crude rates with their intervals, and one-year probabilities."""

from decrement.transforms.estimate.review import review_estimate
from decrement.transforms.estimate.stage import estimate

__all__ = ["estimate", "review_estimate"]
