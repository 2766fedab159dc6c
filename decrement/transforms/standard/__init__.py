"""The standard stage: actual against expected, and age-standardised rates."""

from decrement.transforms.stage import Stage
from decrement.transforms.standard.basis import SIDE_TABLES
from decrement.transforms.standard.review import review_standard
from decrement.transforms.standard.stage import compare_with_standard
from decrement.transforms.standard.variables import VARIABLES

STAGE = Stage(
    name="standard",
    settings=lambda study: study.standard,
    function=compare_with_standard,
    needs=("events", "exposure"),
    adds=VARIABLES,
    review=review_standard,
    side_tables=SIDE_TABLES | {"population": ("population",)},
)
