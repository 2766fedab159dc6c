"""The life table stage."""

from decrement.transforms.life_table.review import review_life_table
from decrement.transforms.life_table.stage import life_table

__all__ = ["life_table", "review_life_table"]
