"""The life table stage: survivors and life expectancy for each period and group."""

from decrement.transforms.life_table.review import review_life_table
from decrement.transforms.life_table.stage import life_table
from decrement.transforms.life_table.variables import VARIABLES
from decrement.transforms.stage import Stage

STAGE = Stage(
    name="life table",
    settings=lambda study: study.life_table,
    function=life_table,
    needs=("rate",),
    adds=VARIABLES,
    review=review_life_table,
)
