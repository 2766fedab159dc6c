"""The registry: every variable of the table, under the stage that first gives it."""

from decrement.datasets.variables import (
    estimate,
    graduate,
    life_table,
    standard,
    stationary,
    tabulate,
)

BY_STAGE = {
    "tabulate": tabulate.VARIABLES,
    "estimate": estimate.VARIABLES,
    "graduate": graduate.VARIABLES,
    "standard": standard.VARIABLES,
    "life table": life_table.VARIABLES,
    "stationary": stationary.VARIABLES,
}
VARIABLES = {name: entry for stage in BY_STAGE.values() for name, entry in stage.items()}
