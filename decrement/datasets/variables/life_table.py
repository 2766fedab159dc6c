"""Variables that the life table stage adds."""

from decrement.datasets.variables.variable import Variable

VARIABLES: dict[str, Variable] = {}
