"""The graduate stage: smooth rates with intervals, and the tests of how well they fit."""

from decrement.transforms.graduate.review import review_graduate
from decrement.transforms.graduate.stage import graduate

__all__ = ["graduate", "review_graduate"]
