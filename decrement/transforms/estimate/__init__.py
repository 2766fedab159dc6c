"""The estimate stage: crude rates with their intervals, and one-year probabilities."""

from decrement.transforms.estimate.review import review_estimate
from decrement.transforms.estimate.stage import estimate
from decrement.transforms.estimate.variables import VARIABLES
from decrement.transforms.stage import Stage

STAGE = Stage(
    name="estimate",
    settings=lambda study: study.estimate,
    function=estimate,
    adds=VARIABLES,
    review=review_estimate,
)
