"""The values stage: annuities and insurances on the experience, and beside it on each standard."""

from decrement.transforms.stage import Stage
from decrement.transforms.standard.basis import SIDE_TABLES
from decrement.transforms.values.review import review_values
from decrement.transforms.values.stage import present_values
from decrement.transforms.values.variables import VARIABLES

STAGE = Stage(
    name="values",
    settings=lambda study: study.valuation(),
    function=present_values,
    needs=("rate",),
    adds=VARIABLES,
    review=review_values,
    side_tables=SIDE_TABLES,
)
