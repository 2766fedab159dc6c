"""Variables that the estimate stage adds."""

from decrement.datasets.variables.variable import Variable

VARIABLES: dict[str, Variable] = {}
