"""Variables that the graduate stage adds."""

from decrement.datasets.variables.variable import Variable

VARIABLES: dict[str, Variable] = {}
