"""The graduate stage: smooth rates with intervals, and the tests of how well they fit."""

from decrement.transforms.graduate.review import review_graduate
from decrement.transforms.graduate.stage import graduate
from decrement.transforms.graduate.variables import VARIABLES
from decrement.transforms.stage import Stage
from decrement.transforms.standard.basis import SIDE_TABLES

STAGE = Stage(
    name="graduate",
    settings=lambda study: study.graduation(),
    function=graduate,
    needs=("events", "exposure"),
    adds=VARIABLES,
    review=review_graduate,
    side_tables=SIDE_TABLES,
)
