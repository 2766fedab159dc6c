"""The totals stage: sums over group columns and rolling periods, as further groups and periods."""

from decrement.transforms.stage import Stage
from decrement.transforms.totals.stage import VARIABLES, add_totals, review_totals

STAGE = Stage(
    name="totals",
    settings=lambda study: study.grid if study.grid.add_totals or study.grid.rolling else None,
    function=add_totals,
    adds=VARIABLES,
    review=review_totals,
)
