"""The forecast stage: rates and life expectancy in the years after the table's last."""

from decrement.transforms.forecast.review import review_forecast
from decrement.transforms.forecast.stage import forecast
from decrement.transforms.forecast.variables import VARIABLES
from decrement.transforms.stage import Stage

STAGE = Stage(
    name="forecast",
    settings=lambda study: study.forecast,
    function=forecast,
    needs=("rate",),
    adds=VARIABLES,
    review=review_forecast,
    side_tables={"improvement": ("improvement",)},
)
