"""The stationary stage: the populations that the life tables and fertility lead to."""

from decrement.transforms.stage import Stage
from decrement.transforms.stationary.review import review_stationary
from decrement.transforms.stationary.stage import stationary
from decrement.transforms.stationary.variables import VARIABLES

STAGE = Stage(
    name="stationary",
    settings=lambda study: study.stationary,
    function=stationary,
    needs=("rate",),
    adds=VARIABLES,
    review=review_stationary,
    side_tables={"fertility": ("rate",), "population": ("population",)},
)
