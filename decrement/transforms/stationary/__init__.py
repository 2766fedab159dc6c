"""The stationary stage."""

from decrement.transforms.stationary.review import review_stationary
from decrement.transforms.stationary.stage import stationary

__all__ = ["review_stationary", "stationary"]
